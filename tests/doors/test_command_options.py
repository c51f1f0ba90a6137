"""How the commands read their options, and what they assume about typer to do so."""

import json
import subprocess
import sys
from typing import Annotated

import pytest
import typer

from fbmserve import tasks
from fbmserve.app.cli import typer_adapter
from tests.harness import environment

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
