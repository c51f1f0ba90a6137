"""Errors as the problem documents of RFC 9457.

Code that knows HTTP raises a `Problem`. The layers below raise their own exceptions, to which
`from_exception` gives a status. The gate sends both kinds.
"""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson
import sqlalchemy as sa
from starlette.responses import Response

from fbmserve.app.http import views
from fbmserve.app.runtime.memory import Busy, TooLarge
from fbmserve.app.runtime.service import Service
from fbmserve.app.runtime.supply import JobFailed, NotReady
from fbmserve.refusal import FbmError
from fbmserve.store.jobs import QueueFull
from fbmserve.store.space import InUse, NoRoom

MEDIA_TYPE = "application/problem+json"
# `curl --retry` and our client wait for this many seconds before they ask again.
RETRY_SOON = {"Retry-After": "2"}


class Problem(Exception):
    """An error that the caller gets to see.

    `detail` names the cause and the remedy. Further keywords become members of the document.
    """

    def __init__(
        self, status: int, detail: str, headers: Mapping[str, str] | None = None, **members: Any
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.headers = headers or {}
        self.members = members

    def response(self, request_id: str) -> Response:
        """Return the problem document as a response to the request with this id."""
        document = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": self.detail,
            **self.members,
        }
        if self.status == HTTPStatus.UNPROCESSABLE_ENTITY:
            document.setdefault("remedies", [])
        document["request_id"] = request_id
        headers = {"Cache-Control": "no-store", **self.headers}
        body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
        return Response(body, self.status, headers, MEDIA_TYPE)


def from_exception(error: Exception, service: Service) -> Problem | None:
    """Return the problem that a caller should see, or None if the error is a bug."""
    match error:
        case Problem():
            return error
        case FbmError():
            return Problem(
                422, str(error), parameter=error.parameter, remedies=error.remedies, **error.details
            )
        case NotReady(job=job, missing=missing):
            headers = RETRY_SOON | views.location(service, job)
            return Problem(503, str(error), headers, job=views.job(service, job), missing=missing)
        case JobFailed(job=job):
            return Problem(
                424, str(error), views.location(service, job), job=views.job(service, job)
            )
        case Busy(needed=needed):
            return Problem(503, str(error), RETRY_SOON, needed_bytes=needed)
        case QueueFull():
            return Problem(429, str(error), RETRY_SOON)
        case InUse():
            return Problem(409, str(error))
        case NoRoom() | TooLarge():
            return Problem(507, str(error))
        case (
            sa.exc.OperationalError()
            | sa.exc.InterfaceError()
            | sa.exc.InternalError()
            | sa.exc.TimeoutError()
        ):
            detail = "The database is unreachable, or its disk is full. Try again; if it lasts, tell the operator."
            return Problem(503, detail, RETRY_SOON)
    return None
