"""A task runs with one BLAS thread, and every thread of the caller keeps its own count."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.interfaces import blas_scenarios


@pytest.fixture(params=["pthreads", "openmp"])
def more_libraries(request):
    """The wheels of NumPy and SciPy bring OpenBLAS with pthreads. Debian has one with OpenMP."""
    if request.param == "pthreads":
        return []
    paths = list(Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0"))
    if not paths and not os.environ.get("REQUIRE_OPENMP_BLAS"):
        pytest.skip("Install libopenblas0-openmp to test an OpenMP build of BLAS.")
    return [paths[0]]


@pytest.mark.parametrize("scenario", blas_scenarios.SCENARIOS)
def test_thread_counts(scenario, more_libraries):
    result = subprocess.run(
        [sys.executable, blas_scenarios.__file__, scenario, *more_libraries],
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "2"},  # the count of a new thread, even on one core
    )
    assert result.returncode == 0, result.stderr
