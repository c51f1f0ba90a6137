"""Takes jobs, computes each in a child process, checks it and publishes it."""
