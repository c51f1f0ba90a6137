"""A library that cannot be used gives a clear error, and FBMSERVE_CPU chooses the code path."""

import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fbmserve
from fbmserve.native import build
from tests.harness import ROOT, environment, free_port, run

COMMAND = "from fbmserve.app.cli import main; main()"


@pytest.fixture
def package(tmp_path):
    """Return a copy of the package, which Python imports when it runs in tmp_path."""
    return shutil.copytree(
        ROOT / "fbmserve", tmp_path / "fbmserve", ignore=shutil.ignore_patterns("__pycache__")
    )


def python(folder, code, *arguments):
    env = environment(database=folder / "store.db", port=free_port())
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=200)


def delete_library(native):
    (native / build.LIBRARY_NAME).unlink()


def damage_library(native):
    (native / build.LIBRARY_NAME).write_bytes(b"not a library")


def edit_header(native):
    with (native / "philox.h").open("a") as header:
        header.write("/* changed */\n")


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (delete_library, "is missing"),
        (damage_library, "cannot be loaded"),
        (edit_header, "out of date"),
    ],
)
def test_an_unusable_library_is_reported_with_its_remedy(package, harm, cause):
    call = "import fbmserve; fbmserve.matrix(H=0.7, L=4)"
    assert python(package.parent, call).returncode == 0
    harm(package / "native")

    last_line = python(package.parent, call).stderr.splitlines()[-1]
    assert cause in last_line
    assert "`make build`" in last_line
    for arguments in (
        ["paths", "--H", "0.3", "--method", "exact"],
        ["serve"],
        ["worker"],
        ["precompute"],
    ):
        result = python(package.parent, COMMAND, *arguments)
        assert (result.returncode, result.stdout) == (1, "")
        [message] = result.stderr.splitlines()
        assert message.startswith("fbmserve: The compiled library")
        assert cause in message


def paths_of_this_processor():
    """Return the code paths that Linux says this processor can run."""
    if platform.machine() != "x86_64":
        return ["baseline"]
    features = set(Path("/proc/cpuinfo").read_text().split())
    needs = {
        name: {flag.removeprefix("-m") for flag in flags}
        for name, flags in build.CODE_PATHS.items()
    }
    return [name for name in needs if needs[name] <= features]


@pytest.mark.parametrize("cap", ["", *build.CODE_PATHS])
def test_the_server_takes_the_best_code_path_up_to_the_cap(cap, serve, tmp_path):
    possible = paths_of_this_processor()
    server = serve(tmp_path / "store.db", cpu=cap)
    assert server.json("/v1/about")["cpu"] == (cap if cap in possible else possible[-1])

    # Matrices, normals and multiscale paths have the same bits on every code path.
    assert (
        server.array("/v1/matrices/K", H=0.7, L=300).tobytes()
        == fbmserve.matrix(H=0.7, L=300).tobytes()
    )
    for query in ({"method": "exact", "output": "normals"}, {"method": "multiscale"}):
        expected = fbmserve.paths(0.3, seed=1, **query).data
        assert server.array("/v1/paths", H=0.3, seed=1, **query).tobytes() == expected.tobytes()
    expected = fbmserve.paths(0.3, seed=1, method="exact").data
    assert server.array("/v1/paths", H=0.3, seed=1, method="exact") == pytest.approx(
        expected, abs=1e-9
    )


def test_a_mistyped_cap_is_refused():
    result = run("paths", "--H", "0.3", cpu="avx3")
    assert result.returncode == 1
    assert result.stderr.startswith(
        "fbmserve: FBMSERVE_CPU=avx3 is not allowed. Use one of baseline, avx2, avx512"
    )


def test_the_command_compile_is_hidden_and_still_succeeds():
    result = run("compile")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert "compile" not in run("--help").stdout


def test_a_broken_cc_gives_way_to_the_systems_compiler(monkeypatch):
    monkeypatch.setenv("CC", "clang -pipe")
    assert build.system_compiler().command[:2] == ["clang", "-pipe"]
    monkeypatch.setenv("CC", "no-such-compiler")
    assert build.system_compiler().command[0] == "cc"
    monkeypatch.setenv("PATH", "")
    assert build.system_compiler() is None
