"""Checks that stop a command before it opens a store or starts a process."""

import platform
import re
import sys
from itertools import pairwise

# A password as one of libpq's keywords, or in a URL such as postgresql://user:password@host.
_PASSWORD = re.compile(r"password\s*=|:/.*:.*@", re.IGNORECASE | re.DOTALL)


def refuse_windows() -> None:
    """Exit on Windows, which lacks the signals and process groups that the server relies on."""
    if platform.system() == "Windows":
        sys.exit(
            "fbmserve: The server and its worker do not run on Windows. Run them on Linux, in WSL "
            "or in Docker. The commands that compute, the Python functions and the client do run "
            "on Windows."
        )


def require_kernels() -> None:
    """Load the compiled library now, so that a broken one stops the command and not each request."""
    from fbmserve.native import loader

    loader.library()


def refuse_stray_passwords(arguments: list[str]) -> None:
    """Exit if an argument holds a password but does not stand where a database is expected.

    Otherwise the parser would print it as an unexpected argument, or `keys create` would store it
    as the name of a key.
    """
    if _is_copy_of_two_databases(arguments):
        return
    for previous, argument in pairwise(["", *arguments]):
        is_database = previous == "--database" or argument.startswith("--database=")
        if _PASSWORD.search(argument) and not is_database:
            sys.exit(
                "fbmserve: An argument with a password is out of place. Give the whole database "
                'as one argument, in quotes: --database "host=HOST password=PASSWORD".'
            )


def _is_copy_of_two_databases(arguments: list[str]) -> bool:
    """Return whether the command is `copy`, with no argument beyond its source and its target."""
    if arguments[:1] != ["copy"]:
        return False
    databases = [argument for argument in arguments[1:] if not argument.startswith("-")]
    return len(databases) <= 2
