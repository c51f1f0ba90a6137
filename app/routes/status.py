"""The routes that describe the server and its health: /v1/about, /healthz, /readyz and /metrics."""

import platform
from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from fbmserve import CITATION, __version__, numerics
from fbmserve.app.http import schemas
from fbmserve.app.http.problems import RETRY_SOON, Problem
from fbmserve.app.http.route import CurrentCall
from fbmserve.app.routes import api_router, json_response
from fbmserve.app.runtime import threads
from fbmserve.formats import FORMATS
from fbmserve.limits import Limits
from fbmserve.native import loader
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.numerics.processes import PROCESSES
from fbmserve.store import runs
from fbmserve.tasks.paths.methods import METHODS, serving

router = api_router("status")
# Prometheus may add parameters of its own, which a plain route lets pass.
scraped = APIRouter(include_in_schema=False)


@router.get("/v1/about", summary="Versions, limits and the citation", response_model=schemas.About)
async def about(call: CurrentCall) -> Response:
    """Describe this server, including the matrices, methods, processes and formats that it offers."""
    return json_response(
        {
            "name": "fbmserve",
            "version": __version__,
            "versions": _versions(),
            "cpu": loader.library().code_path,
            "citation": CITATION,
            "limits": call.service.settings.model_dump(include=set(Limits.model_fields)),
            "matrices": {
                name: {
                    "title": family.title,
                    "parameter": family.domain.symbol,
                    "range": str(family.domain),
                }
                for name, family in FAMILIES.items()
            },
            "methods": list(METHODS),
            "processes": {
                name: {"methods": serving(process), "options": process.defaults}
                for name, process in PROCESSES.items()
            },
            "options": {
                option.name: {"help": option.help, "example": option.example}
                for process in PROCESSES.values()
                for option in process.options
            },
            "unused_parameters": {name: method.unused for name, method in METHODS.items()},
            "formats": list(FORMATS),
        }
    )


@router.get("/healthz", summary="Is the API alive?", response_model=schemas.Status)
async def healthz(call: CurrentCall) -> Response:
    """Return the status 200 as long as the API process is running. The database is not checked."""
    return json_response({"status": "ok"})


@router.get("/readyz", summary="Can a new matrix be computed?", response_model=schemas.Status)
async def readyz(call: CurrentCall) -> Response:
    """Return the status 200 if the database answers and a worker is alive, and 503 otherwise."""
    workers = await threads.run(runs.live_workers, call.service.database)
    if not workers:
        detail = "No worker is alive, so only stored matrices can be served. Start one with `fbmserve worker`."
        raise Problem(503, detail, RETRY_SOON)
    return json_response({"status": "ready", "workers": len(workers)})


@scraped.get("/metrics")
async def metrics(request: Request) -> Response:
    text = await threads.run(generate_latest, request.app.state.service.metrics)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@cache
def _versions() -> dict[str, str]:
    """Return the versions of this package, of Python and of the numerical libraries."""
    versions = {
        "fbmserve": __version__,
        "numerics": str(numerics.VERSION),
        "python": platform.python_version(),
    }
    libraries = {name: version(name) for name in ("numpy", "scipy", "mpmath", "gmpy2")}
    # Release 0.3.0 had this field, so programs that read it must still find it.
    return versions | libraries | {"numba": "not used"}
