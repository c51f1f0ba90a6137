"""A script that uses the whole library in a fresh process, and prints each setting that it changed.

Its arguments are the files to estimate from. It sets unusual values first, so that it also notices
a setting that is reset to its default.
"""

import csv
import decimal
import gc
import locale
import logging
import os
import random
import signal
import socket
import sys
import threading
import warnings
from pathlib import Path

import gmpy2
import matplotlib
import mpmath
import numpy as np
import pyarrow as pa

# These add warnings filters of SciPy's own, whoever imports them.
import scipy.sparse
import scipy.special  # noqa: F401


def settings():
    return {
        "warnings filters": list(warnings.filters),
        "warnings hook": warnings.showwarning,
        "environment": dict(os.environ),
        "folder": Path.cwd(),
        "locale": locale.setlocale(locale.LC_ALL),
        "signal handlers": [signal.getsignal(number) for number in signal.valid_signals()],
        "streams": (sys.stdin, sys.stdout, sys.stderr),
        "hooks": (sys.excepthook, sys.unraisablehook, threading.excepthook),
        "import path": list(sys.path),
        "interpreter": (sys.getswitchinterval(), sys.getrecursionlimit(), threading.stack_size()),
        "digits of an integer": sys.get_int_max_str_digits(),
        "garbage collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "logging": (list(logging.root.handlers), logging.root.level, logging.logThreads),
        "csv": (csv.field_size_limit(), csv.list_dialects()),
        "socket timeout": socket.getdefaulttimeout(),
        "random": random.getstate(),
        "decimal": repr(decimal.getcontext()),
        "gmpy2": repr(gmpy2.get_context()),
        "mpmath": mpmath.mp.prec,
        "NumPy's errors": (np.geterr(), np.getbufsize()),
        "NumPy's printing": np.get_printoptions(),
        "NumPy's random": repr(np.random.get_state(legacy=False)),
        "Arrow's threads": (pa.cpu_count(), pa.io_thread_count()),
        "Matplotlib": dict(matplotlib.rcParams),
    }


def choose_unusual_settings():
    csv.field_size_limit(54321)
    decimal.getcontext().prec = 5
    gmpy2.get_context().precision = 11
    mpmath.mp.dps = 7
    np.seterr(all="raise")
    np.set_printoptions(precision=2)
    matplotlib.use("agg")
    matplotlib.rcParams["font.size"] = 7


def use_the_library(files):
    import fbmserve

    fbmserve.matrix(H=0.7, L=20, method="projection")
    fbmserve.matrix(H=0.7, L=2, digits=30)
    fbmserve.errors(0.7, 8)
    fbmserve.order(0.7, 1e-2)
    fbmserve.eigenvalues(0.7, 2, L=64)
    fbmserve.paths(0.7, L=512)
    fbmserve.paths(0.3, method="multiscale")
    fbmserve.paths(0.3, method="grid", paths=2**14)  # enough for helper threads
    fbmserve.noise(d=0.3, ar=[0.5], points=64)
    for _ in range(2):  # the second call is a repeat, which runs on this thread
        fbmserve.paths(0.7, method="exact", points=33)
    fbmserve.noise(beta=1, corner=0.01, points=64)
    fbmserve.fields(0.7, shape=(16, 16))
    for file in files:
        fbmserve.estimate(file, kind="path")
    try:
        fbmserve.order(0.1, 1e-9)
    except fbmserve.FbmError:
        return
    raise AssertionError("The last call is meant to be refused.")


if __name__ == "__main__":
    choose_unusual_settings()
    before = settings()
    use_the_library(sys.argv[1:])
    for name, value in settings().items():
        if value != before[name]:
            print(f"{name}: {before[name]} became {value}")

    # A thread may still be on its way out. One that stays makes the test run out of time.
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
