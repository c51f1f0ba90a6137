"""Put the FastAPI application together.

From the outside in, a request passes CORS if that is enabled, then the gate, and then the router.
"""

import asyncio
import difflib
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from fbmserve import CITATION, __version__
from fbmserve.app import openapi
from fbmserve.app.http.gate import Gate
from fbmserve.app.http.origins import allowed_origins
from fbmserve.app.http.problems import Problem
from fbmserve.app.routes import catalog, jobs, page, status, tasks
from fbmserve.app.runtime.service import Service
from fbmserve.refusal import shown

_DESCRIPTION = f"""This server gives the matrices that expand fractional Brownian motion (fBm) in Legendre
polynomials, and the exact errors of that expansion. It also samples paths, noise and fields, and estimates
the Hurst index H of your data.

A matrix that is not stored yet is computed while you wait. If that takes longer than `wait` seconds, the
response has the status 503 and the header `Retry-After`. The computation goes on, so repeat the request.
`curl -f --retry 20` does that for you.

The method is from {CITATION}"""

# A browser hides a response header from another site's page unless it is listed here.
_EXPOSED_HEADERS = (
    "Content-Disposition Content-Range ETag Location Retry-After X-Request-Id "
    "Fbm-Seed Fbm-Shape Fbm-Horizon Fbm-Points Fbm-Error Fbm-Relative-Error Fbm-Increment-Variance-Ratio "
    "Fbm-Variance-Ratio Fbm-Area-Variance-Ratio Fbm-Start Fbm-Exact-Start Fbm-Exact-Horizon Fbm-Warning "
    "Fbm-Remedies Fbm-Dt Fbm-Sigma Fbm-Level Fbm-Spacing Fbm-Reading Fbm-Title Fbm-Beta Fbm-Corner "
    "Fbm-Ar Fbm-Ma"
)
# No route is this long, and comparing a longer path with the routes would only take time.
_MAX_COMPARED_PATH_LENGTH = 60
# A route is suggested only if it is this similar, on a scale from 0 to 1. This is difflib's own default.
_MIN_SIMILARITY = 0.6


def create_app(service: Service) -> FastAPI:
    """Return the application of one API process."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        flushing = asyncio.create_task(service.usage.keep_flushing())
        yield
        flushing.cancel()

    app = FastAPIOffline(
        title="fbmserve",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        redirect_slashes=False,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )
    app.state.service = service
    for module in (tasks, jobs, catalog, status, page):
        app.include_router(module.router)
    app.include_router(status.scraped)
    app.add_exception_handler(HTTPException, _no_such_route)
    app.add_middleware(Gate, service=service)
    if origins := allowed_origins(service.settings):
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=_EXPOSED_HEADERS.split(),
        )

    describe = partial(openapi.describe, app.openapi, service.settings)
    app.openapi = cache(describe)  # type: ignore[method-assign]
    return app


async def _no_such_route(request: Request, error: Exception) -> Response:
    """Turn the router's refusals into problems, for the gate to send."""
    assert isinstance(error, HTTPException)
    path = request.scope["path"].removeprefix(request.app.state.service.settings.root_path)
    if error.status_code == 405:
        methods = _allowed_methods(request.app, path)
        method = request.scope["fbmserve"].method
        allowed = ", ".join(methods)
        detail = f"{shown(path)} does not take {shown(method)}. Use {allowed}."
        raise Problem(405, detail, {"Allow": allowed.replace("GET", "GET, HEAD")})

    nearest = _most_similar_path(request.app, path)
    hint = f" Did you mean {nearest}?" if nearest else ""
    detail = f"There is nothing at {shown(path)}.{hint} /docs lists the routes."
    raise Problem(error.status_code, detail)


def _most_similar_path(app: FastAPI, path: str) -> str | None:
    """Return the path of the route that was probably meant, or None if no route is similar.

    Among equally similar routes, the one that is declared first wins. So /v1/matrix leads to the matrix K.
    `difflib.get_close_matches` would choose the last in alphabetical order.
    """

    def similarity(known_path: str) -> float:
        return difflib.SequenceMatcher(None, known_path, path[:_MAX_COMPARED_PATH_LENGTH]).ratio()

    nearest: str = max(app.openapi()["paths"], key=similarity)
    return nearest if similarity(nearest) >= _MIN_SIMILARITY else None


def _allowed_methods(app: FastAPI, path: str) -> list[str]:
    """Return the methods of all routes at a path. The router names only those of the first."""
    described: set[str] = set()
    for template, operations in app.openapi()["paths"].items():
        pattern = re.sub(r"\{\w+\}", "[^/]+", template)
        if re.fullmatch(pattern, path):
            described.update(operations)
    methods = [method for method in ("GET", "POST", "PUT", "DELETE") if method.lower() in described]
    return methods or ["GET"]  # OpenAPI leaves out only the pages, their files and the metrics
