"""Put the FastAPI application together."""

import asyncio
import difflib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from app import schemas
from app.gate import Gate
from app.problems import Problem, shown
from app.routes import catalog, errors, jobs, matrices, order, page, paths, status
from app.service import Service
from fbmserve import CITATION, __version__

_DESCRIPTION = f"""Fractional Brownian motion in Legendre polynomials: matrices, exact errors and paths.

A matrix that is not stored is computed while you wait. Past `wait` the answer is 503 with `Retry-After`,
so use `curl -f --retry 20`.

The method is from {CITATION}"""

_EXPOSED = (
    "Content-Disposition Content-Range ETag Location Retry-After X-Request-Id "
    "Fbm-Seed Fbm-Shape Fbm-Horizon Fbm-Points Fbm-Error Fbm-Relative-Error Fbm-Increment-Variance-Ratio Fbm-Warning"
)


def create_app(service: Service) -> FastAPI:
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
    for module in (matrices, errors, order, paths, jobs, catalog, status, page):
        app.include_router(module.router)
    app.add_exception_handler(HTTPException, _no_such_route)
    app.add_middleware(Gate, service=service)
    if origins := [origin.rstrip("/") for origin in service.settings.cors_origins.replace(",", " ").split()]:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=_EXPOSED.split(),
        )

    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        problem = schemas.Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        del problem["$defs"]
        document["components"]["schemas"]["Problem"] = problem
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        return document

    app.openapi = openapi  # type: ignore[method-assign]
    return app


async def _no_such_route(request: Request, error: Exception) -> Response:
    """Turn the router's refusals into problems, for the gate to send."""
    assert isinstance(error, HTTPException)
    routes = request.app.openapi()["paths"]
    path = request.scope["path"].removeprefix(request.app.state.service.settings.root_path)
    nearest = next(iter(difflib.get_close_matches(path[:60], routes, n=1)), None)
    if error.status_code == 405:
        methods = ", ".join(routes[nearest]).upper() if nearest else "GET"
        raise Problem(405, f"{shown(path)} does not take {shown(request.method)}. Use {methods}.", {"Allow": methods})
    hint = f" Did you mean {nearest}?" if nearest else ""
    raise Problem(error.status_code, f"There is nothing at {shown(path)}.{hint} /docs lists the routes.")
