"""The JSON fields that describe a job and an entry of the catalog."""

from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

import sqlalchemy as sa

from fbmserve.app.runtime.service import Service
from fbmserve.numerics.matrices.spec import Spec, exact
from fbmserve.store.jobs import BACKGROUND, JobRecord


def job(service: Service, job: JobRecord) -> dict[str, Any]:
    return {
        "id": job.id,
        "state": job.state,
        "progress": float(job.progress),
        **job.spec.fields,
        "url": _url(service, job.spec),
        "background": job.priority == BACKGROUND,
        "attempts": job.attempts,
        "reason": job.reason,
        "created_at": moment(job.created_at),
        "started_at": moment(job.started_at),
        "finished_at": moment(job.finished_at),
    }


def location(service: Service, job: JobRecord) -> dict[str, str]:
    return {"Location": service.url(f"/v1/jobs/{job.id}")}


def catalog_entry(service: Service, row: sa.Row[Any]) -> dict[str, Any]:
    spec = Spec.from_key(row.key, row.order)
    return {
        "id": row.id,
        **spec.fields,
        "url": _url(service, spec),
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
    following = urlencode({**filters, "limit": limit, "offset": offset + limit}, doseq=True)
    return {
        "total": total,
        "next": service.url(f"{path}?{following}") if offset + limit < total else None,
    }


def moment(seconds: float | None) -> str | None:
    return (
        None
        if seconds is None
        else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    )


def _url(service: Service, spec: Spec) -> str:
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
