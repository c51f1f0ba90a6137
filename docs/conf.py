"""Builds the manual as a site. Its contents and its reference come from the pages and the code."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import fbmserve

project, release = "fbmserve", fbmserve.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings state the types
napoleon_use_ivar = True

_PYTHON = """
```{eval-rst}
.. automodule:: fbmserve
   :members:
   :exclude-members: CITATION

.. autoclass:: fbmserve_client.Client
```
"""


def _help(*words: str) -> str:
    command = [str(Path(sys.executable).with_name("fbmserve")), *words, "--help"]
    plain = os.environ | {"TYPER_USE_RICH": "0"}
    return subprocess.run(command, capture_output=True, text=True, check=True, env=plain).stdout


def _commands(*words: str) -> str:
    text = _help(*words)
    own = f"### {' '.join(['fbmserve', *words])}\n\n```text\n{text}```\n\n"
    return own + "".join(
        _commands(*words, name)
        for name in re.findall(r"^  (\w+)", text.partition("Commands:")[2], re.M)
    )


def _contents(index: str) -> str:
    """A part for each row of its table."""
    rows = re.findall(r"^\| (.+?) \| (.*\.md.*)", index, re.M)
    pages = ("\n".join(re.findall(r"\((\w+)\.md\)", links)) for _, links in rows)
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {row[0]}\n{own}\n```\n"
        for row, own in zip(rows, pages, strict=True)
    )


def _complete(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += _contents(source[0])
    if page == "reference":
        source[0] = (
            source[0]
            .replace("<!-- functions -->", _PYTHON)
            .replace("<!-- commands -->", _commands())
        )


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
