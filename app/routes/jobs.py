"""/v1/jobs: queue a matrix without waiting for it, follow jobs, and cancel them."""

from dataclasses import replace

from fastapi import APIRouter, Response

from app import parameters, schemas, threads, views
from app.parameters import BY_DOMAIN, LIMIT, OFFSET, H, L
from app.problems import Problem
from app.query import Query
from app.routes import json_response, matrices, not_found, path_id, route
from app.service import Call
from fbmserve.numerics.families import FAMILIES, Family
from fbmserve.store import jobs

router = APIRouter(tags=["jobs"])

NAME = parameters.choice("name", "The matrix. Default K.", FAMILIES)
STATE = replace(parameters.choice("state", "Only jobs in these states.", jobs.STATES), many=True)


def named_family(query: Query) -> Family:
    family = FAMILIES[query.get(NAME, "K")]
    for domain, parameter in BY_DOMAIN.items():
        if domain != family.domain:
            query.refuse(parameter, f"name={family.name} takes {family.domain.symbol} instead")
    return family


@route(
    router,
    "POST",
    "/v1/jobs",
    "Queue a matrix",
    schemas.Job,
    [NAME, *BY_DOMAIN.values(), *matrices.SELECTION],
    [NAME, H, L],
    (202, 200),
)
async def submit(call: Call) -> Response:
    """Takes the parameters of a matrix. The answer is 202 with the job, or 200 if the matrix is stored."""
    service, spec = call.service, matrices.select(call.query, named_family(call.query)).needs
    job = await threads.run(jobs.submit, service.database, spec, call.caller.name, service.settings)
    location = {"Location": service.url(f"/v1/jobs/{job.id}")}
    return json_response(views.job(service, job), 202 if job.active else 200, location)


@route(router, "GET", "/v1/jobs", "List jobs", schemas.Jobs, [STATE, LIMIT, OFFSET])
async def listing(call: Call) -> Response:
    """Newest first."""
    service, states = call.service, call.query.many(STATE, 100)
    limit, offset = call.query.get(LIMIT, 100), call.query.get(OFFSET, 0)
    found, total = await threads.run(jobs.listing, service.database, states or jobs.STATES, limit, offset)
    page = views.page(service, "/v1/jobs", limit, offset, total, state=states)
    return json_response({"jobs": [views.job(service, job) for job in found], **page})


@route(router, "GET", "/v1/jobs/{id}", "One job", schemas.Job)
async def show(call: Call) -> Response:
    """Its state, its progress from 0 to 1, and the reason if it failed."""
    return json_response(views.job(call.service, await _find(call)))


@route(router, "DELETE", "/v1/jobs/{id}", "Cancel a job", schemas.Job)
async def cancel(call: Call) -> Response:
    """Those who wait for it get 424. Cancelling someone else's job needs an admin key."""
    job = await _find(call)
    if job.caller != call.caller.name:
        call.caller.require_admin("Cancelling someone else's job")
    await threads.run(jobs.cancel, call.service.database, job.id)
    job = await _find(call)
    if job.state != "cancelled":
        raise Problem(409, f"Job {job.id} has already ended as {job.state}, so there is nothing to cancel.")
    return json_response(views.job(call.service, job))


async def _find(call: Call) -> jobs.Job:
    for job in (await threads.run(jobs.get, call.service.database, [path_id(call)])).values():
        return job
    raise not_found(call, "job", "/v1/jobs")
