"""Carry one request through: wait out a miss, retry what may pass, and resume a broken download."""

import time
from dataclasses import dataclass
from typing import IO, Any

import httpx
from tqdm.auto import tqdm

from fbmserve_client.results import FbmError

_PASSING = (429, 502, 503, 504)


@dataclass(frozen=True)
class Transfer:
    http: httpx.Client
    timeout: float
    retries: int
    progress: bool

    def run(
        self,
        method: str,
        path: str,
        sink: IO[bytes],
        query: dict[str, Any],
        known: str | None = None,
        **options: Any,
    ) -> httpx.Response:
        """Write the body to `sink`. With the ETag of a `known` copy, the answer may be 304 instead."""
        deadline, failures = time.monotonic() + self.timeout, 0
        resumable: str | None = None  # the ETag of what the sink holds
        with self._bar(
            total=100, desc="Computing", bar_format="{l_bar}{bar}| {elapsed}{postfix}"
        ) as bar:
            while True:
                headers, had = {"If-None-Match": known} if known else {}, sink.tell()
                if resumable and had:
                    headers = {"Range": f"bytes={had}-", "If-Range": resumable}
                try:
                    with self.http.stream(
                        method, path, params=query, headers=headers, **options
                    ) as response:
                        if response.status_code == 304:
                            return response
                        if response.is_success:
                            bar.close()
                            resumable = response.headers.get("etag")
                            self._receive(response, sink)
                            return response
                        error = _refusal(response)
                except httpx.TransportError as cause:
                    error = FbmError(
                        f"Cannot reach {self.http.base_url}: {cause}. Check the URL and the server."
                    )

                if error.problem.get("parameter") == "wait" and "wait" in query:
                    # This server allows less. Its own default is then the most that it allows.
                    query = {name: value for name, value in query.items() if name != "wait"}
                    continue
                job = error.problem.get("job")
                queueing = error.status == 429 or "needed_bytes" in error.problem
                out_of_time = (job or queueing) and time.monotonic() > deadline
                if error.status not in (None, *_PASSING) or out_of_time:
                    raise error
                if job:  # the server has done the waiting
                    bar.set_postfix_str(
                        f"job {job['id']} is {job['state']}" if job["progress"] else str(error),
                        False,
                    )
                    bar.update(round(100 * job["progress"]) - bar.n)
                    failures, pause = 0, 0.05 if "wait" in query else 0.25
                elif queueing:
                    pause = 2.0
                else:
                    failures = 1 if resumable and sink.tell() > had else failures + 1
                    if failures > self.retries:
                        raise error
                    pause = min(0.25 * 2**failures, 10)
                time.sleep(pause)

    def _receive(self, response: httpx.Response, sink: IO[bytes]) -> None:
        if response.status_code != 206:
            sink.seek(0)
            sink.truncate()
        total = sink.tell() + int(response.headers.get("content-length", 0))
        with self._bar(
            total=total or None, initial=sink.tell(), desc="Downloading", unit="B", unit_scale=True
        ) as bar:
            for piece in response.iter_bytes():
                bar.update(sink.write(piece))

    def _bar(self, **options: Any) -> "tqdm[Any]":
        """It appears only once something has taken a while."""
        return tqdm(delay=0.5, leave=False, miniters=0, disable=not self.progress, **options)


def keep_method(response: httpx.Response) -> None:
    """A response hook. After 301 or 302, httpx would repeat a POST as a GET without its body, as browsers do."""
    if response.status_code in (301, 302):
        response.status_code = 307


def _refusal(response: httpx.Response) -> FbmError:
    response.read()
    try:
        problem = response.json()
        return FbmError(problem["detail"], response.status_code, problem)
    except (ValueError, KeyError, TypeError):  # not fbmserve's own answer: a proxy's, perhaps
        status = f"{response.status_code} {response.reason_phrase}"
        return FbmError(
            f"{response.url} answered {status}. Check the URL and the server.", response.status_code
        )
