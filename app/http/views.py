"""The JSON fields that describe a job and an entry of the catalog."""

from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

import sqlalchemy as sa

from fbmserve.app.runtime.service import Service
from fbmserve.numerics.matrices.spec import Spec, exact
from fbmserve.store.jobs import BACKGROUND, JobRecord


def job(service: Service, job: JobRecord) -> dict[str, Any]:
    """Return the fields of `schemas.Job`."""
    return {
        "id": job.id,
        "state": job.state,
        "progress": float(job.progress),
        **job.spec.fields,
        "url": _matrix_url(service, job.spec),
        "background": job.priority == BACKGROUND,
        "attempts": job.attempts,
        "reason": job.reason,
        "created_at": moment(job.created_at),
        "started_at": moment(job.started_at),
        "finished_at": moment(job.finished_at),
    }


def location(service: Service, job: JobRecord) -> dict[str, str]:
    """Return the Location header that points to a job."""
    return {"Location": service.url(f"/v1/jobs/{job.id}")}


def catalog_entry(service: Service, row: sa.Row[Any]) -> dict[str, Any]:
    """Return the fields of `schemas.Entry`, for a row of `catalog.listing`."""
    spec = Spec.from_key(row.key, row.order)
    return {
        "id": row.id,
        **spec.fields,
        "url": _matrix_url(service, spec),
        "bytes": spec.size,
        "precision": row.precision,
        "check": row.checked,
        "seconds": round(row.seconds, 3),
        "numerics_version": row.version,
        "pinned": row.pinned,
        "created_at": moment(row.created_at),
        "used_at": moment(row.used_at),
    }


def page(
    service: Service, path: str, limit: int, offset: int, total: int, **filters: object
) -> dict[str, Any]:
    """Return the fields that every page of a listing has: the total, and the next page's link."""
    next_offset = offset + limit
    if next_offset >= total:
        return {"total": total, "next": None}
    query = urlencode({**filters, "limit": limit, "offset": next_offset}, doseq=True)
    return {"total": total, "next": service.url(f"{path}?{query}")}


def moment(seconds: float | None) -> str | None:
    """Return a Unix time in ISO 8601, in UTC."""
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def _matrix_url(service: Service, spec: Spec) -> str:
    """Return the link that downloads a matrix."""
    query: dict[str, object] = {spec.family.domain.symbol: exact(spec.parameter)}
    query["L"] = min(spec.order, service.settings.max_order)
    if spec.method != "explicit":
        query["method"] = spec.method
    if window := spec.decimals:
        query |= {
            "digits": window.digits,
            "T": exact(window.horizon),
            "rows": f"{window.rows.start}:{window.rows.stop}",
        }
        if not spec.family.vector:
            query["cols"] = f"{window.columns.start}:{window.columns.stop}"
    return service.url(f"/v1/matrices/{spec.name}?{urlencode(query, safe=':/')}")
