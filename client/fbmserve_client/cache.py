"""Matrices on disk.

Each matrix is one npy file, named REQUEST.ETAG.DIGEST.npy. REQUEST is a hash of the request, ETAG is the
server's ETag in hexadecimal, and DIGEST is a hash of the content. So a file needs no index, and any number
of processes can share the folder without a lock.
"""

import hashlib
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_REQUEST_HASH_DIGITS = 32
_DIGEST_DIGITS = 16
_READ_BYTES = 2**20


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


class MatrixCache:
    """A folder of matrices. `request` is any text that identifies a request, and its server."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self, request: str) -> CachedMatrix | None:
        """Return the cached answer to a request, if there is one whose content matches its digest."""
        for file in self._files_of(request):
            with suppress(OSError, ValueError), file.open("rb") as source:
                _, etag, digest, _ = file.name.split(".")
                if _digest(source) == digest:
                    return CachedMatrix(bytes.fromhex(etag).decode(), np.load(source))
        return None

    def save(self, request: str, etag: str, source: IO[bytes]) -> None:
        """Store an npy file in place of any earlier answer to the request. Raises OSError.

        The file is written under another name first, so that other processes see all of it or nothing.
        """
        target = self._folder / f"{_hash(request)}.{etag.encode().hex()}.{_digest(source)}.npy"
        partial = self._folder / f"{secrets.token_hex(8)}.partial"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                shutil.copyfileobj(source, file)
            for outdated in self._files_of(request):
                outdated.unlink(missing_ok=True)
            partial.replace(target)
        finally:
            with suppress(OSError):
                partial.unlink()

    def _files_of(self, request: str) -> list[Path]:
        return list(self._folder.glob(f"{_hash(request)}.*.npy"))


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
