"""The Python interface, which runs the tasks in the caller's own process.

`functions` has the public functions. `running` runs a task, for them and for the command line.
"""
