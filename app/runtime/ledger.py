"""A table of integers in shared memory, for the memory budget and the metrics of one host.

Each API process has a row, and each quantity has a column. A process writes only its own row and
reads all of them, so no lock is needed. A process that replaces a dead one takes over its row.

A header before the table holds the time at which the counters started from zero.
"""

import mmap
import os
import struct
import tempfile
import time
from typing import IO

# A gauge describes the present, so a new process resets it. `memory.py` explains "stuck".
_GAUGES = ("pid", "reserved", "waiting", "stuck", "cache_bytes")
# A counter goes on from where the row's last process left it. "memory" and "store" count hits.
_COUNTERS = ("sent_bytes", "memory", "store", "misses", "damaged")
# Each HTTP status is a counter too, of the answers that had it.
STATUSES = range(600)

_COLUMNS = {name: index for index, name in enumerate([*_GAUGES, *_COUNTERS, *STATUSES])}
_CELL_BYTES = 8  # a signed 64-bit integer, whose format code is "q"
_HEADER = struct.Struct("d")  # a Unix time in seconds


class Ledger:
    """One process's view of the table. `ledger[column]` reads or writes that process's own cell.

    `descriptor` comes from `new_file`. A server with one API process needs none. The attribute
    `created` is the time in the header, so it is the same in every process.
    """

    def __init__(self, rows: int = 1, row: int = 0, descriptor: int | None = None) -> None:
        self.rows = rows
        self.row = row
        if descriptor is None:
            content = memoryview(bytearray(_initial_content(rows)))
        else:
            content = memoryview(mmap.mmap(descriptor, length=0))  # 0 maps the whole file
        self.created: float = _HEADER.unpack_from(content)[0]
        self._cells = content[_HEADER.size :].cast("q")
        self._row_start = row * len(_COLUMNS)
        for name in _GAUGES:
            self[name] = 0
        self["pid"] = os.getpid()

    def __getitem__(self, name: str | int) -> int:
        return self._cells[self._row_start + _COLUMNS[name]]

    def __setitem__(self, name: str | int, value: int) -> None:
        self._cells[self._row_start + _COLUMNS[name]] = value

    def column(self, name: str | int) -> list[int]:
        """Return the value of each process, in the order of their rows."""
        return self._cells[_COLUMNS[name] :: len(_COLUMNS)].tolist()

    def total(self, name: str | int) -> int:
        """Return the sum over all processes."""
        return sum(self.column(name))


def new_file(rows: int) -> int:
    """Create the file of an empty ledger, and return a descriptor for the processes to inherit."""
    with _anonymous_file() as file:
        file.write(_initial_content(rows))
        return os.dup(file.fileno())


def _anonymous_file() -> IO[bytes]:
    """Open a file that has no name. Where the system allows, it also takes no disk space."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("ledger"), "wb")
    return tempfile.TemporaryFile()


def _initial_content(rows: int) -> bytes:
    return _HEADER.pack(time.time()) + bytes(_CELL_BYTES * rows * len(_COLUMNS))
