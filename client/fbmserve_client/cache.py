"""Matrices on disk, each named by its request and its ETag."""

import hashlib
import os
import secrets
import shutil
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fbmserve_client.results import FbmWarning


def default_folder() -> Path:
    base = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    )
    return Path(
        os.environ.get("FBMSERVE_CLIENT_CACHE") or Path(base, "fbmserve-client")
    ).expanduser()


@dataclass(frozen=True)
class Entry:
    folder: Path
    request: str

    def load(self) -> tuple[str, NDArray[Any]] | None:
        """The ETag and the array, if a sound copy is here."""
        for file in self._files():
            with suppress(OSError, ValueError), file.open("rb") as source:
                _, etag, digest, _ = file.name.split(".")
                if _digest(source) == digest:
                    return bytes.fromhex(etag).decode(), np.load(source)
        return None

    def save(self, etag: str, source: IO[bytes]) -> None:
        """Other processes see the whole file or none of it."""
        target = self.folder / f"{self._stem}.{etag.encode().hex()}.{_digest(source)}.npy"
        partial = self.folder / f"{secrets.token_hex(8)}.partial"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                shutil.copyfileobj(source, file)
            for outdated in self._files():
                outdated.unlink(missing_ok=True)
            partial.replace(target)
        except OSError as error:
            advice = "Pass another folder as cache, or cache=False."
            warnings.warn(
                f"The matrix could not be cached: {error}. {advice}", FbmWarning, stacklevel=3
            )
        finally:
            with suppress(OSError):
                partial.unlink()

    @property
    def _stem(self) -> str:
        return hashlib.sha256(self.request.encode()).hexdigest()[:32]

    def _files(self) -> list[Path]:
        return list(self.folder.glob(f"{self._stem}.*.npy"))


def _digest(source: IO[bytes]) -> str:
    source.seek(0)
    digest = hashlib.sha256()
    while piece := source.read(2**20):
        digest.update(piece)
    source.seek(0)
    return digest.hexdigest()[:16]
