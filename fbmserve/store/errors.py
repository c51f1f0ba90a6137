"""The store's own error."""


class StoreError(Exception):
    """The store cannot do what was asked. The message says why, and what to do."""
