"""What a message advises can be typed as it stands, in the shell and in Python."""

import json
import re
import shlex

import numpy as np
import pytest

import fbmserve
from fbmserve.messages import Interface, Setting
from tests.harness import run

ODD_NAME = "a=b&c_d=true"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work in a folder with a table of two series, and with a long table of two groups."""
    monkeypatch.chdir(tmp_path)
    walks = np.random.default_rng(1).normal(size=(200, 2)).cumsum(axis=0)
    np.savetxt("two.csv", walks, delimiter=",", header="it's x,-y", comments="")
    rows = [f"{k % 100},{'ab'[k // 100]},{x}" for k, x in enumerate(walks[:, 0])]
    (tmp_path / "long.csv").write_text("\n".join([f"t,{ODD_NAME},x", *rows]))


def as_arguments(wording):
    return eval(f"dict({wording})")


@pytest.mark.parametrize(
    "values",
    [
        {"stack": False},
        {"stack": True},
        {"column": ["it's x", "-y"]},
        {"column": "-y", "drift": -1e-05},
        {"thousands": ",", "header": 1},
    ],
)
@pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning")
def test_a_setting_means_the_same_in_the_shell_and_in_python(values):
    setting = Setting(**values)
    assert as_arguments(setting.text(Interface.PYTHON)) == values

    options = shlex.split(setting.text(Interface.SHELL).replace(" (a comma)", ""))
    result = run("estimate", "two.csv", "--kind", "path", "--format", "json", *options)
    assert result.returncode == 0, result.stderr
    printed = [(row["column"], row["H"]) for row in json.loads(result.stdout)["estimates"]]
    estimates = fbmserve.estimate("two.csv", kind="path", **values)
    assert printed == [(estimate.column, estimate.H) for estimate in estimates]


def test_a_mark_is_also_named_in_words():
    assert Setting(thousands=",").text(Interface.HTTP) == "thousands=, (a comma)"
    assert Setting(thousands=".").text(Interface.SHELL) == "--thousands . (a dot)"


def test_the_advice_of_a_command_runs():
    command = ["paths", "--H", "0.5", "--L", "256", "--points", "65", "--seed", "1"]
    warning = run(*command).stderr
    order, points = re.search(r", or (--L \d+), or (--points \d+)\.$", warning).groups()
    assert run(*command[:3], *order.split(), *command[5:]).stderr == ""
    assert run(*command[:5], *points.split(), *command[7:]).stderr == ""


def test_a_users_text_is_not_rewritten_in_the_shell():
    refusal = run("estimate", "long.csv", "--kind", "path").stderr
    advice = re.search(r"use (.*)\. If", refusal)[1]
    assert advice == f"--group '{ODD_NAME}'"
    assert run("estimate", "long.csv", "--kind", "path", *shlex.split(advice)).returncode == 0

    unknown = run("estimate", "long.csv", "--kind", "path", "--column", "time_column=true").stderr
    assert "no column time_column=true." in unknown
    assert f"1 ({ODD_NAME})" in unknown


@pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning")
def test_a_users_text_is_not_rewritten_in_python():
    with pytest.raises(fbmserve.FbmError) as refusal:
        fbmserve.estimate("long.csv", kind="path")
    arguments = as_arguments(re.search(r"use (.*)\. If", str(refusal.value))[1])
    assert arguments == refusal.value.remedies[0] == {"group": ODD_NAME}
    assert len(fbmserve.estimate("long.csv", kind="path", **arguments)) == 2

    with pytest.raises(fbmserve.FbmError, match=re.escape(f"1 ({ODD_NAME})")):
        fbmserve.estimate("long.csv", kind="path", column="z")


def test_help_names_settings_as_options():
    help = " ".join(run("paths", "--help").stdout.replace("│", " ").split())
    assert "that --method karhunen-loeve keeps" in help
    assert "method=" not in help
    assert "POST" not in help
