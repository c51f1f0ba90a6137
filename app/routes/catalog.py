"""/v1/catalog: what is stored, and pinning and evicting it."""

from typing import Any

from fastapi import APIRouter, Response

from app import schemas, threads, views
from app.parameters import LIMIT, OFFSET
from app.routes import json_response, not_found, path_id, route
from app.service import Call
from fbmserve.store import catalog, space

router = APIRouter(tags=["catalog"])


@route(router, "GET", "/v1/catalog", "List stored matrices", schemas.Catalog, [LIMIT, OFFSET])
async def listing(call: Call) -> Response:
    """Oldest first. An explicit matrix is stored at a multiple of 256, and serves every smaller order."""
    service, limit, offset = call.service, call.query.get(LIMIT, 100), call.query.get(OFFSET, 0)
    rows, total = await threads.run(catalog.listing, service.database, limit, offset)
    page = views.page(service, "/v1/catalog", limit, offset, total)
    return json_response({"matrices": [views.catalog_entry(service, row) for row in rows], **page})


@route(router, "GET", "/v1/catalog/{id}", "One stored matrix", schemas.Entry)
async def show(call: Call) -> Response:
    """Its size, its working precision and the checks that it passed."""
    return json_response(await _find(call))


@route(router, "DELETE", "/v1/catalog/{id}", "Evict a matrix", schemas.Entry)
async def evict(call: Call) -> Response:
    """Needs an admin key. The matrix is computed again when someone next asks for it."""
    call.caller.require_admin("Evicting a matrix")
    entry = await _find(call)
    await call.service.usage.flush()  # a download that has just ended no longer holds it
    await threads.run(space.evict, call.service.database, entry["id"])
    call.service.cache.clear()
    return json_response(entry)


@route(router, "PUT", "/v1/catalog/{id}/pin", "Pin a matrix", schemas.Entry)
async def pin(call: Call) -> Response:
    """Needs an admin key. The disk budget never evicts a pinned matrix."""
    return await _set_pin(call, True)


@route(router, "DELETE", "/v1/catalog/{id}/pin", "Unpin a matrix", schemas.Entry)
async def unpin(call: Call) -> Response:
    """Needs an admin key."""
    return await _set_pin(call, False)


async def _set_pin(call: Call, pinned: bool) -> Response:
    call.caller.require_admin("Pinning or unpinning a matrix")
    await threads.run(catalog.pin, call.service.database, path_id(call), pinned)
    return json_response(await _find(call))


async def _find(call: Call) -> dict[str, Any]:
    rows, _ = await threads.run(catalog.listing, call.service.database, 1, 0, path_id(call))
    if not rows:
        raise not_found(call, "stored matrix", "/v1/catalog")
    return views.catalog_entry(call.service, rows[0])
