"""The class of every route under /v1, and the parameters that several routes have in common."""

import inspect
import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args, get_origin

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from pydantic import Field

from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.http.reading import read_request
from fbmserve.app.http.sending import Download
from fbmserve.app.runtime.service import Call
from fbmserve.inputs.parameters import limit, where_it_applies
from fbmserve.inputs.request import RequestModel

# The seconds for which a request waits for a matrix or for memory, unless it says otherwise.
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
    """A route whose parameters may be written as people type them.

    FastAPI describes the route from its endpoint's signature as usual, but does not read its input.
    `read_request` does that. An endpoint takes `call`, the parameters of its path as text, and at most one
    `RequestModel`.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        model_name, model = _model_parameter(self.endpoint)

        async def handle(request: Request) -> Response:
            call = _current_call(request)
            # A route with no model reads its input too, so that it refuses any parameter.
            parameters = await read_request(model, request.scope["query_string"], call)
            if isinstance(parameters, Waiting):
                call.memory.seconds = min(parameters.wait, call.service.settings.max_wait)

            arguments = dict(request.path_params)
            if model_name:
                arguments[model_name] = parameters
            response: Response = await self.endpoint(call, **arguments)

            # A download has an ETag, and checks the preconditions itself. Any other answer has none, but
            # it still matches `If-None-Match: *`.
            has_no_etag = not isinstance(response, Download)
            if request.method == "GET" and has_no_etag and not_modified(call.headers, "GET"):
                return Response(status_code=304)
            return response

        return handle


def _model_parameter(endpoint: Callable[..., Any]) -> tuple[str | None, type[RequestModel]]:
    """Return the name and the class of the endpoint's request model, or None and a model with no fields."""
    for name, parameter in inspect.signature(endpoint).parameters.items():
        if get_origin(parameter.annotation) is Annotated:
            annotated_class = get_args(parameter.annotation)[0]
            if issubclass(annotated_class, RequestModel):
                return name, annotated_class
    return None, RequestModel


def operation_id(route: APIRoute) -> str:
    """Return the name that generated clients give to a route's function, such as get_matrices_K."""
    method = min(route.methods or ()).lower()
    path = route.path.removeprefix("/v1")
    return re.sub(r"\W+", "_", method + path).strip("_")
