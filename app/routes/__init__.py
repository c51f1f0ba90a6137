"""The routes, a module for each resource. One declaration gives a route its parsing and its OpenAPI entry."""

import inspect
import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from app import problems, threads
from app.access import Caller
from app.formats import FORMATS
from app.parameters import WAIT
from app.problems import Problem, shown
from app.query import Parameter, Query, body_pairs, form_pairs
from app.service import Call

Handler = Callable[[Call], Awaitable[Response]]

_NOBODY = Caller("nobody", admin=False)


def route(
    router: APIRouter,
    method: str,
    path: str,
    summary: str,
    answer: type[BaseModel],
    parameters: Sequence[Parameter[Any]] = (),
    required: Sequence[Parameter[Any]] = (),
    statuses: Sequence[int] = (200,),
) -> Callable[[Handler], Handler]:
    """The handler's docstring is the route's description. A GET route answers HEAD too."""

    def register(handler: Handler) -> Handler:
        async def endpoint(request: Request) -> Response:
            service = request.app.state.service
            caller, headers, body, cache_key = request.scope["fbmserve"]
            pairs = form_pairs(request.scope["query_string"])
            if body:
                pairs += await threads.run(body_pairs, body, pool=threads.pool_for(len(body)))
            query = Query(pairs, parameters, service.settings)
            query.get(WAIT, None)  # a bad value is refused even where nothing has to wait
            return await handler(Call(service, caller or _NOBODY, query, headers, request.path_params, cache_key))

        router.add_api_route(
            path,
            endpoint,
            methods=[method],
            summary=summary,
            description=inspect.getdoc(handler),
            operation_id=re.sub(r"\W+", "_", method.lower() + path.removeprefix("/v1")).strip("_"),
            status_code=statuses[0],
            responses=_responses(answer, parameters, statuses),
            openapi_extra=_inputs(method, path, parameters, required),
        )
        unlisted = {"HEAD", method} if method == "GET" else {method}
        for spelling in {path, path.lower()}:
            router.add_api_route(spelling, endpoint, methods=unlisted, include_in_schema=False)
        return handler

    return register


def json_response(document: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    return Response(body, status, {"Cache-Control": "no-store", **(headers or {})}, "application/json")


def not_found(call: Call, thing: str, listing: str) -> Problem:
    return Problem(404, f"There is no {thing} {shown(call.path['id'])}. {listing} lists those that exist.")


def path_id(call: Call) -> int:
    """The id in the path, or 0, which nothing has."""
    return int(call.path["id"]) if re.fullmatch(r"[0-9]{1,18}", call.path["id"]) else 0


def _responses(
    answer: type[BaseModel], parameters: Sequence[Parameter[Any]], statuses: Sequence[int]
) -> dict[int | str, dict[str, Any]]:
    names: list[str] = next((parameter.schema["enum"] for parameter in parameters if parameter.name == "format"), [])
    content: dict[str, Any] = {FORMATS[name].media_type: {} for name in names if name != "json"}
    success = {"model": answer, "content": content}
    problem = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    failure = {"description": "A problem document, whose detail names the cause and the remedy.", "content": problem}
    return {**dict.fromkeys(statuses, success), "4XX": failure, "5XX": failure}


def _inputs(
    method: str, path: str, parameters: Sequence[Parameter[Any]], required: Sequence[Parameter[Any]]
) -> dict[str, Any]:
    def schema(parameter: Parameter[Any]) -> dict[str, Any]:
        return {"type": "array", "items": parameter.schema} if parameter.many else parameter.schema

    extra: dict[str, Any] = {"security": [{}, {"key": []}]} if path.startswith("/v1") else {}
    if method == "POST":
        properties = {p.name: {**schema(p), "description": p.help} for p in parameters}
        body = {"type": "object", "properties": properties, "additionalProperties": False}
        example = {p.name: p.example for p in required}
        return extra | {"requestBody": {"content": {"application/json": {"schema": body, "example": example}}}}
    # Swagger UI sends every example, so optional parameters, which may exclude each other, only tell theirs.
    entries = [
        {"name": p.name, "in": "query", "schema": schema(p)}
        | (
            {"description": p.help, "required": True, "example": p.example}
            if p in required
            else {"description": f"{p.help} Example: {p.example}."}
        )
        for p in parameters
    ]
    if "{id}" in path:
        entries.append({"name": "id", "in": "path", "required": True, "schema": {"type": "integer"}, "example": 1})
    return extra | {"parameters": entries}
