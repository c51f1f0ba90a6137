"""The routes. `tasks` has those of the science, and the others are the server's own."""

import re
from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Response
from pydantic import WithJsonSchema

from fbmserve.app.http.problems import Problem
from fbmserve.app.http.route import TolerantRoute, operation_id
from fbmserve.refusal import shown

# Text, since a path with any other id names nothing, and gets 404.
Id = Annotated[str, WithJsonSchema({"type": "integer", "examples": [1]}), Path()]


def api_router(*tags: str) -> APIRouter:
    return APIRouter(
        tags=list(tags), route_class=TolerantRoute, generate_unique_id_function=operation_id
    )


def json_response(
    document: object, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    return Response(
        body, status, {"Cache-Control": "no-store", **(headers or {})}, "application/json"
    )


def not_found(id: str, thing: str, listing: str) -> Problem:
    return Problem(404, f"There is no {thing} {shown(id)}. {listing} lists those that exist.")


def number(id: str) -> int:
    """The id in a path, or 0, which nothing has."""
    return int(id) if re.fullmatch(r"[0-9]{1,18}", id) else 0
