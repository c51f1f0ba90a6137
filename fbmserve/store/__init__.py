"""The database that the API and the workers share, on SQLite or PostgreSQL.

`database.py` connects to it, and `tables.py` has its schema. A matrix is an entry of the catalog
(`catalog.py`), whose parts hold its tiles (`tiles.py`), within a disk budget (`space.py`). The API
queues jobs for missing matrices (`jobs.py`), and workers run them (`runs.py`).
"""
