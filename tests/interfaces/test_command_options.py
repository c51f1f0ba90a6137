"""How the commands read their options, and what they assume about typer to do so."""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import pytest
import typer

from fbmserve import tasks
from fbmserve.app.cli import single_dashes, task_command, task_options, typer_adapter
from tests.harness import environment, run

# The `fbmserve` command, as if typer passed a command's keywords in the opposite order.
WITH_REVERSED_KEYWORDS = """
import functools
from fbmserve.app.cli import main, task_command

def build_reversed(name, build=task_command.build):
    command = build(name)
    return functools.wraps(command)(lambda **keywords: command(**dict(reversed(keywords.items()))))

task_command.build = build_reversed
main()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_options_keep_their_values_in_whatever_order_typer_passes_them():
    arguments = "order --H 0.7 --T 2 --tolerance 0.01 --relative --format json"
    command = [sys.executable, "-c", WITH_REVERSED_KEYWORDS, *arguments.split()]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    expected = {"H": 0.7, "T": 2, "tolerance": 0.01, "relative": True}
    assert expected.items() <= json.loads(result.stdout).items()


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_no_two_parameters_of_a_task_differ_only_in_case(name):
    """Otherwise they would share one keyword, and one of them would get no option."""
    parameters = tasks.load(name).request.model_fields
    assert len({parameter.lower() for parameter in parameters}) == len(parameters)


def test_typer_passes_declared_parameters_by_their_keywords():
    received = {}

    def command(**keywords):
        received.update(keywords)

    annotations = {
        "words": Annotated[list[str] | None, typer.Argument()],
        "option_h": Annotated[list[str] | None, typer.Option("--H", "-H")],
        "option_stack": Annotated[bool | None, typer.Option("--stack/--no-stack")],
        "option_pool": Annotated[bool | None, typer.Option("--pool/--no-pool")],
    }
    typer_adapter.declare_parameters(command, annotations)
    cli = typer.Typer()
    cli.command(context_settings={"ignore_unknown_options": True})(command)
    cli(["--no-stack", "-H", "1", "file", "--H=2", "--other", "3"], standalone_mode=False)
    assert received == {
        "words": ["file", "--other", "3"],
        "option_h": ["1", "2"],
        "option_stack": False,
        "option_pool": None,
    }


def test_typer_lists_the_options_and_subcommands_of_an_application():
    cli = typer.Typer(add_completion=False)
    group = typer.Typer()
    cli.add_typer(group, name="keys")

    @group.command()
    def create(
        name: str,
        admin: bool = False,
        out: Annotated[str, typer.Option("--out", "-o")] = "",
    ):
        pass

    syntax = typer_adapter.read_syntax(cli).subcommands["keys"].subcommands["create"]
    assert syntax.flags == {"--admin", "--no-admin", "--help"}
    assert syntax.valued_options == {"--out", "-o"}
    assert syntax.subcommands == {}


@pytest.mark.parametrize(
    ("invocation", "advice"),
    [
        ("paths --H 0.7 -points 3", "The option is --points,"),
        ("paths --H 0.7 -points=3", "The option is --points,"),
        ("paths --H 0.7 -out new.csv", "The option is --out,"),
        ("paths --H 0.7 --stationary -output increments", "The option is --output,"),
        ("noise --beta 1 -dt 0.1", "The option is --dt,"),
        ("estimate data.csv -Time_column t", "The option is --time-column,"),
        ("estimate data.csv -no-stack", "The option is --no-stack,"),
        ("serve -port 8001", "The option is --port,"),
        ("precompute -pin", "The option is --pin,"),
        ("keys create alice -admin", "The option is --admin,"),
        ("keys -help", "The option is --help,"),
        ("-version", "The option is --version,"),
        (
            "paths --H 0.7 -pionts 3",
            "-pionts is not an option of this command. Did you mean --points?",
        ),
        ("paths --H 0.7 -colour red", "A long option begins with two dashes"),
    ],
)
def test_a_long_option_with_one_dash_is_refused_with_its_spelling(tmp_path, invocation, advice):
    result = run(*invocation.split(), database="store.db")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert advice in result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_every_long_option_of_a_task_is_recognised_with_one_dash(name, capsys):
    cli = typer.Typer()
    cli.command()(task_command.build(name))
    for parameter in tasks.load(name).request.model_fields:
        if len(parameter) > 1:
            option = parameter.replace("_", "-")
            with pytest.raises(SystemExit):
                single_dashes.refuse_long_options(cli, [f"-{option}", "1"])
            assert f"The option is --{option}," in capsys.readouterr().err


def test_a_short_option_may_have_its_value_attached():
    result = run("errors", "-H0.5", "-L16", "-opoints", "--format", "json")
    assert result.returncode == 0, result.stderr
    [row] = json.loads(Path("points").read_text())["errors"]
    assert (row["H"], row["L"]) == (0.5, 16)


@pytest.mark.parametrize("option", ["-o", "--out"])
def test_a_value_may_look_like_an_option_with_one_dash(option):
    result = run("errors", "--H", "0.5", "--L", "1", "--format", "csv", option, "-terms")
    assert result.returncode == 0, result.stderr
    assert Path("-terms").read_text().startswith("H,L,")


def test_nothing_after_two_dashes_is_an_option():
    assert run("keys", "create", "--", "-admin", database="store.db").returncode == 0
    assert run("keys", "list", database="store.db").stdout.startswith("-admin\tuser\t")


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_the_help_of_a_task_is_worded_for_the_shell(name):
    """The help is adapted from texts that are written for HTTP, and those may be reworded."""
    text = run(name, "--help").stdout
    assert "Usage" in text
    parameters = "|".join(tasks.load(name).request.model_fields)
    assert re.findall(rf"\bPOST\b|\b(?:{parameters})=\S+", text) == []


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_the_help_of_a_task_shows_each_description_unaltered(name, monkeypatch):
    """Typer reads a description as Markdown, in which `:x:` is an emoji and `*` begins italics."""
    monkeypatch.setenv("COLUMNS", "2000")  # No description is wrapped in so wide a terminal.
    help_text = run(name, "--help").stdout
    model = tasks.load(name).request
    for schema in model.schemas().values():
        description = task_options.reword_for_shell(schema["description"], model.model_fields)
        assert description in help_text


def test_an_option_in_another_letter_case_means_the_same():
    sampled = run("paths", "--h", 0.3, "--Method", "exact", "--Seed", 1, "-o", "path.csv")
    assert (sampled.returncode, sampled.stderr) == (0, "")

    expected = run("estimate", "path.csv", "--kind", "path", "--dfa").stdout
    assert "dfa_alpha" in expected
    assert run("estimate", "--DFA", "path.csv", "--kind", "path").stdout == expected
    assert (
        run("estimate", "--Data", "path.csv", "--kind", "path", "--DFA", "true").stdout == expected
    )


def test_a_missing_file_after_an_at_sign_is_reported_as_missing():
    result = run("paths", "--H", 0.3, "--times", "@typo.csv")
    assert "The file typo.csv cannot be read" in result.stderr
