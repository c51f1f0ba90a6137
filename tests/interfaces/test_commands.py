"""The commands that compute."""

import gzip
import io
import json
import signal
import subprocess

import numpy as np
import pytest

from fbmserve import tasks
from tests.harness import FBMSERVE, run, until
from tests.interfaces.terminal import Terminal

LONG = ["paths", "--H", "0.3", "--method", "multiscale", "--points", "4096", "--paths", "10000"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "url", "suffix"),
    [
        ("matrix K --H 0.7 --L 300", "matrices/K?H=0.7&L=300", "npy"),
        ("matrix P --beta -1/3 -L 4 --digits 30", "matrices/P?beta=-1/3&L=4&digits=30", "json"),
        ("errors -H 0.3 -H 0.7 --L 4,8", "errors?H=0.3,0.7&L=4,8", "tsv"),
        ("order --H 0.7 --tolerance 1e-3 --relative", "order?H=0.7&tolerance=1e-3&relative", "csv"),
        ("eigenvalues --H=0.7 --L=128", "eigenvalues?H=0.7&L=128", "png"),
        (
            "paths --h 0.3 --method grid --process multifractional --hurst-at 1:0.6 --x0 -1 --seed 1",
            "paths?H=0.3&method=grid&process=multifractional&hurst_at=1:0.6&x0=-1&seed=1",
            "mat",
        ),
    ],
)
def test_a_file_has_the_servers_bytes(sqlite_server, tmp_path, command, url, suffix):
    result = run(*command.split(), "-o", f"out.{suffix.upper()}")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    [file] = tmp_path.iterdir()
    assert file.read_bytes() == sqlite_server.get(f"/v1/{url}&format={suffix}").content


def test_a_pipe_gets_csv_and_feeds_an_estimate():
    paths = run("paths", "--H", "0.3", "--L", "64")
    assert "Warning: " in paths.stderr
    assert " --method " in paths.stderr
    seed = paths.stderr.split("--seed ")[1].split(".")[0]
    assert run("paths", "--H", "0.3", "--L", "64", "--seed", seed).stdout == paths.stdout
    command = [FBMSERVE, "estimate", "-", "--kind", "path", "--format", "json"]
    paths = run("paths", "--H", "0.3", "--L", "16", "--seed", "1")
    result = subprocess.run(
        command, input=gzip.compress(paths.stdout.encode()), capture_output=True, check=True
    )
    [estimate] = json.loads(result.stdout)["estimates"]
    assert (estimate["column"], estimate["n"]) == ("path_0", 128)
    assert result.stderr.count(b"Warning: ") == len(estimate["warnings"]) > 0


def test_lists_may_be_files(tmp_path):
    (tmp_path / "my times.csv").write_text("t\n0.25\n1\n")
    np.save("V.npy", [[1.0, 1.0]])
    result = run(
        "paths", "--H", "0.5", "--method", "grid", "--times", "my times.csv", "--normals", "V.npy"
    )
    rows = np.loadtxt(io.StringIO(result.stdout), delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows, [[0.25, 0.5], [1, 0.5 + 0.75**0.5]])


def test_a_terminal_gets_a_table_and_no_binary():
    with Terminal(FBMSERVE, "errors", "--H", "0.5", "--L", "1") as terminal:
        assert terminal.status() == 0
        assert " ".join(terminal.text.split()).endswith(
            "H L T method error relative_error 0.5 1 1 explicit 0.25 0.5"
        )
    with Terminal(FBMSERVE, "matrix", "--H", "0.7", "--L", "100") as terminal:
        assert (
            terminal.status(),
            "0.442083" in terminal.text,
            "corner of 100 x 100" in terminal.text,
        ) == (
            0,
            True,
            True,
        )
    with Terminal(FBMSERVE, "matrix", "--H", "0.7", "--L", "1", "--format", "npy") as terminal:
        assert (terminal.status(), "Name a file with -o" in terminal.text) == (1, True)


def test_a_reader_may_leave_early():
    command = f"{FBMSERVE} paths --H 0.5 --method grid --points 1e6 --seed 1 | head -1"
    result = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("t,path_0\n", "")


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_the_help_has_every_parameter(name):
    task, help = tasks.load(name), run(name, "--help").stdout
    for parameter in task.request.model_fields:
        assert (
            parameter.upper() if parameter == task.argument else f"--{parameter.replace('_', '-')} "
        ) in help


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("matrix --H 2 --L 4 -o old.csv", "--H 2 is not allowed"),
        ("matrix --L 4 -o old.csv", "as in --H 0.7"),
        ("paths --hurst 0.7 -o old.csv", "Did you mean --H?"),
        ("paths --H 0.3 0.7 -o old.csv", "0.7 belongs to no option"),
        ("paths --H 0.7 --dt 0.01 -o old.csv", "write --T 2 --points 201"),
        ("paths --H 0.7 --times gone.csv -o old.csv", "a file, which is not there"),
        ("paths --H 0.7 --method grid --points 1e13 -o old.csv", "GiB of memory"),
        ("paths --H 0.7 -o new.xyz", "End it in .json"),
        ("paths --H 0.7 -o gone/new.csv", "cannot be written: No such file"),
        ("paths --H 0.7 -o ~no-such-user/new.csv", "cannot be written: No such file"),
        ("-- matrix --H 2 --L 4", "--H 2 is not allowed"),
        ("paths --H 0.7 --method grid -o /dev/full", "No space left"),
        ("estimate gone.csv --kind path", "gone.csv cannot be read"),
        ("estimate old.csv --kind path -o old.csv", "Write to another"),
        ("estimate old.csv --kind path -o new.csv", "it holds no numbers"),
    ],
)
def test_a_refusal_is_one_message_and_harms_no_file(tmp_path, command, words):
    (tmp_path / "old.csv").write_text("precious")
    result = run(*command.split())
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1), (
        result.stderr
    )
    assert words in result.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.csv": "precious"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_old_file(tmp_path, number):
    (tmp_path / "old.npy").write_text("precious")
    with Terminal(FBMSERVE, *LONG, "-o", "old.npy") as terminal:
        until(lambda: "%" in terminal.text)
        terminal.process.send_signal(number)
        assert (terminal.status(), "Traceback" in terminal.text) == (130, False)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.npy": "precious"}
