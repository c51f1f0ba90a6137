"""The routes of the tasks. Each reads a request, runs its task, and sends the answer.

The routes are generated from the tasks. A task has a GET route unless it needs a table, which a
query cannot hold. It has a POST route if it can take one. Each family of matrices has its own path.
"""

from typing import Annotated, Any, ClassVar

from fastapi import Body, Query, Response
from pydantic import BaseModel, create_model

from fbmserve import tasks
from fbmserve.app.http import repeats, schemas
from fbmserve.app.http.download import download
from fbmserve.app.http.negotiation import accepted
from fbmserve.app.http.route import CurrentCall, Waiting
from fbmserve.app.routes import api_router
from fbmserve.app.runtime.host import ServerHost
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.tasks import matrix
from fbmserve.tasks.task import Task, TaskRequest

router = api_router()

# OpenAPI groups the routes by tag. A task that is not listed here has its own name as its tag.
_TAGS = {"matrix": "matrices", "eigenvalues": "errors", "order": "errors"}
_BODY_HELP = " The body may be JSON, a form, or multipart with files."
_BARE_BODY_HELP = " It may also be just the file, with the parameters in the query."


def _add_routes(
    name: str, task: Task[Any], path: str, model: type[TaskRequest], summary: str
) -> None:
    """Add a task's GET route, its POST route, or both."""
    tables = [parameter for parameter in model.model_fields if model.is_table(parameter)]
    needs_table = any(model.model_fields[table].is_required() for table in tables)
    description = task.run.__doc__ or ""

    def add_route(method: str, annotation: Any, summary: str, description: str) -> None:
        router.add_api_route(
            path,
            _endpoint(task, annotation),
            methods=[method],
            summary=summary,
            description=description,
            tags=[_TAGS.get(name, name)],
            response_model=schemas.ANSWERS[name],
        )

    if not needs_table:
        # Pydantic drops an inherited field that is declared again as a class variable.
        without_tables = dict.fromkeys(tables, (ClassVar[None], None))
        query_model = _with_wait(model.__name__, model, **without_tables)
        add_route("GET", Annotated[query_model, Query()], summary, description)

    if tables:
        model_name = model.__name__
        if not needs_table:  # the GET route has taken the plain name and summary
            model_name = f"{name.title()}Body"
            summary += ", from a body"
        description += _BODY_HELP
        if model.bare_body:
            description += _BARE_BODY_HELP
        body_model = _with_wait(model_name, model)
        add_route("POST", Annotated[body_model, Body()], summary, description)


def _with_wait(name: str, model: type[TaskRequest], **fields: Any) -> type[BaseModel]:
    """Return a subclass of a task's model that has the server's parameter `wait`, and these fields."""
    subclass: type[BaseModel] = create_model(name, __base__=(model, Waiting), **fields)
    return subclass


def _endpoint(task: Task[Any], annotation: Any) -> Any:
    """Return an endpoint that runs the task. FastAPI finds the request's model in `annotation`."""

    async def endpoint(call: CurrentCall, parameters: annotation) -> Response:
        request: Any = parameters  # mypy cannot follow an annotation that is made at run time
        accept = call.headers.get(b"accept", b"")
        rendering = request.rendering(request.format or accepted(accept, request.formats))

        host = ServerHost(call, request.wait)
        answer = await task.run(request, host, rendering.format)

        matrices = tuple(host.used)
        repeats.remember(call, answer, rendering, matrices)
        return await download(call, answer, rendering, matrices)

    return endpoint


def _add_all_routes() -> None:
    for family in FAMILIES.values():
        path = f"/v1/matrices/{family.name}"
        _add_routes("matrix", matrix.TASK, path, matrix.request_for(family), family.title)
    for name, summary in tasks.SUMMARIES.items():
        task = tasks.load(name)
        if task is not matrix.TASK:
            _add_routes(name, task, f"/v1/{name}", task.request, summary)


_add_all_routes()
