"""What a command refuses before it imports or opens anything."""

import platform
import re
import sys
from itertools import pairwise

_PASSWORD = re.compile(r"password\s*=|:/.*:.*@", re.IGNORECASE | re.DOTALL)


def refuse_windows() -> None:
    """The server and the worker need POSIX's signals, process groups and modules."""
    if platform.system() == "Windows":
        sys.exit(
            "fbmserve: The server and its worker do not run on Windows. Run them on Linux, in WSL or in Docker. "
            "The commands that compute, the Python functions and the client do run on Windows."
        )


def require_kernels() -> None:
    """Load the compiled library now, so that a broken one stops the command and not each request."""
    from fbmserve.native import loader

    loader.library()


def refuse_stray_passwords(arguments: list[str]) -> None:
    """The parser would repeat an argument that it does not expect, and `keys create` would take it for a name."""
    if arguments[:1] == ["copy"] and sum(not word.startswith("-") for word in arguments) <= 3:
        return
    for before, word in pairwise(["", *arguments]):
        if _PASSWORD.search(word) and before != "--database" and not word.startswith("--database="):
            sys.exit(
                "fbmserve: An argument with a password is out of place. Give the whole database as one argument, in "
                'quotes: --database "host=HOST password=PASSWORD".'
            )
