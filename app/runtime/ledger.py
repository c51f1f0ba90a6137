"""Whole numbers that the API processes of one host share. Each writes only its own row, so none needs a lock."""

import mmap
import os
import tempfile

# These tell the present, and begin anew with a process. The others count on.
GAUGES = ("pid", "reserved", "waiting", "stuck", "cache_bytes")
STATUSES = range(600)
_COLUMNS = {
    name: place
    for place, name in enumerate(
        [*GAUGES, "sent_bytes", "memory", "store", "misses", "damaged", *STATUSES]
    )
}


class Ledger:
    def __init__(self, rows: int = 1, row: int = 0, descriptor: int = -1) -> None:
        self.rows, self.row = rows, row
        self._numbers = memoryview(mmap.mmap(descriptor, _size(rows))).cast("q")
        self._start = row * len(_COLUMNS)
        for name in GAUGES:
            self[name] = 0
        self["pid"] = os.getpid()

    def __getitem__(self, name: str | int) -> int:
        return self._numbers[self._start + _COLUMNS[name]]

    def __setitem__(self, name: str | int, value: int) -> None:
        self._numbers[self._start + _COLUMNS[name]] = value

    def each(self, name: str | int) -> list[int]:
        return self._numbers[_COLUMNS[name] :: len(_COLUMNS)].tolist()

    def total(self, name: str | int) -> int:
        return sum(self.each(name))


def new_file(rows: int) -> int:
    """The descriptor of one that has no name. Where the system allows, it takes no disk."""
    with (
        os.fdopen(os.memfd_create("ledger"), "wb")
        if hasattr(os, "memfd_create")
        else tempfile.TemporaryFile() as file
    ):
        file.write(bytes(_size(rows)))
        return os.dup(file.fileno())


def _size(rows: int) -> int:
    return 8 * rows * len(_COLUMNS)
