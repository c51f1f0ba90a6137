"""The functions are good guests in someone else's process."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import gmpy2
import numpy as np
import pytest

import fbmserve
from fbmserve.library.host import CACHE
from fbmserve.numerics import CheckFailed
from fbmserve.numerics.matrices import families
from tests.harness import until
from tests.interfaces.terminal import Terminal

EVERYTHING = """
fbmserve.matrix(H=0.7, L=20, method="projection"), fbmserve.matrix(H=0.7, L=2, digits=30)
fbmserve.errors(0.7, 8), fbmserve.order(0.7, 1e-2), fbmserve.eigenvalues(0.7, 2, L=64)
fbmserve.paths(0.7, L=512), fbmserve.paths(0.3, method="multiscale"), fbmserve.paths(0.3, method="grid", paths=2**17)
fbmserve.estimate(fbmserve.paths(0.3, method="grid", seed=1), kind="path")
"""


def python(code, **variables):
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | variables
    )
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_the_import_loads_nothing():
    assert (
        python("import sys, fbmserve; print({'numpy', 'pydantic'} & {*sys.modules})") == "set()\n"
    )


def test_they_need_no_server_no_child_and_nothing_that_windows_lacks():
    code = f"""
import builtins, sys
def watched(name, globals=None, *rest, load=builtins.__import__, **options):
    if name in ("fcntl", "termios", "pwd", "resource") and (globals or {{}}).get("__name__", "").startswith("fbmserve"):
        print(name)
    return load(name, globals, *rest, **options)
builtins.__import__ = watched
sys.addaudithook(lambda event, what: event in ("subprocess.Popen", "os.fork", "socket.connect") and print(event, what))
import fbmserve
{EVERYTHING}
unwanted = {{"fastapi", "starlette", "uvicorn", "httpx", "sqlalchemy", "sqlite3", "psycopg", "matplotlib"}}
print(unwanted & {{*sys.modules}})
"""
    assert python(code) == "set()\n"


def test_they_leave_the_callers_settings_as_they_were():
    code = f"""
import logging, os, signal, sys
import gmpy2, matplotlib, mpmath, numpy, scipy.linalg
before = dict(os.environ)
import fbmserve
fbmserve.errors(0.7, 8)
assert before == os.environ
from threadpoolctl import threadpool_info, threadpool_limits
threadpool_limits(3)
mpmath.mp.dps = 7
def settings():
    return (dict(os.environ), threadpool_info(), logging.root.handlers[:], logging.root.level,
        repr(matplotlib.rcParams), mpmath.mp.prec, repr(gmpy2.get_context()), numpy.geterr(), sys.getswitchinterval(),
        signal.getsignal(signal.SIGINT), numpy.random.get_state()[1].tolist())
before = settings()
{EVERYTHING}
print(before == settings())
"""
    assert python(code, MPLBACKEND="agg") == "True\n"


def test_the_callers_settings_change_no_bit(sqlite_server):
    from threadpoolctl import threadpool_limits

    query = {"H": 0.61, "L": 600, "method": "projection", "paths": 70, "seed": 1}
    with (
        threadpool_limits(4),
        gmpy2.context(precision=11, round=gmpy2.RoundUp),
        np.errstate(all="raise"),
    ):
        assert np.array_equal(fbmserve.paths(**query), sqlite_server.array("/v1/paths", **query))


def job(k):
    H = (0.6, 0.7, 0.8)[k % 3]
    return np.r_[
        fbmserve.paths(H, L=512, seed=k).data[0], fbmserve.paths(H, method="grid", seed=k).data[0]
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_they_are_safe_side_by_side(kind):
    expected, done = [job(k) for k in range(12)], threading.Event()
    CACHE.clear()

    def keep_busy():
        while not done.is_set():
            job(0)

    pool = (
        ThreadPoolExecutor(6)
        if kind == "threads"
        else ProcessPoolExecutor(3, multiprocessing.get_context(kind))
    )
    (busy := threading.Thread(target=keep_busy)).start()
    try:
        with pool:
            assert np.array_equal(list(pool.map(job, range(12))), expected)
    finally:
        done.set()
        busy.join()


def test_a_refusal_is_a_value_error_that_crosses_processes():
    with pytest.raises(ValueError, match="out of reach") as caught:
        fbmserve.order(0.1, 1e-9)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy), copy.parameter) == (
        fbmserve.FbmError,
        str(caught.value),
        "tolerance",
    )
    assert copy.details["best_error"] > 1e-9


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fbmserve.paths(0.7, dt=0.01), "write T=2, points=201"),
        (lambda: fbmserve.errors(0.7, method="grid"), r"it is for paths\(\) alone"),
        (lambda: fbmserve.paths(0.7, times=["a"]), "times must be an array of real numbers"),
        (
            lambda: fbmserve.estimate("no such.csv", kind="path"),
            "no such.csv cannot be read: No such file",
        ),
        (lambda: fbmserve.estimate(np.ones(20) * 1j, kind="path"), "it holds complex128"),
        (lambda: fbmserve.paths(0.7, method="grid", points=10**13), "GiB of memory"),
        (lambda: fbmserve.paths(0.7, method="grid", paths=10**13), "GiB of memory"),
        (
            lambda: fbmserve.paths(0.7, method="grid", process="multifractional", points=10**7),
            "GiB of memory",
        ),
        (lambda: fbmserve.errors(np.arange(1, 10**4) / 10**4, 8192), "GiB of memory"),
    ],
)
def test_a_refusal_reads_right_in_python(call, words):
    with pytest.raises(fbmserve.FbmError, match=words):
        call()


def test_a_servers_limits_do_not_hold():
    assert fbmserve.paths(0.5, method="grid", points=2, paths=10**6 + 1).data.shape == (
        10**6 + 1,
        2,
    )


def test_a_matrix_that_fails_its_check_is_not_returned(monkeypatch):
    monkeypatch.setitem(vars(families.FAMILIES["K"]), "squared_norm", lambda H: gmpy2.mpfr(0.1))
    with pytest.raises(CheckFailed):
        fbmserve.matrix(H="5/17", L=4)


def test_the_cache_keeps_to_its_budget(monkeypatch):
    monkeypatch.setattr(CACHE, "budget", 2**22)
    for H in range(1, 12):
        fbmserve.matrix(H=f"{H}/13", L=4)
    assert 2**21 < CACHE.size <= 2**22


@pytest.mark.parametrize(
    "call",
    [
        "matrix(H=0.7, L=900, digits=1000)",
        "errors([f'{k}/101' for k in range(1, 11)], 6000)",
        "paths(0.3, method='multiscale', points=2**12, paths=10**4)",
    ],
)
def test_long_work_shows_a_bar_and_ctrl_c_ends_all_of_it(call):
    code = f"""
import fbmserve, threading
try:
    fbmserve.{call}
except KeyboardInterrupt:
    for thread in set(threading.enumerate()) - {{threading.current_thread()}}:
        thread.join()
    print("then", fbmserve.errors(0.5, 1)[0].error)
"""
    with Terminal(sys.executable, "-c", code) as terminal:
        until(lambda: "%" in terminal.text)
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.status() == 0
        assert "then 0.25" in terminal.text


def test_first_uses_skip_scipys_slow_imports_and_still_find_its_blas():
    code = """
import sys, fbmserve
from fbmserve.library import blas
fbmserve.matrix(H=0.7, L=4)
fbmserve.paths(0.7, method="exact", points=10_001)
fbmserve.paths(0.7, method="multiscale")
assert not {"scipy.linalg", "scipy.special"} & set(sys.modules)

import scipy.linalg, threadpoolctl
loaded = {pool["filepath"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}
assert loaded == {library.filepath for library in blas._libraries()}
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
