"""The manual's examples run, and its tables are true."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from fbmserve.settings import Settings
from tests.harness import ROOT, environment
from tests.manual.pages import PAGES, blocks

RUNNERS = {
    "sh": ["bash", "-e", "-o", "pipefail", "-c"],
    "python": [sys.executable, "-W", "error::UserWarning", "-c"],
}
TUTORIAL = ROOT / "docs" / "tutorial.md"
EXAMPLES = [
    pytest.param(language, code, id=f"{page.relative_to(ROOT)} {language} {number}")
    for page in PAGES
    if page != TUTORIAL
    for language in RUNNERS
    for number, code in enumerate(blocks(page, language), 1)
]


def table_rows(name):
    lines = (ROOT / "docs" / name).read_text().splitlines()
    return [
        [cell.strip(" `") for cell in line.split("|")[1:-1]]
        for line in lines
        if line.startswith("| ")
    ]


def output(sqlite_server, tmp_path, language, code):
    command = [
        *RUNNERS[language],
        code.replace("localhost:8000", f"127.0.0.1:{sqlite_server.port}"),
    ]
    env = environment(client_cache=tmp_path) | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    }
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert all(line.startswith("curl -f") for line in code.splitlines() if line.startswith("curl"))
    return result.stdout


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_runs(sqlite_server, tmp_path, language, code):
    output(sqlite_server, tmp_path, language, code)


def test_the_tutorial_runs_in_order_and_shows_true_answers(sqlite_server, tmp_path):
    printed = ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(), re.M | re.S):
        if language in RUNNERS:
            printed = output(sqlite_server, tmp_path, language, block).decode()
        elif language == "text":
            assert block.strip() in printed
        else:
            short = partial(json.loads, parse_float=lambda text: round(float(text), 6))
            assert short(block).items() <= short(printed.splitlines()[-1]).items()


def test_every_setting_is_documented_with_its_default_and_help():
    documented = {name: rest for name, *rest in table_rows("settings.md") if name != "Setting"}
    assert documented.keys() == Settings.model_fields.keys()
    for name, (default, meaning) in documented.items():
        field = Settings.model_fields[name]
        assert meaning == field.description.strip(".`")
        if not field.default_factory:
            assert getattr(Settings(**{name: default.replace("none", "")}), name) == field.default


def test_the_table_of_methods_is_what_the_server_answers(sqlite_server):
    _, *columns = zip(*table_rows("methods.md")[-3:], strict=True)
    assert len(columns) == 8
    for H, *expected in columns:
        served = sqlite_server.json("/v1/errors", H=H, L=1024, method="explicit,projection")[
            "errors"
        ]
        assert [f"{row['relative_error']:.2e}" for row in served] == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            assert anchor in [
                title.lower().replace(" ", "-").replace("'", "")
                for title in re.findall(r"^#+ (.*)", target.read_text(), re.M)
            ]
