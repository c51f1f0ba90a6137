"""The store's own guarantees, on both databases, with jobs run in this process."""

from fractions import Fraction

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from fbmserve.numerics.matrices import compiled
from fbmserve.numerics.matrices.build import in_memory
from fbmserve.numerics.matrices.spec import Decimals, Spec
from fbmserve.settings import Settings
from fbmserve.store import catalog, jobs, runs, schema, space, tables, tiles
from fbmserve.store.database import Database
from fbmserve.worker import compute

SETTINGS = Settings(database="unused", disk_budget=0)


@pytest.fixture
def store(database):
    schema.migrate(store := Database(database))
    yield store
    store.engine.dispose()


def k(order, H="0.7"):
    return Spec("K", Fraction(H), order)


def claim(store, spec):
    return runs.claim(store, jobs.submit(store, spec, "test", SETTINGS).id, "worker")


def fill(store, spec):
    compute.run_job(store, SETTINGS, claim(store, spec))
    return lookup(store, spec)


def lookup(store, spec):
    return catalog.lookup(store, [spec]).get(spec)


def execute(store, statement):
    with store.write() as connection:
        result = connection.execute(statement)
        return result.all() if result.returns_rows else None


def stored_tiles(store):
    return set(
        execute(store, sa.select(tables.tiles.c["part_id", "tile_row", "tile_column", "checksum"]))
    )


def test_the_migrations_build_the_declared_schema(store):
    ours = {
        "include_name": lambda name, kind, parents: not (name or "").startswith("procrastinate_")
    }
    with store.read() as connection:
        assert (
            compare_metadata(MigrationContext.configure(connection, opts=ours), tables.metadata)
            == []
        )


def test_keys_and_checksums_keep_their_stored_form():
    window = Decimals(30, Fraction(5, 2), range(2, 9), range(1))
    assert [
        spec.key
        for spec in (
            k(9),
            Spec("K", Fraction(1, 3), 9, "product"),
            Spec("F", Fraction(2), 9, decimals=window),
        )
    ] == [
        '{"name":"K","parameter":"7/10"}',
        '{"name":"K","parameter":"1/3","method":"product","order":9}',
        '{"name":"F","parameter":"2","digits":30,"horizon":"5/2","rows":[2,9],"columns":[0,1]}',
    ]
    assert catalog.checksum(k(9).key, (0, 1), b"tile") == "1933ff9e1fdd46a7"


def test_a_larger_order_only_adds_tiles(store):
    fill(store, k(300))
    before = stored_tiles(store)
    record = fill(store, k(700))
    assert (len(before), len(stored_tiles(store) - before)) == (4, 5)
    assert before <= stored_tiles(store)
    assert (
        tiles.read(store, record, range(700), range(700)).tobytes()
        == in_memory(k(700))[0].tobytes()
    )


def test_a_slice_reads_only_its_tiles(store):
    record = fill(store, k(700))
    execute(store, sa.delete(tables.tiles).where(tables.tiles.c.tile_row != 1))
    assert np.array_equal(
        tiles.read(store, record, range(256, 512), range(5, 700)), in_memory(k(700))[0][256:512, 5:]
    )
    with pytest.raises(catalog.Damaged, match=r"tile \(0, 0\) is missing"):
        tiles.read(store, record, range(255, 512), range(5, 700))


def test_a_sound_tile_in_the_wrong_place_is_damage(store):
    record = fill(store, k(300))
    column = tables.tiles.c.tile_column
    execute(store, sa.delete(tables.tiles).where(column == 0))
    execute(store, sa.update(tables.tiles).values(tile_column=0))
    with pytest.raises(catalog.Damaged, match="checksum"):
        tiles.read(store, record, range(1), range(1))


def test_a_failed_check_publishes_nothing_and_leaves_nothing(store, monkeypatch):
    fill(store, k(10))
    before, bands = stored_tiles(store), compiled.bands
    monkeypatch.setattr(
        compiled, "bands", lambda *args: ((high * (1 + 1e-15), low) for high, low in bands(*args))
    )
    run = claim(store, k(600))
    compute.run_job(store, SETTINGS, run)
    job = jobs.get(store, [run.id])[run.id]
    assert (job.state, lookup(store, k(600))) == ("failed", None)
    assert "explicit sum" in job.reason
    space.delete_orphans(store)
    assert stored_tiles(store) == before


def test_a_run_that_lost_its_job_cannot_publish(store):
    stale = claim(store, k(300))
    runs.rescue(store, max_attempts=3)
    fresh = runs.claim(store, stale.id, "another")
    compute.run_job(store, SETTINGS, stale)
    assert lookup(store, k(300)) is None
    compute.run_job(store, SETTINGS, fresh)
    space.delete_orphans(store)
    assert (lookup(store, k(300)).spec.order, len(stored_tiles(store))) == (512, 4)


def test_a_job_starts_over_if_its_base_is_evicted_meanwhile(store, monkeypatch):
    base, build = fill(store, k(10)), compute.build
    with monkeypatch.context() as patch:
        patch.setattr(compute, "build", lambda *args: space.evict(store, base.id) or build(*args))
        assert fill(store, k(300)) is None
    assert tiles.read(store, fill(store, k(300)), range(1), range(1)).item() == 0.44208316641946044


def test_a_matrix_of_older_numerics_is_replaced_and_keeps_its_pin(store):
    old = fill(store, k(300))
    catalog.pin(store, old.id, True)
    execute(store, sa.update(tables.matrices).values(version=0))
    assert lookup(store, k(1)) is None
    assert len(fill(store, k(1)).parts) == 1
    assert [(row.order, row.pinned) for row in catalog.listing(store)[0]] == [(256, True)]


def test_only_old_ended_jobs_are_deleted(store):
    for H in ("0.1", "0.2"):
        fill(store, k(1, H))
    execute(
        store,
        sa.update(tables.jobs).where(tables.jobs.c.id == 1).values(finished_at=store.now - 100),
    )
    claim(store, k(1, "0.3"))
    jobs.delete_old(store, 50)
    assert [job.id for job in jobs.listing(store, jobs.STATES, 10, 0)[0]] == [3, 2]
