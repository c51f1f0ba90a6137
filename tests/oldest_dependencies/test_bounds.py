"""The main job, with each direct dependency at the lowest version that is allowed. The others are the newest."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from fbmserve.tasks import SUMMARIES
from tests.deploy.test_install import call
from tests.harness import ROOT, environment

pytestmark = pytest.mark.timeout(900)  # these download packages

COMMANDS = [
    "",
    "serve",
    "worker",
    "precompute",
    "migrate",
    "verify",
    "copy",
    "keys create",
    "keys list",
    "keys revoke",
]
COMMANDS += list(SUMMARIES)


def install(folder, project, *extras):
    """A new environment with the server or the client. Returns its folder of programs."""
    uv = shutil.which("uv", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    assert uv, "uv is not installed"
    call(uv, "venv", "--python", sys.executable, folder)
    pip = [uv, "pip", "install", "--python", folder]
    call(
        *pip,
        "--resolution",
        "lowest-direct",
        "--only-binary",
        ":all:",
        "-r",
        project / "pyproject.toml",
        *extras,
    )
    call(*pip, "--no-deps", "--reinstall", project)
    return folder / "bin"


@pytest.fixture(scope="module", autouse=True)
def python_on_its_own():
    """It must import what is installed, and compile each module only once."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="module")
def fbmserve(tmp_path_factory):
    return install(tmp_path_factory.mktemp("server"), ROOT, "--extra", "postgres") / "fbmserve"


@pytest.fixture(scope="module")
def client_python(tmp_path_factory):
    return install(tmp_path_factory.mktemp("client"), ROOT / "client") / "python"


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_gives_its_help(fbmserve, command):
    assert "Usage" in call(fbmserve, *command.split(), "--help")


def test_the_commands_and_the_functions_compute(fbmserve, tmp_path):
    call(
        fbmserve,
        "paths",
        "-H",
        "0.3",
        "--method",
        "grid",
        "--x0",
        "-1",
        "--seed",
        "1",
        "-o",
        tmp_path / "X.csv",
    )
    code = "import fbmserve; print(fbmserve.estimate('X.csv', kind='path')[0].H)"
    H = call(fbmserve.with_name("python"), "-c", code, cwd=tmp_path).strip()
    assert f",{H}," in call(fbmserve, "estimate", "X.csv", "--kind", "path", cwd=tmp_path)


def test_a_missing_argument_is_named(fbmserve):
    with pytest.raises(AssertionError, match="Missing argument"):
        call(fbmserve, "keys", "create")


def test_the_server_and_the_client_do_their_job(fbmserve, client_python, database, serve, tmp_path):
    server = serve(database, command=[fbmserve, "serve"], cwd=tmp_path)
    assert server.array("/v1/matrices/K", H=0.7, L=4)[0, 0] == 0.44208316641946044
    posted = server.http.post(
        "/v1/paths", json={"H": 0.7, "normals": [[2, 0]], "output": "coefficients"}
    )
    assert posted.is_success, posted.text
    assert posted.json()["data"][0][0] == pytest.approx(2 * 0.44208316641946044)
    for request in (
        "matrices/K?H=0.7&L=4",
        "paths?H=0.7&L=4&seed=1",
        "paths?H=0.7&method=grid&seed=1",
    ):
        assert server.get(f"/v1/{request}&format=png").content.startswith(b"\x89PNG")
    parameters = server.json("/openapi.json")["paths"]["/v1/matrices/K"]["get"]["parameters"]
    assert {parameter["name"]: parameter["schema"].get("default") for parameter in parameters}[
        "T"
    ] == 1
    path = server.get("/v1/paths?H=0.3&method=multiscale&seed=1&points=1025&format=csv").content
    [estimate] = server.http.post("/v1/estimate?kind=path", files={"data": path}).json()[
        "estimates"
    ]
    assert estimate["H"] == pytest.approx(0.3, abs=0.06)
    signature = {
        "H": 0.4,
        "L": 64,
        "method": "karhunen-loeve",
        "dimensions": 2,
        "output": "signature",
        "depth": 4,
    }
    assert server.array("/v1/paths", **signature).shape == (1, 30)

    code = "from fbmserve_client import Client; print(Client().paths(0.7, L=4, seed=1, points=3).data.tolist())"
    env = environment(url=server.url, client_cache=tmp_path)
    expected = server.array("/v1/paths", H=0.7, L=4, seed=1, points=3).tolist()
    assert json.loads(call(client_python, "-c", code, cwd=tmp_path, env=env)) == expected

    assert server.interrupt() == 0
    assert "Traceback" not in server.log
    assert (
        call(fbmserve, "verify", env=environment(database=database))
        == "2 matrices checked, 0 damaged.\n"
    )
