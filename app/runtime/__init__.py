"""What a running server holds: its cache, threads, memory budget, waiting for jobs, usage and metrics."""
