"""A release's commands keep their flags, their output and their exit statuses."""

import re
import subprocess
from itertools import pairwise

import pytest

from tests.harness import FBMSERVE, environment, run
from tests.releases.asking import call
from tests.releases.comparing import assert_kept, read_fields
from tests.releases.conftest import releases_since
from tests.releases.series import FILES, write_files
from tests.releases.tolerances import tolerance_for

pytestmark = pytest.mark.timeout(900)  # the first run installs each release

FIRST_COMMANDS = [
    "",
    "serve",
    "worker",
    "precompute",
    "migrate",
    "verify",
    "copy",
    "keys create",
    "keys revoke",
]
LATER_COMMANDS = [
    "matrix",
    "errors",
    "order",
    "eigenvalues",
    "paths",
    "noise",
    "fields",
    "estimate",
]
LATER_COMMANDS += ["compile", "keys", "keys list"]

# The name of an estimate's file comes straight after the command. Its series must give no warning if the output is
# CSV, since the words of CSV are compared, and a warning may be worded anew.
INVOCATIONS = [
    "matrix K --H 0.7 --L 40 -o out.npy",
    "matrix P --beta 1/3 --L 9 --T 2 --rows 2:5 --cols 1",
    "matrix F --alpha 0.2 --L 3 --digits 40 --format json",
    "errors --H 0.3,0.7 --L 16",
    "order --H 0.7 --tolerance 1e-3 --relative --format json",
    "eigenvalues --H 0.7 --terms 4 --L 64 --format tsv",
    "paths --H 0.7 --L 24 --seed 1 --process ou --rate 2 --given 0.5:1 -o out.mat",
    "paths --H 0.1 --method exact --points 1025 --paths 2 --seed 1",
    "paths --H 0.3 --method exact --points 5001 --seed 1 --x0 -1 --dtype float32 -o out.npy",
    "paths --H 0.3 --method exact --times 0.9,0.1,0.25 --dimensions 2 --seed 1 --output normals --format json",
    "noise --beta 1 --points 300 --sample-rate 100 --level 1e-3 --seed 1 -o out.csv",
    "noise --d 0.3 --ar 0.5 --ma -0.2 --points 5000 --seed 1 --format bin",
    "fields --H 0.8 --shape 12,10 --seed 1",
    "fields --H 0.3 --shape 5,6,7 --spacing 0.5 --seed 1 -o out.npy",
    "estimate smooth.npy --kind path",
    "estimate uneven.csv --kind path --time-column t --continuation --format json",
    "estimate reverting.csv --kind path --model ou -o out.json",
]


def flags_in_help(program, command):
    text = call(
        program, *command.split(), "--help", env=environment() | {"COLUMNS": "200", "TERM": "dumb"}
    )
    return set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", text))


@pytest.mark.parametrize("command", FIRST_COMMANDS)
def test_its_commands_keep_their_flags(release, command):
    assert (
        {"--help"}
        <= flags_in_help(release / "fbmserve", command)
        <= flags_in_help(FBMSERVE, command)
    )


@releases_since("7dcbf43")
@pytest.mark.parametrize("command", LATER_COMMANDS)
def test_its_later_commands_keep_their_flags(release, command):
    assert (
        {"--help"}
        <= flags_in_help(release / "fbmserve", command)
        <= flags_in_help(FBMSERVE, command)
    )


def test_compile_still_succeeds():
    """Installation scripts written for 7dcbf43 run it. Its message may change, and the help need not list it."""
    process = run("compile")
    assert process.returncode == 0, process.stderr


def execute(program, invocation, folder, stdin=b""):
    command = [program, *invocation.split()]
    return subprocess.run(command, cwd=folder, env=environment(), input=stdin, capture_output=True)


def options_of(invocation):
    """Return the word that follows each option of an invocation, under the option's name without its dashes."""
    options = {}
    for word, following in pairwise([*invocation.split(), ""]):
        if re.match(r"--?[A-Za-z]", word):
            options[word.lstrip("-")] = following
    return options


def output_of(program, invocation, folder, stdin=b""):
    """Run an invocation that must succeed, and return the fields of what it printed or saved."""
    process = execute(program, invocation, folder, stdin)
    assert process.returncode == 0, process.stderr.decode()
    options = options_of(invocation)
    if "o" not in options:
        return read_fields(process.stdout, options.get("format", "csv"))

    file = folder / options["o"]
    fields = read_fields(file.read_bytes(), file.suffix.lstrip("."))
    file.unlink()  # so that the next program cannot pass without writing it
    return fields


@releases_since("7dcbf43")
@pytest.mark.parametrize("invocation", INVOCATIONS)
def test_todays_commands_give_the_same_output(release, same_libraries, invocation, tmp_path):
    write_files(tmp_path)
    before = output_of(release / "fbmserve", invocation, tmp_path)
    after = output_of(FBMSERVE, invocation, tmp_path)

    task = invocation.split()[0]
    tolerance = tolerance_for(task, options_of(invocation), same_libraries)
    assert_kept(before, after, invocation, tolerance)


@releases_since("7dcbf43")
def test_an_estimate_still_reads_standard_input(release, same_libraries, tmp_path):
    invocation = "estimate - --kind path --format json"
    file = FILES["dated.csv"]
    before = output_of(release / "fbmserve", invocation, tmp_path, file.encode())
    after = output_of(FBMSERVE, invocation, tmp_path, file.encode())
    assert_kept(
        before,
        after,
        invocation,
        tolerance_for("estimate", options_of(invocation), same_libraries),
    )


@releases_since("7dcbf43")
@pytest.mark.parametrize(
    ("invocation", "status"),
    [
        ("--version", 0),
        ("matrix K --H 1 --L 4", 1),
        ("estimate absent.csv --kind path", 1),
        ("noise --beta", 2),
    ],
)
def test_its_exit_statuses_are_kept(release, invocation, status, tmp_path):
    for program in (release / "fbmserve", FBMSERVE):
        assert execute(program, invocation, tmp_path).returncode == status
