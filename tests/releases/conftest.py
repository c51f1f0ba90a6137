"""Each release, from the git history, installed with the versions that it pinned."""

import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from filelock import FileLock

from tests.harness import ROOT, Server
from tests.releases.asking import call

# The commit of each release, oldest first. To hold a new one to its promises, add it here.
RELEASES = [
    "c68b0a0",  # 0.1.0
    "6368bda",  # 0.2.0
    "7dcbf43",  # 0.3.0
]


def releases_since(commit):
    """Return a mark that runs a test only for this release and the later ones."""
    return pytest.mark.parametrize("release", RELEASES[RELEASES.index(commit) :], indirect=True)


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    """The folder with the release's `fbmserve` and `python`. It is kept from run to run."""
    folder = Path(sys.prefix) / "releases" / request.param
    folder.parent.mkdir(exist_ok=True)
    with FileLock(f"{folder}.lock"), tempfile.TemporaryDirectory() as source:
        if not (folder / "ready").exists():
            archive = subprocess.run(["git", "archive", request.param], cwd=ROOT, capture_output=True)
            assert archive.returncode == 0, "These tests need the history: git fetch --unshallow"
            subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
            subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
            install = [folder / "bin/pip", "install", "-q", "-c", "constraints.txt", ".[postgres]", "./client"]
            subprocess.run(install, cwd=source, check=True)
            (folder / "ready").touch()
    return folder / "bin"


@pytest.fixture(scope="session")
def old(release, tmp_path_factory):
    """A shared server of the release, on SQLite."""
    with Server(tmp_path_factory.mktemp("old") / "store.db", command=[release / "fbmserve", "serve"]) as server:
        yield server.listening()


@pytest.fixture(scope="session")
def same_libraries(release):
    """Whether the release has today's versions of NumPy and SciPy, which decide the last bits of many results."""
    code = "from importlib.metadata import version; print(version('numpy'), version('scipy'))"
    return call(release / "python", "-c", code).split() == [version("numpy"), version("scipy")]
