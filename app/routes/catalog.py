"""/v1/catalog: what is stored, and pinning and evicting it."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Response

from fbmserve.app.http import schemas, views
from fbmserve.app.http.access import require_admin
from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.http.route import CurrentCall, Page
from fbmserve.app.routes import Id, api_router, json_response, not_found, parse_id
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.service import Call
from fbmserve.store import catalog, space

router = api_router("catalog")


@router.get("/v1/catalog", summary="List stored matrices", response_model=schemas.Catalog)
async def listing(call: CurrentCall, request: Annotated[Page, Query()]) -> Response:
    """List the stored matrices, with the oldest first.

    With the method explicit, the order is rounded up to a multiple of 256 for storing. That one matrix
    also serves all smaller orders.
    """
    service = call.service
    rows, total = await threads.run(
        catalog.listing, service.database, request.limit, request.offset
    )
    page = views.page(service, "/v1/catalog", request.limit, request.offset, total)
    return json_response({"matrices": [views.catalog_entry(service, row) for row in rows], **page})


@router.get("/v1/catalog/{id}", summary="One stored matrix", response_model=schemas.Entry)
async def show(call: CurrentCall, id: Id) -> Response:
    """Return a stored matrix's size, its working precision and the checks that it has passed."""
    return json_response(await _find(call, id))


@router.delete("/v1/catalog/{id}", summary="Evict a matrix", response_model=schemas.Entry)
async def evict(call: CurrentCall, id: Id) -> Response:
    """Delete a stored matrix, which needs an admin key. It is computed again on the next request."""
    require_admin(call.caller, "Evicting a matrix")
    entry = await _find(call, id)
    await call.service.usage.flush()  # a download that has just ended no longer holds it
    await threads.run(space.evict, call.service.database, entry["id"])
    call.service.cache.clear()
    return json_response(entry)


@router.put("/v1/catalog/{id}/pin", summary="Pin a matrix", response_model=schemas.Entry)
async def pin(call: CurrentCall, id: Id) -> Response:
    """Protect a matrix from being deleted to make room for others. This needs an admin key."""
    return await _set_pin(call, id, pinned=True)


@router.delete("/v1/catalog/{id}/pin", summary="Unpin a matrix", response_model=schemas.Entry)
async def unpin(call: CurrentCall, id: Id) -> Response:
    """Allow a matrix to be deleted again to make room for others. This needs an admin key."""
    return await _set_pin(call, id, pinned=False)


async def _set_pin(call: Call, id: str, pinned: bool) -> Response:
    require_admin(call.caller, "Pinning or unpinning a matrix")
    entry = await _find(call, id)
    await threads.run(catalog.pin, call.service.database, entry["id"], pinned)
    return json_response(await _find(call, id))


async def _find(call: Call, id: str) -> dict[str, Any]:
    """Return the entry with this id. Raises 404 if there is none, and 412 if a precondition fails."""
    rows, _ = await threads.run(
        partial(catalog.listing, call.service.database, matrix=parse_id(id))
    )
    if not rows:
        raise not_found(id, "stored matrix", "/v1/catalog")
    not_modified(call.headers, call.method)
    return views.catalog_entry(call.service, rows[0])
