"""The cache of compiled loops may be empty, damaged or impossible to write. That costs only time."""

import subprocess
import sys

import pytest

import fbmserve
from tests.harness import environment

LONG_PATH = "import fbmserve; print(fbmserve.paths(0.3, method='exact', points=5000, seed=1).data[0, -1])"
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "


def python(code, cache):
    env = environment() | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "call", ["matrix(H=0.7, L=1024)", "paths(0.7)", "paths(0.1, method='exact', points=1025, paths=100)"]
)
def test_first_work_needs_no_compiler(tmp_path, call):
    assert python(f"import sys, fbmserve; fbmserve.{call}; print('numba' in sys.modules)", tmp_path) == "False\n"


def test_a_full_disk_and_a_damaged_cache_change_no_bit(tmp_path):
    expected = fbmserve.paths(0.3, method="exact", points=5000, seed=1).data[0, -1]
    assert float(python(NO_ROOM + LONG_PATH, tmp_path)) == expected
    assert not list(tmp_path.rglob("*.nbc"))
    assert float(python(LONG_PATH, tmp_path)) == expected
    files = list(tmp_path.rglob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:200])
    assert float(python(LONG_PATH, tmp_path)) == expected
