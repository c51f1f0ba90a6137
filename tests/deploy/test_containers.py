"""The container files, as far as they can be checked without an engine."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import yaml

from tests.harness import FBMSERVE, ROOT, Process, Server, environment, free_port, until

TOOLS = Path(sys.executable).parent
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
COMPOSE = (ROOT / "docker-compose.yml").read_text()
SERVICES = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", COMPOSE))["services"]


def instruction(name):
    """The arguments of its last use, which is in the final stage."""
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.M)[-1]


def test_the_files_pass_their_linters():
    for command in (
        ["hadolint", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
    ):
        result = subprocess.run([TOOLS / command[0], *command[1:]], cwd=ROOT, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def test_the_defaults_are_safe():
    assert int(instruction("USER")) != 0
    assert {name: service["ports"] for name, service in SERVICES.items() if "ports" in service} == {
        "api": ["127.0.0.1:8000:8000"]
    }
    assert SERVICES["database"]["volumes"] == ["store:/var/lib/postgresql/data"]


def test_the_commands_and_settings_work_as_plain_processes(postgres, processes, tmp_path):
    account = SERVICES["database"]["environment"]
    postgres.execute(f"CREATE ROLE {account['POSTGRES_USER']} LOGIN")
    postgres.execute(f"CREATE DATABASE {account['POSTGRES_USER']} OWNER {account['POSTGRES_USER']}")
    assert SERVICES["api"]["environment"]["PGPASSWORD"] == account["POSTGRES_PASSWORD"]
    assert json.loads(instruction("ENTRYPOINT")) == ["fbmserve"]
    port = free_port()

    def settings(service):
        """The container's variables, with its network replaced by loopback."""
        image = dict(pair.split("=") for pair in shlex.split(instruction("ENV")) if pair.startswith("FBMSERVE_"))
        merged = image | {name: str(value) for name, value in SERVICES[service]["environment"].items()}
        assert (merged["FBMSERVE_HOST"], merged["FBMSERVE_PUBLIC"]) == ("0.0.0.0", "True")
        database = merged["FBMSERVE_DATABASE"].replace("@database:5432", f"@127.0.0.1:{postgres.port}")
        return merged | {"FBMSERVE_HOST": "127.0.0.1", "FBMSERVE_PORT": str(port), "FBMSERVE_DATABASE": database}

    def python(arguments):
        program, *rest = json.loads(arguments)
        return subprocess.run(
            [TOOLS / program, *rest], env=environment() | settings("api"), cwd=tmp_path, capture_output=True
        ).returncode

    health = instruction("HEALTHCHECK").partition("CMD ")[2]
    assert python(instruction("RUN")) == 0
    assert python(health) != 0
    api = processes.enter_context(
        Server(None, command=[FBMSERVE, *SERVICES["api"]["command"]], env=settings("api"), port=port)
    )
    command = [FBMSERVE, *SERVICES["worker"]["command"]]
    workers = [processes.enter_context(Process(command, environment() | settings("worker"))) for _ in range(2)]
    until(lambda: api.get("/readyz").json().get("workers") == 2)
    assert python(health) == 0
    assert api.array("/v1/matrices/K", H=0.7, L=300)[0, 0] == 0.44208316641946044
    for service in (api, *workers):
        service.process.terminate()  # as `docker stop` does
        assert service.process.wait(30) == 0
