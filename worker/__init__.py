"""The worker, which computes the matrices that are queued in the store.

A worker is one process (`main.py`) with a few slots (`slot.py`). Jobs reach the slots through
`polling.py` on SQLite, and through `postgres.py` on PostgreSQL. A slot claims a job and passes it
to a child process (`handle.py` and `child.py`), which computes, checks and publishes the matrix
(`compute.py`). So a computation that crashes or hangs takes only its child with it.

Each level is watched by another. The slot watches its child, `serve` watches its worker
(`process.py`), and workers take over the jobs of any worker whose heartbeat stops (`heartbeat.py`).
"""
