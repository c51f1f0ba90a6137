"""The routes of the tasks. Each reads a request, runs its task, and sends the answer."""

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

_TAGS = {"matrix": "matrices", "eigenvalues": "errors", "order": "errors"}
_BODY_HELP = " The body may be JSON, a form, or multipart with files."


def _add(name: str, task: Task[Any], path: str, request: type[TaskRequest], summary: str) -> None:
    """By GET unless it needs a table, and by POST if it takes one."""
    tables = list(filter(request.is_table, request.model_fields))
    needs_table = any(request.model_fields[table].is_required() for table in tables)
    help, about = (
        task.run.__doc__ or "",
        {"tags": [_TAGS.get(name, name)], "response_model": schemas.ANSWERS[name]},
    )
    if not needs_table:
        model = _waiting(request.__name__, request, **dict.fromkeys(tables, (ClassVar[None], None)))
        router.get(path, summary=summary, description=help, **about)(
            _endpoint(task, Annotated[model, Query()])
        )
    if tables:
        model = _waiting(request.__name__ if needs_table else f"{name.title()}Body", request)
        help += (
            _BODY_HELP
            + " It may also be just the file, with the parameters in the query."
            * bool(request.bare_body)
        )
        summary += ", from a body" * (not needs_table)
        router.post(path, summary=summary, description=help, **about)(
            _endpoint(task, Annotated[model, Body()])
        )


def _waiting(name: str, request: type[TaskRequest], **changes: Any) -> type[BaseModel]:
    model: type[BaseModel] = create_model(name, __base__=(request, Waiting), **changes)
    return model


def _endpoint(task: Task[Any], model: Any) -> Any:
    async def endpoint(call: CurrentCall, asked: model) -> Response:
        request: Any = asked
        rendering = request.rendering(
            request.format or accepted(call.headers.get(b"accept", b""), request.formats)
        )
        answer = await task.run(request, host := ServerHost(call, request.wait), rendering.format)
        repeats.keep(call, answer, rendering, tuple(host.used))
        return await download(call, answer, rendering, tuple(host.used))

    return endpoint


for _family in FAMILIES.values():
    _add(
        "matrix",
        matrix.TASK,
        f"/v1/matrices/{_family.name}",
        matrix.request_for(_family),
        _family.title,
    )
for _name, _summary in tasks.SUMMARIES.items():
    if (_task := tasks.load(_name)) is not matrix.TASK:
        _add(_name, _task, f"/v1/{_name}", _task.request, _summary)
