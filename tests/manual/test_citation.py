"""The citation is valid, and every place that states it or the version agrees with the others."""

import re
import subprocess
import sys
import tomllib

import yaml

import fbmserve
from tests.harness import ROOT
from tests.manual.pages import blocks

CITATION_FILE = ROOT / "CITATION.cff"


def test_the_citation_file_follows_its_schema():
    validator = [sys.executable, "-m", "check_jsonschema"]
    options = ["--builtin-schema", "vendor.citation-file-format", "--force-filetype", "yaml"]
    result = subprocess.run([*validator, *options, CITATION_FILE], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_release_has_the_same_number_everywhere():
    citation = yaml.safe_load(CITATION_FILE.read_text())
    client = tomllib.loads((ROOT / "client" / "pyproject.toml").read_text())
    changelog = (ROOT / "docs" / "changelog.md").read_text()
    newest_entry = re.search(r"^## (.*)", changelog, re.MULTILINE)[1]

    assert citation["version"] == fbmserve.__version__
    assert client["project"]["version"] == fbmserve.__version__
    assert newest_entry == fbmserve.__version__


def test_the_bibtex_entry_the_citation_file_and_the_library_name_the_same_paper():
    paper = yaml.safe_load(CITATION_FILE.read_text())["preferred-citation"]
    [author] = paper["authors"]
    [entry] = blocks(ROOT / "docs" / "citing.md", "bibtex")
    bibtex = {
        name: re.sub(r"[{}]", "", value)
        for name, value in re.findall(r"^ +(\w+) += \{(.*)\},$", entry, re.MULTILINE)
    }

    assert bibtex == {
        "author": f"{author['family-names']}, {author['given-names']}",
        "title": paper["title"],
        "journal": paper["journal"],
        "year": str(paper["year"]),
        "volume": str(paper["volume"]),
        "number": str(paper["issue"]),
        "pages": str(paper["start"]),
        "doi": paper["doi"],
    }
    assert paper["title"] in fbmserve.CITATION
    assert "{volume}({issue}), {start} ({year})".format(**paper) in fbmserve.CITATION
    assert fbmserve.CITATION.endswith(paper["doi"])
