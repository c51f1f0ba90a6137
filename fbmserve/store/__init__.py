"""The database: matrices in tiles, their catalog, jobs and keys."""
