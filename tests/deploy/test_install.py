"""Installed outside the checkout, the server and the client do the same job."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import fbmserve
from tests.harness import ROOT, Server, curl, environment, without_compiler
from tests.manual.pages import blocks

pytestmark = pytest.mark.timeout(900)  # these download packages


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """Return a copy of the files as they are now, with nothing built."""
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.so")
    return shutil.copytree(ROOT, tmp_path / "source", symlinks=True, ignore=unwanted)


def install(source, folder, form, has_compiler=True):
    """Install the project in this folder of the source into a new environment, and return its programs.

    The form is wheel, sdist or git. The source is deleted afterwards, so that nothing can depend on it.
    """
    work = source.parent
    if form == "git":
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "all"]):
            call("git", *step, cwd=source)
        target = f"git+{source.as_uri()}" + (f"#subdirectory={folder}" if folder else "")
    else:
        # Without --sdist, this builds the sdist and then the wheel from that.
        only = ["--sdist"] if form == "sdist" else []
        call(sys.executable, "-m", "build", *only, "--outdir", work / "dist", source / folder)
        [target] = (work / "dist").glob("*.whl" if form == "wheel" else "*.tar.gz")

    call(sys.executable, "-m", "venv", work / "env")
    env = environment() if has_compiler else without_compiler(work)
    call(
        work / "env/bin/pip",
        "install",
        "--no-compile",
        "-c",
        ROOT / "constraints.txt",
        target,
        env=env,
    )
    shutil.rmtree(source)
    return work / "env/bin"


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_the_server_installs_without_a_compiler_and_does_the_readmes_job(form, source, tmp_path):
    programs, folder = install(source, "", form, has_compiler=False), tmp_path / "someone's folder"
    installed = {
        package["name"]
        for package in json.loads(call(programs / "pip", "list", "--format", "json"))
    }
    assert not installed & {"numba", "llvmlite", "ziglang"}
    [wheel_file] = programs.parent.glob("lib/*/site-packages/fbmserve-*.dist-info/WHEEL")
    assert f"Tag: py3-none-linux_{platform.machine()}" in wheel_file.read_text()
    folder.mkdir()
    for name in ("app.py", "worker.py", "migrations.py"):
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    # A file in place of the cache folder makes it unwritable even for root, as in a read-only install.
    (tmp_path / "cache").touch()
    env = {"XDG_DATA_HOME": str(tmp_path / "data"), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    with Server(None, command=[programs / "fbmserve", "serve"], cwd=folder, env=env) as server:
        server.listening().job_in(server.submit(H=0.5, L=1), "done")
        calls = blocks(ROOT / "README.md", "sh")[0].replace("localhost:8000", server.url)
        calls += "".join(
            f"curl -f '{server.url}/v1/{query}'\n"
            for query in ("errors?H=0.7&L=64", "paths?H=0.7&paths=5&format=csv")
        )
        error, header, *rows = call("bash", "-ec", calls, cwd=folder).splitlines()
        assert all(
            curl("-f", server.url + path).returncode == 0
            for path in ("/", "/static/page.js", "/docs")
        )
        assert server.interrupt() == 0
    assert np.load(folder / "K.npy")[1023, 1023] == -1.9790226990442784e-05
    assert round(json.loads(error)["errors"][0]["error"], 6) == 0.000305
    assert (header.count("path_"), len(rows)) == (5, 129)
    assert (tmp_path / "data/fbmserve/store.db").exists()

    # A user's own folders, which have no __init__.py, are not hidden by ours.
    for name in ("app", "worker", "migrations"):
        (tmp_path / "project" / name).mkdir(parents=True)
        (tmp_path / "project" / name / "main.py").write_text("from fbmserve import matrix")
    code = "import app.main, worker.main, migrations.main; print(app.main.matrix(H=0.7, L=4)[0, 0])"
    assert (
        call(programs / "python", "-c", code, cwd=tmp_path / "project") == "0.44208316641946044\n"
    )
    call(
        programs / "fbmserve",
        "matrix",
        "K",
        "--H",
        "0.7",
        "--L",
        "1024",
        "-o",
        "mine.npy",
        cwd=folder,
    )
    assert (folder / "mine.npy").read_bytes() == (folder / "K.npy").read_bytes()

    without_extra = subprocess.run(
        [programs / "fbmserve", "migrate", "--database", "postgresql://127.0.0.1/x"],
        capture_output=True,
    )
    assert b"`postgres` extra" in without_extra.stderr


def test_make_runs_without_a_compiler_and_rebuilds_the_library_after_a_change(
    source, processes, tmp_path
):
    env = without_compiler(tmp_path)
    make = [shutil.which("make"), f"PYTHON={sys.executable}"]
    library = source / "fbmserve/native/libfbmserve.so"

    call(*make, "build", cwd=source, env=env)
    first_build = library.stat().st_mtime_ns
    no_compiler = {"PATH": env["PATH"]}
    server = processes.enter_context(
        Server(tmp_path / "store.db", command=[*make, "run"], cwd=source, env=no_compiler)
    )
    assert (
        server.listening().array("/v1/matrices/K", H=0.7, L=1024)[1023, 1023]
        == -1.9790226990442784e-05
    )
    query = {"H": 0.3, "method": "exact", "points": 9999, "seed": 1}
    assert np.array_equal(server.array("/v1/paths", **query), fbmserve.paths(**query).data)
    assert library.stat().st_mtime_ns == first_build

    # The Python code that the web page shows must run in the new environment.
    script = (
        f"from fbmserve_client import Client; print(Client({server.url!r}).noise(1).data.shape)"
    )
    assert call(source / ".venv/bin/python", "-c", script).strip() == "(1, 1024)"

    with (source / "fbmserve/native/schur.c").open("a") as file:
        file.write("/* changed */\n")
    command = [source / ".venv/bin/fbmserve", "paths", "--H", "0.3"]
    assert b"out of date" in subprocess.run(command, capture_output=True).stderr
    call(*make, "build", cwd=source)
    assert call(*command).startswith("t,path_0")
    assert server.array("/v1/paths", **query).shape == (
        1,
        9999,
    )  # the running server has not crashed


def test_an_editable_install_without_symbolic_links_is_refused(source, tmp_path):
    for name in ("app", "worker", "migrations"):  # as git checks them out on Windows
        (source / "fbmserve" / name).unlink()
        (source / "fbmserve" / name).write_text(f"../{name}")
    call(sys.executable, "-m", "venv", tmp_path / "env")
    pip = [tmp_path / "env/bin/pip", "install", "--no-deps"]
    with pytest.raises(
        AssertionError, match=r"needs fbmserve/app to be a symbolic link.*Install without -e"
    ):
        call(*pip, "-e", source)
    call(*pip, source)
    assert list(tmp_path.glob("env/lib/*/site-packages/fbmserve/app/cli/commands.py"))


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_the_client_installs_alone(form, source, sqlite_server, tmp_path):
    programs = install(source, "client", form)
    installed = {
        package["name"].lower()
        for package in json.loads(call(programs / "pip", "list", "--format", "json"))
    }
    assert {"fbmserve-client", "httpx", "numpy", "tqdm"} <= installed
    assert not installed & {"fbmserve", "scipy", "fastapi", "pydantic"}
    code = "from fbmserve_client import Client; print(Client().matrix(H=0.7, L=4)[0, 0])"
    env = environment(url=sqlite_server.url, client_cache=tmp_path) | {"PYTHONPATH": os.devnull}
    assert call(programs / "python", "-c", code, cwd=tmp_path, env=env) == "0.44208316641946044\n"


def test_a_generated_client_does_what_the_docs_say(sqlite_server, tmp_path):
    """The generator pins other versions than ours, so it gets an environment of its own."""
    call(sys.executable, "-m", "venv", tmp_path / "env")
    call(tmp_path / "env/bin/pip", "install", "--no-compile", "openapi-python-client==0.29.1")
    env = environment() | {"PATH": f"{tmp_path}/env/bin:{os.environ['PATH']}"}
    page = (
        (ROOT / "docs" / "recipes.md")
        .read_text()
        .replace("localhost:8000", f"127.0.0.1:{sqlite_server.port}")
    )
    command = re.search(r"^\$ (openapi-python-client .*)", page, re.M)[1]
    assert "Warning" not in call(*command.split(), cwd=tmp_path, env=env)
    code = re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1]
    code += """
from fbmserve_api.api.catalog import get_catalog
from fbmserve_api.api.errors import get_errors, get_order
from fbmserve_api.api.jobs import get_jobs, post_jobs
from fbmserve_api.api.matrices import get_matrices_f, get_matrices_k
from fbmserve_api.api.paths import post_paths
from fbmserve_api.api.status import get_about
from fbmserve_api.models import JobRequest, PathsBody

assert get_matrices_k.sync(client=client, h=0.7, l=4).data[0][0] == 0.44208316641946044
assert get_matrices_f.sync(client=client, alpha=2, l=1, digits=3).data == ["3.33e-01"]
assert get_errors.sync(client=client, h=[0.5], l=[1]).errors[0].error == 0.25
assert get_order.sync(client=client, h=0.7, tolerance=1e-4).l == 150
assert post_paths.sync(client=client, body=PathsBody(h=0.7, normals=[[1, 2]], times=[0.5])).shape == [1, 1]
assert post_jobs.sync(client=client, body=JobRequest(h=0.7, l=4)).state == "done"
assert get_jobs.sync(client=client).total and get_catalog.sync(client=client).total
assert get_about.sync(client=client).name == "fbmserve"
assert "H must be" in get_paths.sync_detailed(client=client, h=2).content.decode()
"""
    call(tmp_path / "env/bin/python", "-c", code, cwd=tmp_path, env=env)
