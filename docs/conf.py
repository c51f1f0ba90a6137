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
    """Return the plain text that `fbmserve WORDS --help` prints."""
    command = [str(Path(sys.executable).with_name("fbmserve")), *words, "--help"]
    plain = os.environ | {"TYPER_USE_RICH": "0"}
    return subprocess.run(command, capture_output=True, text=True, check=True, env=plain).stdout


def _commands(*words: str) -> str:
    """Return a section with the help of a command, followed by sections for its subcommands."""
    text = _help(*words)
    title = " ".join(["fbmserve", *words])
    sections = f"### {title}\n\n```text\n{text}```\n\n"
    _, _, list_of_subcommands = text.partition("Commands:")
    for name in re.findall(r"^  (\w+)", list_of_subcommands, re.M):
        sections += _commands(*words, name)
    return sections


def _contents(index: str) -> str:
    """Return the site's navigation, which has a group of pages for each section of the index."""
    navigation = ""
    _, *sections = index.split("\n## ")
    for section in sections:
        caption = section.splitlines()[0]
        pages = "\n".join(re.findall(r"\((\w+)\.md\)", section))
        navigation += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
    return navigation


def _complete(app: Any, page: str, source: list[str]) -> None:
    """Add the generated parts to a page, whose text Sphinx passes as the only item of `source`."""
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
