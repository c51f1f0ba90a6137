"""The class `Client`, which has a server run each task. shared/api.py declares its public functions."""

import os
import tempfile
from pathlib import Path
from typing import IO, Any, Self
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import NDArray

from fbmserve_client import answers, sending
from fbmserve_client.cache import MatrixCache, default_folder, size_limit
from fbmserve_client.errors import ArgumentError, FbmError
from fbmserve_client.shared.api import Api
from fbmserve_client.shared.calling import Reply, Request, output_of
from fbmserve_client.shared.problems import BadArgument, FbmWarning
from fbmserve_client.transfer import Patience, Transfer, connect, is_temporary

_DEFAULT_URL = "http://localhost:8000"
# A larger answer is written to a temporary file while it arrives.
_MAX_BYTES_IN_MEMORY = 2**25
_SAMPLING_TASKS = ("paths", "noise", "fields")
_TASKS_WITH_FILES = (*_SAMPLING_TASKS, "estimate")


class Client(Api):
    """A connection to one fbmserve server.

    Its methods are the functions of the library `fbmserve`, with the same parameters and results. In their
    examples, a client can stand in place of `fbmserve`.

    Parameters
    ----------
    url : str, optional
        The address of the server, with its path prefix if it has one. By default, it is the environment
        variable FBMSERVE_URL, or else http://localhost:8000.
    key : str, optional
        A key, if the server needs one. By default, it is the environment variable FBMSERVE_KEY.
    cache : bool or path, default True
        The folder in which matrices are kept, or False for none. True means the environment variable
        FBMSERVE_CLIENT_CACHE, or else fbmserve-client in your cache folder. If the server cannot be reached,
        a cached matrix is returned with a warning.
    cache_bytes : int or str, optional
        The size limit of that folder, as a number of bytes or a text such as "500MB". The matrices that were
        used longest ago are deleted first. By default, it is the environment variable
        FBMSERVE_CLIENT_CACHE_BYTES, or else 4 GiB.
    progress : bool, default True
        Whether to show a progress bar while the server computes a matrix, and during a long download.
    timeout : float, default 900
        The seconds for which a call waits while the server computes or is busy.
    retries : int, default 5
        How many times in a row a call tries again after a failed connection.

    Attributes
    ----------
    url : str
        The address of the server.

    Examples
    --------
    A client connects only when it is first used, as in ``client.matrix(H=0.7, L=1024)``.

    >>> from fbmserve_client import Client
    >>> with Client("localhost:8000") as client:
    ...     client.url
    'http://localhost:8000'
    """

    # With these, a script can catch and filter them whether it has `api = Client()` or `api = fbmserve`.
    FbmError = FbmError
    FbmWarning = FbmWarning

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        cache: bool | str | os.PathLike[str] = True,
        cache_bytes: int | str | None = None,
        progress: bool = True,
        timeout: float = 900,
        retries: int = 5,
    ) -> None:
        self.url = _base_url(url or os.environ.get("FBMSERVE_URL") or _DEFAULT_URL)
        self._key = (key or os.environ.get("FBMSERVE_KEY") or "").strip()
        self._patience = Patience(timeout, retries, progress)
        self._http = connect(self.url, self._key, self._patience)

        self._cache: MatrixCache | None = None
        if cache is True:
            self._cache = MatrixCache(default_folder(), size_limit(cache_bytes))
        elif cache not in (False, None):
            self._cache = MatrixCache(Path(cache).expanduser(), size_limit(cache_bytes))

    def close(self) -> None:
        """Close the connections to the server. The end of a `with` block does this too."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _error_for(self, fault: BadArgument) -> Exception:
        problem = {"parameter": fault.parameter, "remedies": list(fault.remedies)}
        return ArgumentError(str(fault), problem=problem)

    def _run(self, task_name: str, request: Request) -> Reply:
        if task_name == "matrix":
            return self._matrix(request)
        if task_name in _SAMPLING_TASKS:
            return self._sample(task_name, request)
        return self._json(task_name, request)

    def _matrix(self, request: Request) -> Reply:
        """Return a matrix, from the cache if the server confirms that copy or cannot be reached."""
        request = dict(request)
        name = str(request.pop("name", "K"))
        route = f"matrices/{quote(name, safe='')}"
        if "digits" in request:  # only JSON holds the digits
            return self._json(route, request)

        cache_key = f"{self.url} {route} {sorted(request.items())}"
        cached = self._cache.load(cache_key) if self._cache else None
        with _new_body() as body:
            try:
                response = self._send(route, request, "npy", body, cached.etag if cached else None)
            except FbmError as error:
                if cached is None or not is_temporary(error):
                    raise
                message = (
                    f"This matrix is from the cache, and the server could not confirm it. {error}"
                )
                return Reply({}, cached.entries, FbmWarning(message))

            if cached and response.status_code == httpx.codes.NOT_MODIFIED:
                return Reply({}, cached.entries)
            entries = answers.read_array(body, response)
            failure = self._save(cache_key, response, body)
            return Reply({}, entries, FbmWarning(failure) if failure else None)

    def _save(self, cache_key: str, response: httpx.Response, body: IO[bytes]) -> str | None:
        """Put a downloaded matrix into the cache. If that fails, return the reason."""
        if self._cache is None or "etag" not in response.headers:
            return None
        try:
            self._cache.save(cache_key, response.headers["etag"], body)
        except OSError as error:
            advice = "Pass another folder as cache, or cache=False."
            return f"The matrix could not be cached: {error}. {advice}"
        return None

    def _sample(self, task_name: str, request: Request) -> Reply:
        """Return paths, noise or fields. The values come as npy, and the other fields as headers."""
        times = _listed_times(request)
        if "times" in request and times is None:
            return self._sample_with_times_from_server(task_name, request)

        with _new_body() as body:
            response = self._send(task_name, request, "npy", body)
            data = answers.read_array(body, response)
        fields = answers.header_fields(response.headers)
        # A signature is always over [0, T], whatever the times.
        if times is not None and output_of(request) != "signature":
            fields["times"] = times
        elif "points" in fields:
            fields["times"] = answers.even_times(response.headers)
        return Reply(fields, data, answers.warning_in(fields))

    def _sample_with_times_from_server(self, task_name: str, request: Request) -> Reply:
        """Return paths whose times are text or a file, which only the server can read.

        Only JSON returns the times, but it is slow for many paths. So a first request gets the times from
        the JSON of one path, and a second gets all paths at those times as npy.
        """
        for_times = dict(request)
        for_times.pop("dtype", None)  # JSON would refuse it
        if "normals" not in request:  # with normals, their rows fix the number of paths
            for_times.pop("paths", None)
        times = self._json(task_name, for_times).fields["times"]
        return self._sample(task_name, request | {"times": np.array(times, float)})

    def _json(self, route: str, request: Request) -> Reply:
        with _new_body() as body:
            response = self._send(route, request, "json", body)
            fields = answers.read_json(body, response)
        data = np.array(fields["data"]) if "data" in fields else None
        return Reply(fields, data, answers.warning_in(fields))

    def _send(
        self,
        route: str,
        request: Request,
        format: str,
        body: IO[bytes],
        cached_etag: str | None = None,
    ) -> httpx.Response:
        """Write the answer to a request into `body`, and return its status and headers."""
        outgoing = sending.encode(request | {"format": format}, route in _TASKS_WITH_FILES)
        if not self._http.is_closed:
            return Transfer(self._http, self._patience, route, outgoing, body, cached_etag).run()
        # An estimate asks for its curves when it is drawn, which may be after the end of a `with` block.
        with connect(self.url, self._key, self._patience) as http:
            return Transfer(http, self._patience, route, outgoing, body, cached_etag).run()


def _base_url(url: str) -> str:
    """Return a server's address with a scheme, and without any /v1 or query that was copied with it."""
    url = url.strip().partition("?")[0]
    if "://" not in url:
        url = f"http://{url}"
    return url.rstrip("/").removesuffix("/v1")


def _new_body() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY)


def _listed_times(request: Request) -> NDArray[Any] | None:
    """Return the `times` of a request if they are an array or one number, and None otherwise."""
    times = request.get("times")
    if isinstance(times, np.ndarray):
        return times.ravel()
    if not isinstance(times, str):
        return None
    try:
        return np.array([float(times)])
    except ValueError:
        return None
