"""What this server is, and how it is doing."""

import platform
from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app import schemas, threads
from app.formats import FORMATS
from app.problems import RETRY_SOON, Problem
from app.routes import json_response, route
from app.service import Call
from fbmserve import CITATION, __version__, numerics
from fbmserve.numerics.families import FAMILIES
from fbmserve.numerics.methods import POLYNOMIAL_METHODS
from fbmserve.numerics.paths.processes import GRID, PROCESSES
from fbmserve.settings import Limits
from fbmserve.store import runs

router = APIRouter(tags=["status"])


@route(router, "GET", "/v1/about", "Versions, limits and the citation", schemas.About)
async def about(call: Call) -> Response:
    """Also what is on offer: matrices, methods, processes and formats."""
    return json_response(
        {
            "name": "fbmserve",
            "version": __version__,
            "versions": _versions(),
            "citation": CITATION,
            "limits": call.service.settings.model_dump(include=set(Limits.model_fields)),
            "matrices": {
                name: {"title": family.title, "parameter": family.domain.symbol, "range": str(family.domain)}
                for name, family in FAMILIES.items()
            },
            "methods": [*POLYNOMIAL_METHODS, GRID],
            "processes": {name: {"methods": p.methods, "options": p.defaults} for name, p in PROCESSES.items()},
            "formats": list(FORMATS),
        }
    )


@route(router, "GET", "/healthz", "Is the API alive?", schemas.Status)
async def healthz(call: Call) -> Response:
    """It asks nothing of the database."""
    return json_response({"status": "ok"})


@route(router, "GET", "/readyz", "Can a miss be served?", schemas.Status)
async def readyz(call: Call) -> Response:
    """503 unless the database answers and a worker is alive."""
    workers = await threads.run(runs.live_workers, call.service.database)
    if not workers:
        detail = "No worker is alive, so only stored matrices can be served. Start one with `fbmserve worker`."
        raise Problem(503, detail, RETRY_SOON)
    return json_response({"status": "ready", "workers": len(workers)})


@router.get("/metrics", include_in_schema=False)
async def metrics(request: Request) -> Response:
    text = await threads.run(generate_latest, request.app.state.service.metrics.registry)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@cache
def _versions() -> dict[str, str]:
    own = {"fbmserve": __version__, "numerics": str(numerics.VERSION), "python": platform.python_version()}
    return own | {name: version(name) for name in ("numpy", "scipy", "numba", "mpmath", "gmpy2")}
