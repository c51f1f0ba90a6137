"""/v1/jobs: queue a matrix without waiting for it, follow jobs, and cancel them."""

from typing import Annotated

from fastapi import Body, Query, Response
from pydantic import ConfigDict, Field

from fbmserve.app.http import schemas, views
from fbmserve.app.http.access import require_admin
from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.http.problems import Problem
from fbmserve.app.http.route import CurrentCall, Page
from fbmserve.app.routes import Id, api_router, json_response, not_found, parse_id
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.service import Call
from fbmserve.inputs.parameters import one_of
from fbmserve.store import jobs
from fbmserve.tasks.matrix import NamedWindow

router = api_router("jobs")


class JobRequest(NamedWindow):
    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "K", "H": 0.7, "L": 64}]})


class JobsRequest(Page):
    state: list[Annotated[str, one_of(jobs.STATES)]] = Field(
        default_factory=list, max_length=100, description="List only the jobs in these states."
    )


@router.post(
    "/v1/jobs",
    summary="Queue a matrix",
    status_code=202,
    response_model=schemas.Job,
    responses={200: {"model": schemas.Job}},
)
async def submit(call: CurrentCall, request: Annotated[JobRequest, Body()]) -> Response:
    """Start computing a matrix, without waiting for it.

    The body holds the parameters of the matrix, and the response describes the job. The status is 202,
    or 200 if the matrix is already stored.
    """
    service = call.service
    spec = request.select(request.family, service.settings).needs
    not_modified(call.headers, call.method)
    job = await threads.run(jobs.submit, service.database, spec, call.caller.name, service.settings)
    status = 202 if job.active else 200
    return json_response(views.job(service, job), status, views.location(service, job))


@router.get("/v1/jobs", summary="List jobs", response_model=schemas.Jobs)
async def listing(call: CurrentCall, request: Annotated[JobsRequest, Query()]) -> Response:
    """List the jobs, with the newest first."""
    service = call.service
    states = request.state or jobs.STATES
    records, total = await threads.run(
        jobs.listing, service.database, states, request.limit, request.offset
    )
    page = views.page(
        service, "/v1/jobs", request.limit, request.offset, total, state=request.state
    )
    return json_response({"jobs": [views.job(service, job) for job in records], **page})


@router.get("/v1/jobs/{id}", summary="One job", response_model=schemas.Job)
async def show(call: CurrentCall, id: Id) -> Response:
    """Return a job's state, its progress from 0 to 1, and the reason if it has failed or is waiting."""
    return json_response(views.job(call.service, await _find(call, id)))


@router.delete("/v1/jobs/{id}", summary="Cancel a job", response_model=schemas.Job)
async def cancel(call: CurrentCall, id: Id) -> Response:
    """Cancel a job. Requests that are waiting for it get the status 424.

    Cancelling someone else's job needs an admin key.
    """
    job = await _find(call, id)
    if job.caller != call.caller.name:
        require_admin(call.caller, "Cancelling someone else's job")
    not_modified(call.headers, call.method)
    await threads.run(jobs.cancel, call.service.database, job.id)
    job = await _find(call, id)
    if job.state != "cancelled":
        raise Problem(
            409, f"Job {job.id} has already ended as {job.state}, so there is nothing to cancel."
        )
    return json_response(views.job(call.service, job))


async def _find(call: Call, id: str) -> jobs.JobRecord:
    """Return the job with this id, or raise 404."""
    job_id = parse_id(id)
    jobs_by_id = await threads.run(jobs.get, call.service.database, [job_id])
    if job_id not in jobs_by_id:
        raise not_found(id, "job", "/v1/jobs")
    return jobs_by_id[job_id]
