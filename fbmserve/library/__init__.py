"""The door in process. `functions` has what is public, and `running` serves the command line too."""
