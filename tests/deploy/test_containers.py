"""The container files and the systemd unit, as far as they can be checked without an engine."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from configparser import ConfigParser
from pathlib import Path

import pytest
import yaml

import fbmserve
from tests.harness import (
    FBMSERVE,
    ROOT,
    Process,
    Server,
    curl,
    environment,
    free_port,
    until,
    without_compiler,
)
from tests.manual.pages import blocks

TOOLS = Path(sys.executable).parent
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
COMPOSE = (ROOT / "docker-compose.yml").read_text()


def services(**dotenv):
    """The services as compose resolves them, with these variables in .env."""
    text, count = COMPOSE, 1
    while count:  # from the innermost ${NAME:-default} outwards
        text, count = re.subn(
            r"\$\{(\w+):-([^{}]*)\}", lambda found: dotenv.get(found[1]) or found[2], text
        )
    found = yaml.safe_load(text)["services"]
    for service in found.values():
        service["environment"] = (dotenv if "env_file" in service else {}) | service["environment"]
    return found


SERVICES = services()


def instruction(name):
    """The arguments of its last use, which is in the final stage."""
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.M)[-1]


def test_the_compose_file_follows_its_schema():
    command = [
        TOOLS / "check-jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.timeout(900)
def test_the_dockerfiles_steps_serve_without_root_from_a_read_only_installation(processes):
    """In a folder that stands for the image. Its account is a user namespace, which has none of root's powers."""
    image = Path(processes.enter_context(tempfile.TemporaryDirectory()))
    owned = [image / "home", image / "data"]
    env, folder, account = environment() | {"HOME": str(owned[0])}, image, []
    env.pop("XDG_CACHE_HOME", None)

    for name, arguments in re.findall(
        r"^([A-Z]+) (.*)", re.sub(r"(?<=[ =])/(?=opt/|data|source)", f"{image}/", DOCKERFILE), re.M
    ):
        if name == "WORKDIR":
            (folder := Path(arguments)).mkdir(exist_ok=True)
        elif (name, arguments) == ("COPY", ". ."):
            for kept in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M):
                subprocess.run(["cp", "-a", ROOT / kept, folder], check=True)
        elif name == "COPY":  # the last stage has the installation alone
            shutil.rmtree(image / "source")
            subprocess.run(["chmod", "-R", "a+rX,a-w", arguments.split()[-1]], check=True)
        elif name == "ENV":
            env |= dict(
                pair.replace("$PATH", env["PATH"]).split("=") for pair in shlex.split(arguments)
            )
        elif name == "USER":
            account = ["unshare", "--user", f"--map-user={arguments}", f"--map-group={arguments}"]
        elif name == "RUN" and arguments.startswith("useradd"):
            for each in owned:
                each.mkdir()
        elif name == "RUN":
            subprocess.run(
                arguments.replace("python", sys.executable, 1),
                shell=True,
                cwd=folder,
                env=without_compiler(image),  # the base image has none
                check=True,
                stdout=subprocess.DEVNULL,
            )

    probe = f"id -u; touch {image}/opt/fbmserve/file"
    denied = subprocess.run([*account, "sh", "-c", probe], capture_output=True, text=True)
    assert (denied.stdout, denied.returncode) == ("10001\n", 1)
    command, port = (
        json.loads(instruction("ENTRYPOINT")) + json.loads(instruction("CMD")),
        free_port(),
    )
    local = {"FBMSERVE_HOST": "127.0.0.1", "FBMSERVE_PORT": str(port), "FBMSERVE_WARM": "false"}
    server = processes.enter_context(
        Server(None, command=account + command, env=env | local, port=port, cwd=folder)
    )
    assert server.listening().array("/v1/matrices/K", H=0.7, L=2048)[0, 0] == 0.44208316641946044
    for query in ({"method": "multiscale"}, {"method": "exact", "points": 9999}):
        assert (
            server.array("/v1/paths", H=0.3, seed=1, **query)[0, -1]
            == fbmserve.paths(0.3, seed=1, **query).data[0, -1]
        )


def test_the_defaults_are_safe():
    assert int(instruction("USER")) != 0
    assert {name: service["ports"] for name, service in SERVICES.items() if "ports" in service} == {
        "api": ["127.0.0.1:8000:8000"]
    }
    assert SERVICES["database"]["volumes"] == ["store:/var/lib/postgresql/data"]


def test_the_port_and_the_database_in_dotenv_take_effect():
    found = services(
        FBMSERVE_PORT="9000", FBMSERVE_DATABASE="/data/lab.db", FBMSERVE_HOST="127.0.0.1"
    )
    api, worker = found["api"], found["worker"]
    assert api["ports"] == ["127.0.0.1:9000:9000"]
    assert (api["environment"]["FBMSERVE_PORT"], api["environment"]["FBMSERVE_HOST"]) == (
        9000,
        "0.0.0.0",
    )
    assert (
        api["environment"]["FBMSERVE_DATABASE"]
        == worker["environment"]["FBMSERVE_DATABASE"]
        == "/data/lab.db"
    )
    assert api["volumes"] == worker["volumes"] == [f"data:{instruction('WORKDIR')}"]
    assert services(FBMSERVE_PORT="9000", FBMSERVE_LISTEN="0.0.0.0:80")["api"]["ports"] == [
        "0.0.0.0:80:9000"
    ]


@pytest.mark.parametrize(
    ("trusted", "caller"), [("", "127.0.0.2"), ("*", "192.0.2.7"), ("127.0.0.0/24", "192.0.2.7")]
)
def test_a_proxy_on_the_host_can_be_trusted(tmp_path, serve, trusted, caller):
    variables = services(FBMSERVE_TRUSTED_PROXIES=trusted)["api"]["environment"]
    server = serve(
        tmp_path / "store.db", "--no-worker", trusted_proxies=variables["FBMSERVE_TRUSTED_PROXIES"]
    )
    # This source stands for the gateway of compose's network, from which the host's connections seem to come.
    curl(
        "-f",
        "--noproxy",
        "*",
        "--interface",
        "127.0.0.2",
        "-H",
        "X-Forwarded-For: 192.0.2.7",
        f"{server.url}/v1/about",
    )
    assert until(lambda: re.search(r"(\S+) GET /v1/about", server.log))[1] == caller


def test_systemd_never_gives_up_restarting():
    unit = ConfigParser()
    unit.read_string(blocks(ROOT / "docs" / "operation.md", "ini")[0])
    assert (unit["Service"]["Restart"], unit["Unit"]["StartLimitIntervalSec"]) == ("always", "0")
    assert int(unit["Service"]["RestartSec"]) >= 1


def test_the_commands_and_settings_work_as_plain_processes(postgres, processes, tmp_path):
    account = SERVICES["database"]["environment"]
    postgres.execute(f"CREATE ROLE {account['POSTGRES_USER']} LOGIN")
    postgres.execute(f"CREATE DATABASE {account['POSTGRES_USER']} OWNER {account['POSTGRES_USER']}")
    assert SERVICES["api"]["environment"]["PGPASSWORD"] == account["POSTGRES_PASSWORD"]
    assert json.loads(instruction("ENTRYPOINT")) == ["fbmserve"]
    port = free_port()

    def settings(service):
        """The container's variables, with its network replaced by loopback."""
        image = dict(
            pair.split("=")
            for pair in shlex.split(instruction("ENV"))
            if pair.startswith("FBMSERVE_")
        )
        merged = image | {
            name: str(value) for name, value in SERVICES[service]["environment"].items()
        }
        assert (merged["FBMSERVE_HOST"], merged["FBMSERVE_PUBLIC"]) == ("0.0.0.0", "True")
        database = merged["FBMSERVE_DATABASE"].replace(
            "@database:5432", f"@127.0.0.1:{postgres.port}"
        )
        return merged | {
            "FBMSERVE_HOST": "127.0.0.1",
            "FBMSERVE_PORT": str(port),
            "FBMSERVE_DATABASE": database,
        }

    def python(arguments):
        program, *rest = json.loads(arguments)
        env = (
            environment()
            | settings("api")
            | {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": ""}
        )
        return subprocess.run(
            [TOOLS / program, *rest], env=env, cwd=tmp_path, capture_output=True
        ).returncode

    health = instruction("HEALTHCHECK").partition("CMD ")[2]
    assert python(health) != 0
    api = processes.enter_context(
        Server(
            None, command=[FBMSERVE, *SERVICES["api"]["command"]], env=settings("api"), port=port
        )
    )
    command = [FBMSERVE, *SERVICES["worker"]["command"]]
    workers = [
        processes.enter_context(Process(command, environment() | settings("worker")))
        for _ in range(2)
    ]
    until(lambda: api.get("/readyz").json().get("workers") == 2)
    assert python(health) == 0
    assert api.array("/v1/matrices/K", H=0.7, L=300)[0, 0] == 0.44208316641946044
    for service in (api, *workers):
        service.process.terminate()  # as `docker stop` does
        assert service.process.wait(30) == 0
