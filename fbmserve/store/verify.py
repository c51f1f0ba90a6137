"""Check stored matrices, by every checksum and a sample of entries derived anew, and have them repaired."""

import secrets

from fbmserve.limits import Limits
from fbmserve.numerics import CheckFailed
from fbmserve.numerics.matrices.build import in_memory
from fbmserve.numerics.matrices.checks import check_errors, spot_check_stored
from fbmserve.numerics.matrices.methods import require_same_covariance
from fbmserve.store import catalog, jobs, tiles
from fbmserve.store.catalog import Damaged, Record
from fbmserve.store.database import Database


def everything(database: Database) -> list[Record]:
    """Return all the visible matrices."""
    with database.read() as connection:
        return list(catalog.find(connection).values())


def repair(database: Database, record: Record, limits: Limits) -> bool:
    """Hide a damaged matrix and queue it again. Returns False if it has been replaced already."""
    if discarded := catalog.discard(database, record):
        jobs.submit(database, record.spec, "repair", limits, jobs.BACKGROUND)
    return discarded


def fault(database: Database, record: Record, samples: int) -> str | None:
    """Return what is wrong with the matrix, or None. Each call samples other entries."""
    spec = record.spec
    rows, columns = (range(size) for size in spec.shape)
    try:
        errors = record.errors
        if spec.method != "explicit":
            require_same_covariance(tiles.read(database, record, rows, columns), in_memory(spec)[0])
            return None
        seed = secrets.token_hex(8)
        spot_check_stored(spec, tiles.bands(database, record, rows, columns), seed, samples)
        if errors is not None:
            check_errors(spec, errors)
    except CheckFailed as error:
        return f"{spec}: {error}"
    except Damaged as error:
        with database.read() as connection:
            current = catalog.find_one(connection, spec.key)
        # A running server may have evicted or replaced it meanwhile.
        is_still_stored = current is not None and current.parts[0] == record.parts[0]
        return str(error) if is_still_stored else None
    return None
