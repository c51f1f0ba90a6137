"""Real parts for tests and benchmarks: servers, workers, PostgreSQL and nginx, all on loopback."""

import io
import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import psycopg

ROOT = Path(__file__).parents[1]
FBMSERVE = str(Path(sys.executable).with_name("fbmserve"))
# An order whose job lasts long enough for a test to catch it in the middle.
LONG = 6144
NO_POSTGRES = (
    "PostgreSQL is not installed. "
    "To test on it too: apt-get install postgresql, or put its initdb on the PATH."
)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90):
    """The first true value of condition(). The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(0.02)
    raise TimeoutError(f"{condition} did not come true")


def environment(**settings):
    """Ours, less any settings of the developer's own, and with these."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("FBMSERVE_")}
    return clean | {f"FBMSERVE_{name.upper()}": str(value) for name, value in settings.items()}


def without_compiler(folder):
    """Return our environment as on a machine with no C compiler. Its PATH is a new folder in this one."""
    programs = Path(tempfile.mkdtemp(prefix="programs-", dir=folder))
    for name in ("git", "make", "sh", "touch", "uname"):
        (programs / name).symlink_to(shutil.which(name))
    env = environment() | {"PATH": str(programs), "ZIG_GLOBAL_CACHE_DIR": str(programs / "cache")}
    env.pop("CC", None)
    return env


def run(*arguments, **settings):
    command = [FBMSERVE, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(**settings), capture_output=True, text=True, timeout=200
    )


def copy_with_additions(folder, code_by_file):
    """Copy the package into a folder, and append code to some of its files."""
    shutil.copytree(
        ROOT / "fbmserve", folder / "fbmserve", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, code in code_by_file.items():
        with (folder / "fbmserve" / name).open("a") as file:
            file.write(code)


def curl(*arguments, **options):
    return subprocess.run(
        ["curl", "-sS", *map(str, arguments)], capture_output=True, timeout=200, **options
    )


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    """A command in a process group of its own, as a shell would start it, with its output in a file."""

    def __init__(self, command, env, cwd=None):
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115
        self.process = subprocess.Popen(
            command,
            env=env,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            process_group=0,
        )

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def family(self, module=""):
        """It and its descendants, or only those that run this module."""
        found = []
        with suppress(psutil.NoSuchProcess):
            root = psutil.Process(self.process.pid)
            for process in [root, *root.children(recursive=True)]:
                with suppress(psutil.Error):
                    found += [process] if not module or module in process.cmdline() else []
        return found

    def signal_all(self, number):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def interrupt(self):
        """Ctrl-C. Returns the exit status."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(60)

    def kill(self):
        if self.process.poll() is None:
            self.signal_all(signal.SIGKILL)
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()


def start_worker(database, **settings):
    return Process([FBMSERVE, "worker"], environment(database=database, **settings))


class Server(Process):
    def __init__(
        self, database, *flags, command=(FBMSERVE, "serve"), cwd=None, env=None, **settings
    ):
        settings = {
            "port": free_port(),
            "warm": False,
            **({"database": database} if database else {}),
            **settings,
        }
        super().__init__([*command, *flags], environment(**settings) | (env or {}), cwd)
        self.database, self.port = database, settings["port"]
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(
            base_url=self.url, timeout=200, trust_env=False, limits=httpx.Limits(keepalive_expiry=1)
        )

    def listening(self):
        until(lambda: self.process.poll() is not None or self.http.get("/healthz"))
        assert self.process.poll() is None, self.log
        return self

    def get(self, path, **parameters):
        return self.http.get(path, params=parameters or None)

    def json(self, path, **parameters):
        return self._ok(self.get(path, **parameters)).json()

    def array(self, path, **parameters):
        return np.load(
            io.BytesIO(self._ok(self.get(path, format="npy", wait=150, **parameters)).content)
        )

    def submit(self, **fields):
        return self._ok(self.http.post("/v1/jobs", json=fields)).json()["id"]

    def job(self, job):
        return self.json(f"/v1/jobs/{job}")

    def job_in(self, job, *states):
        return until(lambda: (now := self.job(job))["state"] in states and now)

    def mid_job(self, job):
        until(lambda: (now := self.job(job))["state"] == "running" and now["progress"] > 0)

    def catalog(self):
        return self.json("/v1/catalog", limit=1000)["matrices"]

    def metric(self, name):
        [line] = [
            line
            for line in self.get("/metrics").text.splitlines()
            if line.startswith(f"fbmserve_{name} ")
        ]
        return float(line.split()[-1])

    def kill(self):
        super().kill()
        self.http.close()

    def _ok(self, response):
        assert response.is_success, f"{response.text}\n{self.log[-3000:]}"
        return response


def postgres_programs():
    """The folder of an installed server's programs: on the PATH, or where Debian keeps them. None if there is none."""
    found = [
        shutil.which("initdb"),
        *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True),
    ]
    return next((Path(program).resolve().parent for program in found if program), None)


class Postgres:
    """A server of its own, from the PostgreSQL that is installed. As root, it runs as nobody."""

    def __init__(self):
        self.folder, self.port, self._numbers = (
            Path(tempfile.mkdtemp(prefix="fbm-pg-")),
            free_port(),
            itertools.count(),
        )
        self._bin, self._user = postgres_programs(), "nobody" if os.geteuid() == 0 else None
        assert self._bin, NO_POSTGRES
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run(
            "initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"
        )
        self.start()

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "-w", "-l", str(self.folder / "log"), "-o", options)

    def stop(self):
        """As in a crash: there is no checkpoint, and connections just break."""
        self._run("pg_ctl", "stop", "-w", "-m", "immediate")

    def new_database(self):
        name = f"store{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def url(self, name):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self.folder)

    def _run(self, program, *arguments):
        command = [self._bin / program, "-D", self.folder / "data", *arguments]
        subprocess.run(
            command, user=self._user, cwd=self.folder, check=True, stdout=subprocess.DEVNULL
        )


class Nginx(Process):
    """One nginx worker with these directives in its one server block."""

    def __init__(self, folder, directives):
        self.url = f"http://127.0.0.1:{(port := free_port())}"
        temporary = " ".join(
            f"{kind}_temp_path {folder}/{kind};"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}} "
            f"http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port}; {directives} }} }}"
        )
        program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "nginx is not installed"
        super().__init__([program, "-e", "stderr", "-c", str(folder / "nginx.conf")], os.environ)
        until(lambda: self.process.poll() is not None or httpx.get(self.url, trust_env=False))
        assert self.process.poll() is None, self.log
