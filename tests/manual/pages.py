"""The code blocks of the README and the docs."""

import re

from tests.harness import ROOT

PAGES = [ROOT / "README.md", ROOT / "client" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def proxy_directives(port):
    """The nginx block that the docs recommend, pointed at this port."""
    [block] = blocks(ROOT / "docs" / "operation.md", "nginx")
    return block.replace(":8000", f":{port}")
