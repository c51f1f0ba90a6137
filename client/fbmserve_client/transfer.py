"""Carry one request through to its answer.

A request is sent again and again until it succeeds, in three cases:

- The server is still computing a matrix, or is too busy. That may go on until the timeout.
- The connection failed, or a proxy could not reach the server. That may happen a few times in a row.
- A download broke off. The next request asks only for the rest.
"""

import math
import time
from dataclasses import dataclass
from http import HTTPStatus
from typing import IO, Any

import httpx
from tqdm.auto import tqdm

from fbmserve_client.errors import FbmError
from fbmserve_client.sending import Outgoing

# A request that fails with one of these may succeed later. None stands for a failed connection.
_TEMPORARY_STATUSES = (
    None,
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)

# All times are in seconds.
_SERVER_WAIT = 1  # for which the server holds a request, and so between updates of the progress bar
_PAUSE_AFTER_WAIT = 0.05
_PAUSE_WITHOUT_WAIT = 0.25  # for a server that does not hold requests
_PAUSE_WHEN_BUSY = 2.0
_FIRST_RETRY_PAUSE = 0.5  # which doubles with each further failure
_LONGEST_RETRY_PAUSE = 10.0
_BAR_DELAY = 0.5  # so that a quick call shows no progress bar
_CONNECT_TIMEOUT = 10.0
_MIN_SILENCE_TIMEOUT = 120.0
_CONFIRMATION_TIMEOUT = 30.0  # for a server that has only to confirm a cached matrix


@dataclass(frozen=True)
class Patience:
    """How long the client keeps trying, and whether it shows progress. `Client` explains each field."""

    timeout: float
    retries: int
    progress: bool


def is_temporary(error: FbmError) -> bool:
    """Return whether a request failed because the server is away or busy, and not because it is wrong."""
    return error.status in _TEMPORARY_STATUSES


def connect(url: str, key: str, patience: Patience) -> httpx.Client:
    """Return a pool of connections to the API of the server at this address."""
    # A server sends nothing while it computes an estimate, which may take minutes.
    silence_timeout = max(patience.timeout, _MIN_SILENCE_TIMEOUT)
    return httpx.Client(
        base_url=f"{url}/v1/",
        headers={"Authorization": f"Bearer {key}"} if key else {},
        timeout=httpx.Timeout(
            None if silence_timeout == math.inf else silence_timeout, connect=_CONNECT_TIMEOUT
        ),
        follow_redirects=True,
        event_hooks={"response": [_keep_method]},
    )


def _keep_method(response: httpx.Response) -> None:
    """Make a redirect keep a POST. After 301 or 302, httpx would send a GET with no body, as browsers do."""
    if response.status_code in (HTTPStatus.MOVED_PERMANENTLY, HTTPStatus.FOUND):
        response.status_code = HTTPStatus.TEMPORARY_REDIRECT.value


class Transfer:
    """The attempts at one request.

    Parameters
    ----------
    route
        The address after /v1/.
    body
        An empty file, to which the answer is written.
    cached_etag
        The ETag of a copy that the caller has. If that is still valid, the answer is 304 and has no body.
        The caller can use its copy if the server is away, so the first failed connection ends the attempts.
    """

    def __init__(
        self,
        http: httpx.Client,
        patience: Patience,
        route: str,
        outgoing: Outgoing,
        body: IO[bytes],
        cached_etag: str | None = None,
    ) -> None:
        self._http = http
        self._patience = patience
        self._route = route
        self._query = outgoing.query | {"wait": str(_SERVER_WAIT)}
        self._form = outgoing.form
        self._files = outgoing.files
        self._body = body
        self._cached_etag = cached_etag

        self._deadline = time.monotonic() + patience.timeout
        self._failures_in_a_row = 0
        self._was_silent = False
        self._body_etag: str | None = None  # of the answer whose beginning is in the body

    def run(self) -> httpx.Response:
        """Return the successful response, once its whole body is written. Raises FbmError."""
        bar_format = "{l_bar}{bar}| {elapsed}{postfix}"
        with self._progress_bar(total=100, desc="Computing", bar_format=bar_format) as job_bar:
            while True:
                bytes_before = self._body.tell()
                try:
                    return self._attempt(job_bar)
                except FbmError as error:
                    has_advanced = self._body_etag is not None and self._body.tell() > bytes_before
                    pause = self._pause_after(error, has_advanced)
                    if pause is None:
                        raise
                    _show_job(job_bar, error)
                time.sleep(pause)

    def _attempt(self, job_bar: "tqdm[Any]") -> httpx.Response:
        """Send the request once. Raise FbmError unless the whole answer arrives."""
        self._was_silent = False
        try:
            with self._http.stream(
                "POST" if self._files else "GET",
                self._route,
                params=self._query,
                headers=self._conditions(),
                data=self._form or None,
                files=self._files or None,
                timeout=self._timeout(),
            ) as response:
                if response.status_code == HTTPStatus.NOT_MODIFIED:
                    return response
                if not response.is_success:
                    raise _refusal(response)
                job_bar.close()
                self._receive(response)
                return response
        except httpx.ReadTimeout:
            self._was_silent = True
            message = f"{self._http.base_url} has sent nothing for too long. Check the server, or raise timeout."
            raise FbmError(message) from None
        except httpx.RequestError as cause:
            message = f"Cannot reach {self._http.base_url}: {cause}. Check the URL and the server."
            raise FbmError(message) from None

    def _timeout(self) -> httpx.Timeout:
        if self._is_confirming():
            seconds = min(_CONFIRMATION_TIMEOUT, max(self._patience.timeout, _SERVER_WAIT + 1))
            return httpx.Timeout(seconds, connect=min(seconds, _CONNECT_TIMEOUT))
        return self._http.timeout

    def _is_confirming(self) -> bool:
        """Return whether the caller has a copy, and the server has not begun to send a newer one."""
        return self._cached_etag is not None and self._body_etag is None

    def _conditions(self) -> dict[str, str]:
        """Return the headers that ask only for what the client does not have yet."""
        received_bytes = self._body.tell()
        if self._body_etag and received_bytes:
            return {"Range": f"bytes={received_bytes}-", "If-Range": self._body_etag}
        if self._cached_etag:
            return {"If-None-Match": self._cached_etag}
        return {}

    def _receive(self, response: httpx.Response) -> None:
        """Write a response to the body: after what is there if it is the rest, and else in its place."""
        self._body_etag = response.headers.get("etag")
        if response.status_code != HTTPStatus.PARTIAL_CONTENT:
            self._body.seek(0)
            self._body.truncate()

        received_bytes = self._body.tell()
        total_bytes = received_bytes + int(response.headers.get("content-length", 0))
        with self._progress_bar(
            total=total_bytes or None,
            initial=received_bytes,
            desc="Downloading",
            unit="B",
            unit_scale=True,
        ) as bar:
            for piece in response.iter_bytes():
                self._body.write(piece)
                bar.update(len(piece))

    def _pause_after(self, error: FbmError, has_advanced: bool) -> float | None:
        """Return the seconds before the next attempt, or None to give up.

        `has_advanced` says whether the failed attempt brought a part of a download that can be resumed.
        """
        if error.parameter == "wait" and "wait" in self._query:
            # This server will not hold a request for so long. By default it holds one as long as it may.
            del self._query["wait"]
            return 0.0
        if not is_temporary(error):
            return None
        if self._was_silent and not has_advanced:  # which has used up the whole timeout
            return None

        is_computing = bool(error.problem.get("job"))
        is_queue_full = error.status == HTTPStatus.TOO_MANY_REQUESTS
        is_memory_taken = "needed_bytes" in error.problem
        is_busy = is_queue_full or is_memory_taken
        if (is_computing or is_busy) and time.monotonic() > self._deadline:
            return None
        if is_computing:
            self._failures_in_a_row = 0
            return _PAUSE_AFTER_WAIT if "wait" in self._query else _PAUSE_WITHOUT_WAIT
        if is_busy:
            return _PAUSE_WHEN_BUSY

        if self._is_confirming():
            return None
        if has_advanced:
            self._failures_in_a_row = 0
        self._failures_in_a_row += 1
        if self._failures_in_a_row > self._patience.retries:
            return None
        return min(_FIRST_RETRY_PAUSE * 2.0 ** (self._failures_in_a_row - 1), _LONGEST_RETRY_PAUSE)

    def _progress_bar(self, **options: Any) -> "tqdm[Any]":
        is_hidden = not self._patience.progress
        return tqdm(delay=_BAR_DELAY, leave=False, miniters=0, disable=is_hidden, **options)


def _show_job(bar: "tqdm[Any]", error: FbmError) -> None:
    """Show the progress of the job that a request waits for, if it waits for one."""
    job = error.problem.get("job")
    if not job:
        return
    # Until the job starts, the server's message says what it is waiting for.
    status = f"job {job['id']} is {job['state']}" if job["progress"] else str(error)
    bar.set_postfix_str(status, refresh=False)
    bar.update(round(100 * job["progress"]) - bar.n)


def _refusal(response: httpx.Response) -> FbmError:
    """Return the error for a response that is no success."""
    response.read()
    try:
        problem = response.json()
        return FbmError(problem["detail"], response.status_code, problem)
    except (ValueError, KeyError, TypeError):
        # This is not fbmserve's own answer. It may be a proxy's.
        status = f"{response.status_code} {response.reason_phrase}"
        message = f"{response.url} answered {status}. Check the URL and the server."
        return FbmError(message, response.status_code)
