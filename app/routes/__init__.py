"""The routes. `tasks` has those of the science, and the others are the server's own.

The docstring of an endpoint is its description in /openapi.json, where it follows the summary.
"""

import re
from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Response
from pydantic import WithJsonSchema

from fbmserve.app.http.problems import Problem
from fbmserve.app.http.route import TolerantRoute, operation_id
from fbmserve.refusal import shown

# An id is read as text, so that one that is not a number gets 404 as any unknown id does.
Id = Annotated[str, WithJsonSchema({"type": "integer", "examples": [1]}), Path()]
# Any number of up to 18 digits fits the database's 64-bit integers.
_VALID_ID = re.compile(r"[0-9]{1,18}")


def api_router(*tags: str) -> APIRouter:
    """Return a router whose routes read their parameters as people type them."""
    return APIRouter(
        tags=list(tags), route_class=TolerantRoute, generate_unique_id_function=operation_id
    )


def json_response(
    document: object, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    """Return a JSON response that must not be cached."""
    body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    return Response(
        body, status, {"Cache-Control": "no-store", **(headers or {})}, "application/json"
    )


def not_found(id: str, thing: str, listing: str) -> Problem:
    """Return the 404 for an unknown id. `listing` is the path that lists such things."""
    return Problem(404, f"There is no {thing} {shown(id)}. {listing} lists those that exist.")


def parse_id(id: str) -> int:
    """Return the id in a path as a number. An invalid id gives 0, which no row has."""
    return int(id) if _VALID_ID.fullmatch(id) else 0
