"""Find every class of a family, so that a test covers the ones that are added later too."""


def descendants(base):
    """Yield the subclasses of a class at every depth. Only those of imported modules are found."""
    for child in base.__subclasses__():
        yield child
        yield from descendants(child)
