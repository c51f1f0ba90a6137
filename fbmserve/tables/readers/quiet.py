"""Hide a dependency's warnings while it reads a file, without disturbing other threads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast


@contextmanager
def ignoring_warnings_of(package: str) -> Iterator[None]:
    """Ignore the warnings that a package's modules give within the block.

    All threads share one list of filters. `warnings.catch_warnings` saves that list and puts it
    back, so if two threads overlap, one's filter stays for good, and any filter that a third has
    added meanwhile is lost. No documented function removes a single filter, so this edits the list.
    """
    modules = re.compile(rf"{re.escape(package)}(\.|$)")
    ignore = ("ignore", None, Warning, modules, 0)  # action, message, category, module, line
    # Keep hold of this list, since another thread's `catch_warnings` may swap it for a while.
    filters = cast(list[Any], warnings.filters)
    filters.insert(0, ignore)
    try:
        yield
    finally:
        if ignore in filters:  # the caller may have reset all filters
            filters.remove(ignore)
