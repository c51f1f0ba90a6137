"""Matrices on disk.

Each matrix is one npy file, named REQUEST.ETAG.DIGEST.npy. REQUEST is a hash of the request, ETAG is the
server's ETag in hexadecimal, and DIGEST is a hash of the content. So a file needs no index, and any number
of processes can share the folder without a lock.

A file's modification time is the time of its last use. When the folder is over its limit, the files that
were used longest ago are deleted. Files with any other kind of name are never counted or touched.
"""

import hashlib
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbmserve_client.errors import ArgumentError

_REQUEST_HASH_DIGITS = 32
_DIGEST_DIGITS = 16
_READ_BYTES = 2**20
_MATRIX_NAME = re.compile(r"[0-9a-f]{32}\.[0-9a-f]*\.[0-9a-f]{16}\.npy")
_PARTIAL_NAME = re.compile(r"[0-9a-f]{16}\.partial")
# An unfinished file of this age was left by a process that was killed.
_ABANDONED_SECONDS = 24 * 3600

DEFAULT_LIMIT = "4GiB"
_SIZE = re.compile(
    r"(?P<number>\d+(\.\d*)?(e\+?\d{1,2})?) ?((?P<prefix>[kmgt])(?P<binary>i)?)?b?", re.IGNORECASE
)


class CachedMatrix(NamedTuple):
    etag: str
    entries: NDArray[Any]


def default_folder() -> Path:
    """Return the folder that FBMSERVE_CLIENT_CACHE names, or else one among the user's caches."""
    chosen = os.environ.get("FBMSERVE_CLIENT_CACHE")
    if chosen:
        return Path(chosen).expanduser()
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(caches, "fbmserve-client").expanduser()


def size_limit(chosen: int | str | None) -> int:
    """Return the limit in bytes: the chosen one, or else that of FBMSERVE_CLIENT_CACHE_BYTES, or the default.

    >>> size_limit("500MB"), size_limit("1.5 KiB"), size_limit(1000)
    (500000000, 1536, 1000)
    """
    name = "cache_bytes"
    if chosen is None:
        name = "FBMSERVE_CLIENT_CACHE_BYTES"
        chosen = os.environ.get(name) or DEFAULT_LIMIT
    size = _SIZE.fullmatch(str(chosen).strip())
    if not size:
        message = f"{name} is {chosen!r}, which is no size. Give a number of bytes, or a size such as 500MB or 4GiB."
        raise ArgumentError(message, problem={"parameter": "cache_bytes"})

    power = " kmgt".index((size["prefix"] or " ").lower())
    base = 1024 if size["binary"] else 1000
    return int(float(size["number"]) * base**power)


class MatrixCache:
    """A folder of matrices. `request` is any text that identifies a request, and its server."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self._folder = folder
        self._limit_bytes = limit_bytes

    def load(self, request: str) -> CachedMatrix | None:
        """Return the cached answer to a request, if there is one whose content matches its digest."""
        for file in self._files_of(request):
            with suppress(OSError, ValueError), file.open("rb") as source:
                _, etag, digest, _ = file.name.split(".")
                if _digest(source) == digest:
                    _mark_as_used(file)
                    return CachedMatrix(bytes.fromhex(etag).decode(), np.load(source))
        return None

    def save(self, request: str, etag: str, source: IO[bytes]) -> None:
        """Store an npy file in place of any earlier answer to the request. Raises OSError.

        The file is written under another name first, so that other processes see all of it or nothing.
        A matrix that is larger than the limit is not stored.
        """
        for outdated in self._files_of(request):
            outdated.unlink(missing_ok=True)
        size = source.seek(0, os.SEEK_END)
        if size > self._limit_bytes:
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        self._shrink_to(self._limit_bytes - size)

        target = self._folder / f"{_hash(request)}.{etag.encode().hex()}.{_digest(source)}.npy"
        partial = self._folder / f"{secrets.token_hex(8)}.partial"
        try:
            with partial.open("wb") as file:
                shutil.copyfileobj(source, file)
            partial.replace(target)
            _mark_as_used(target)
        finally:
            with suppress(OSError):
                partial.unlink()

    def _shrink_to(self, size: int) -> None:
        """Delete the least recently used matrices until the others take at most this many bytes."""
        matrices = []
        for file in self._folder.iterdir():
            # Another process may delete any file at any moment, or may own it.
            with suppress(OSError):
                status = file.stat()
                if _MATRIX_NAME.fullmatch(file.name):
                    matrices.append((status.st_mtime_ns, status.st_size, file))
                elif (
                    _PARTIAL_NAME.fullmatch(file.name)
                    and time.time() - status.st_mtime > _ABANDONED_SECONDS
                ):
                    file.unlink()

        total_size = sum(file_size for _, file_size, _ in matrices)
        for _, file_size, file in sorted(matrices):
            if total_size <= size:
                return
            with suppress(OSError):
                file.unlink(missing_ok=True)
                total_size -= file_size

    def _files_of(self, request: str) -> list[Path]:
        candidates = self._folder.glob(f"{_hash(request)}.*.npy")
        return [file for file in candidates if _MATRIX_NAME.fullmatch(file.name)]


def _mark_as_used(file: Path) -> None:
    # The time is given explicitly, since the file system's own clock may tick only every few milliseconds.
    now = time.time_ns()
    with suppress(OSError):  # the folder may be read-only
        os.utime(file, ns=(now, now))


def _hash(request: str) -> str:
    return hashlib.sha256(request.encode()).hexdigest()[:_REQUEST_HASH_DIGITS]


def _digest(source: IO[bytes]) -> str:
    """Return the hash of a whole file, and leave the file at its start."""
    source.seek(0)
    digest = hashlib.sha256()
    while piece := source.read(_READ_BYTES):
        digest.update(piece)
    source.seek(0)
    return digest.hexdigest()[:_DIGEST_DIGITS]
