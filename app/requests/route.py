"""FastAPI's routes, with our own adapter between a request and its model."""

import inspect
import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args, get_origin

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute

from app.requests.adapter import RequestModel
from app.requests.body import body_pairs, form_pairs
from app.responses.download import Download
from app.responses.preconditions import not_modified
from app.runtime import threads
from app.runtime.service import Call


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
        kinds = {name: get_args(p.annotation)[0] for name, p in signature.items() if get_origin(p.annotation)}
        models = {name: kind for name, kind in kinds.items() if issubclass(kind, RequestModel)}
        name, model = next(iter(models.items()), ("", RequestModel))

        async def handle(request: Request) -> Response:
            call = _current_call(request)
            query = request.scope["query_string"]
            if call.body or len(query) > 2**10:
                asked = await threads.run(_read, model, query, call, pool=threads.pool_for(len(call.body)))
            else:
                asked = _read(model, query, call)
            response: Response = await self.endpoint(call, **request.path_params, **({name: asked} if name else {}))
            if request.method == "GET" and not isinstance(response, Download) and not_modified(call.headers, "GET"):
                return Response(status_code=304)
            return response

        return handle


def operation_id(route: APIRoute) -> str:
    """Generated clients name their functions by it: get_matrices_K, post_jobs."""
    return re.sub(r"\W+", "_", min(route.methods or ()).lower() + route.path.removeprefix("/v1")).strip("_")


def _read(model: type[RequestModel], query: bytes, call: Call) -> RequestModel:
    limits = call.service.settings
    from_body = body_pairs(call.body, call.headers, limits.max_body_bytes) if call.body else []
    return model.read(form_pairs(query) + from_body, limits)
