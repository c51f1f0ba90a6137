"""FastAPI's routes, with our own adapter between a request and its model."""

import inspect
import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args, get_origin

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from pydantic import Field

from fbmserve.app.http import body
from fbmserve.app.http.body import form_pairs
from fbmserve.app.http.download import Download
from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.service import Call
from fbmserve.inputs.parameters import limit, where_it_applies
from fbmserve.inputs.request import RequestModel
from fbmserve.tables.readers import footprint

_BRIEF = 2**10  # bytes of input that take no time worth a thread
DEFAULT_WAIT = 30


class Waiting(RequestModel):
    wait: Annotated[float, Field(ge=0, examples=[30]), limit("max_wait")] = where_it_applies(
        DEFAULT_WAIT,
        "The number of seconds for which the server holds the request while it computes a missing matrix, "
        "or while it waits for free memory.",
        written=f"{DEFAULT_WAIT}, or the server's limit if that is less",
    )


class Page(RequestModel):
    limit: int = Field(
        100, ge=1, le=1000, description="The largest number of entries to return.", examples=[100]
    )
    offset: int = Field(
        0, ge=0, le=2**31 - 1, description="The number of entries to skip.", examples=[0]
    )


def _current_call(request: Request) -> Call:
    call: Call = request.scope["fbmserve"]
    return call


CurrentCall = Annotated[Call, Depends(_current_call)]


class TolerantRoute(APIRoute):
    """FastAPI describes such a route from its endpoint's signature, as usual. But it reads no input for it.

    An endpoint takes `call`, the parameters of its path as text, and at most one RequestModel.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        signature = inspect.signature(self.endpoint).parameters
        kinds = {
            name: get_args(p.annotation)[0]
            for name, p in signature.items()
            if get_origin(p.annotation)
        }
        models = {name: kind for name, kind in kinds.items() if issubclass(kind, RequestModel)}
        name, model = next(iter(models.items()), ("", RequestModel))

        async def handle(request: Request) -> Response:
            call = _current_call(request)
            asked = await _read(model, request.scope["query_string"], call)
            response: Response = await self.endpoint(
                call, **request.path_params, **({name: asked} if name else {})
            )
            if (
                request.method == "GET"
                and not isinstance(response, Download)
                and not_modified(call.headers, "GET")
            ):
                return Response(status_code=304)
            return response

        return handle


def operation_id(route: APIRoute) -> str:
    """Generated clients name their functions by it: get_matrices_K, post_jobs."""
    return re.sub(
        r"\W+", "_", min(route.methods or ()).lower() + route.path.removeprefix("/v1")
    ).strip("_")


async def _read(model: type[RequestModel], query: bytes, call: Call) -> RequestModel:
    limits, memory = call.service.settings, call.memory
    pairs = form_pairs(query)
    if call.body:
        # What a packed body holds shows only once it is unpacked, and what its parts hold only once it is parsed.
        if body.may_be_packed(call.body, call.headers):
            await memory.hold("input", 4 * limits.max_body_bytes)
        pool = threads.BULK if len(call.body) > _BRIEF or memory.reserved else threads.LIGHT
        content = await threads.run(
            body.unpacked, call.body, call.headers, limits.max_body_bytes, pool=pool
        )
        await memory.hold(
            "text", text := await threads.run(footprint, content, limits.max_body_bytes, pool=pool)
        )
        pairs += await threads.run(
            body.body_pairs,
            content,
            call.headers,
            limits.max_body_bytes,
            model.bare_body,
            model.model_fields,
            pool=pool,
        )
        if files := [
            value for _, value in pairs if isinstance(value, bytes) and value is not content
        ]:
            await memory.hold(
                "text",
                max(text, await threads.run(_footprint, files, limits.max_body_bytes, pool=pool)),
            )
        await memory.hold("input", 2 * len(call.body))
    brief = not call.body and len(query) <= _BRIEF
    asked = (
        model.read(pairs, limits)
        if brief
        else await threads.run(model.read, pairs, limits, pool=threads.pool_for(memory))
    )
    if isinstance(asked, Waiting):
        memory.seconds = min(asked.wait, limits.max_wait)
    return asked


def _footprint(files: list[bytes], room: int) -> int:
    return sum(footprint(file, room) for file in files)
