"""Installed outside the checkout, the server and the client do the same job."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.harness import ROOT, Server, curl, environment
from tests.manual import blocks

pytestmark = pytest.mark.timeout(900)  # these download packages


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(params=["wheel", "git"])
def install(request, tmp_path):
    """Installs the server or the client into a new environment, from the files as they are now."""
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, symlinks=True, ignore=shutil.ignore_patterns(".*", "__pycache__"))

    def install(folder):
        if request.param == "wheel":
            call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source / folder)
            [target] = (tmp_path / "dist").glob("*.whl")
        else:
            for step in (
                ["init"],
                ["add", "."],
                ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "all"],
            ):
                call("git", *step, cwd=source)
            target = f"git+{source.as_uri()}" + (f"#subdirectory={folder}" if folder else "")
        call(sys.executable, "-m", "venv", tmp_path / "env")
        call(tmp_path / "env/bin/pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", target)
        shutil.rmtree(source)
        return tmp_path / "env/bin"

    return install


def test_the_installed_server_does_the_readmes_job(install, tmp_path):
    programs, folder = install(""), tmp_path / "someone's folder"
    folder.mkdir()
    for name in ("app.py", "worker.py", "migrations.py"):
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    # A file in place of each cache folder makes it unwritable even for root, as in a read-only install.
    [numerics] = programs.parent.glob("lib/*/site-packages/fbmserve/numerics")
    for package in numerics.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "cache").touch()
    env = {"XDG_DATA_HOME": str(tmp_path / "data"), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    with Server(None, command=[programs / "fbmserve", "serve"], cwd=folder, env=env) as server:
        server.listening().job_in(server.submit(H=0.5, L=1), "done")
        calls = blocks(ROOT / "README.md", "sh")[0].replace("localhost:8000", server.url)
        calls += "".join(
            f"curl -f '{server.url}/v1/{query}'\n" for query in ("errors?H=0.7&L=64", "paths?H=0.7&paths=5&format=csv")
        )
        error, header, *rows = call("bash", "-ec", calls, cwd=folder).splitlines()
        assert all(curl("-f", server.url + path).returncode == 0 for path in ("/", "/static/page.js", "/docs"))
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
    assert call(programs / "python", "-c", code, cwd=tmp_path / "project") == "0.44208316641946044\n"
    call(programs / "fbmserve", "matrix", "K", "--H", "0.7", "--L", "1024", "-o", "mine.npy", cwd=folder)
    assert (folder / "mine.npy").read_bytes() == (folder / "K.npy").read_bytes()

    without_extra = subprocess.run(
        [programs / "fbmserve", "migrate", "--database", "postgresql://127.0.0.1/x"], capture_output=True
    )
    assert b"`postgres` extra" in without_extra.stderr


def test_the_client_installs_alone(install, sqlite_server, tmp_path):
    programs = install("client")
    installed = {package["name"].lower() for package in json.loads(call(programs / "pip", "list", "--format", "json"))}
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
    page = (ROOT / "docs" / "recipes.md").read_text().replace("localhost:8000", f"127.0.0.1:{sqlite_server.port}")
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
