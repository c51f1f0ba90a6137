"""One form of log line, on standard error, for the API and the worker."""

import logging


def configure(level: str) -> None:
    """Libraries are heard only from warnings up."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("fbmserve").setLevel(level.upper())
    # No line shows these, and looking them up costs more than a cached answer does.
    # Python's Logging HOWTO documents all four, under Optimization.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging._srcfile = None
