"""A release's Python interfaces keep their names and their results: the library, and the client.

Both have the same functions, so one list of calls serves both.
"""

import sys
from fractions import Fraction

import numpy as np
import pytest

from tests.releases.asking import SCRIPTS, call, make_calls
from tests.releases.comparing import assert_kept
from tests.releases.conftest import releases_since
from tests.releases.series import (
    NOISY,
    REVERTING,
    ROUGH,
    SEASONAL,
    SMOOTH,
    TRACKS,
    normals,
    write_files,
)
from tests.releases.tolerances import tolerance_for
from tests.releases.wide_requests import uneven_times

pytestmark = [
    releases_since("7dcbf43"),
    pytest.mark.timeout(900),
]  # the first run installs each release


def use(function, **arguments):
    return function, arguments


CALLS = [
    use("matrix", H=0.7, L=40),
    use("matrix", H="1/3", L=300, T=2, rows=range(250, 300), cols=3),
    use("matrix", H=0.7, L=24, method="karhunen-loeve", terms=5),
    use("matrix", name="S", H=0.2, L=9),
    use("matrix", name="A", alpha=-0.2, L=9),
    use("matrix", name="P", beta=Fraction(1, 3), L=9),
    use("matrix", name="F", alpha=0.2, L=3, digits=50),
    use("errors", H=[0.3, 0.7], L=[4, 24], T=3, method=["explicit", "projection"]),
    use("errors", H=0.7, L=24, method="karhunen-loeve", terms=[2, 5]),
    use("order", H=0.7, tolerance=1e-3, relative=True, T=2),
    use("order", H=0.7, tolerance=1e-2, method="karhunen-loeve"),
    use("eigenvalues", H=0.7, terms=4, L=64, T=3),
    use("paths", H=0.7, seed=1),
    use("paths", H=0.1, seed=1, L=16, output="coefficients"),
    use(
        "paths", H=0.7, seed=1, L=32, process="ou", rate=2, mean=1, T="7/3", points=5, given={1: 0}
    ),
    use("paths", H=0.7, seed=1, L=24, dimensions=2, output="signature", depth=3, with_time=True),
    use("paths", H=0.7, seed=1, L=24, method="karhunen-loeve", terms=6, output="normals"),
    use("paths", H=0.7, normals=np.eye(4), times=[0.25, 1]),
    use("paths", H=0.3, seed=1, method="multiscale", start=-1, T=2, points=7),
    use("paths", H=0.3, seed=1, method="grid", points=1025, paths=3, first=63),
    use("paths", H=0.3, seed=1, method="grid", times=uneven_times(4097)),
    use("paths", H=0.3, seed=1, method="exact"),
    use("paths", H=0.3, seed=1, method="exact", points=5001, paths=3, x0=1, drift=-1, sigma=2),
    use("paths", H=0.3, seed=1, method="exact", points=300001),
    use("paths", H=0.3, seed=1, method="exact", start=1, T=2, points=33, output="increments"),
    use("paths", H=0.3, seed=1, method="exact", times=uneven_times(600), given=[(0.5, 1)], paths=2),
    use("paths", H=0.3, seed=1, method="exact", process="bridge", end=1, dtype="float32"),
    use(
        "paths",
        H=0.3,
        seed=1,
        method="exact",
        dimensions=2,
        correlation=[[1, 0.5], [0.5, 1]],
        x0=[1, -1],
    ),
    use("paths", H=[0.3, 0.7], seed=1, method="exact", correlation=0.5, points=9),
    use("paths", H=0.3, seed=1, method="exact", process="ou", stationary=True, points=9),
    use(
        "paths",
        H=0.3,
        seed=1,
        method="exact",
        process="multifractional",
        hurst_at={1: 0.6},
        points=9,
    ),
    use(
        "paths",
        H=0.3,
        seed=1,
        method="exact",
        process="riemann-liouville",
        output="driver",
        points=9,
    ),
    use("paths", H=0.3, method="exact", points=9, normals=normals(1, (2, 8))),
    use("paths", H=0.3, method="exact", output="normals", rng=np.random.default_rng(1)),
    use("noise", beta=1, seed=2),
    use(
        "noise",
        beta=1,
        seed=2,
        points=5000,
        paths=2,
        first=3,
        sample_rate=100,
        level=1e-22,
        corner=0.5,
    ),
    use("noise", d=0.3, seed=2, points=50, ar=[0.5, -0.3], ma=[0.2], dt=0.5, sigma=2),
    use("noise", beta=2.5, seed=2, dtype=np.float32),
    use("noise", beta=0.5, points=20, normals=normals(2, (2, 20))),
    use("noise", beta=1, output="normals", rng=np.random.default_rng(2)),
    use("fields", H=0.8, seed=3),
    use("fields", H="5/6", seed=3, shape=(16, 12), fields=3, first=2, spacing=(0.5, 2), sigma=3),
    use("fields", H=0.3, seed=3, shape=(5, 6, 7), dtype="float32"),
    use("fields", H=0.3, seed=3, shape=(3, 100)),
    use("fields", H=0.5, shape=(4, 4), normals=normals(3, (2, 66))),
    use("fields", H=0.5, shape=(4, 4), output="normals", rng=np.random.default_rng(3)),
    use("estimate", data=ROUGH, kind="path", dt=0.5, confidence=0.9, continuation=True),
    use("estimate", data=np.diff(SMOOTH).tolist(), kind="increments"),
    use("estimate", data=ROUGH, kind="increments"),
    use("estimate", data=ROUGH, kind="path", window=100, stride=50),
    use("estimate", data=ROUGH, kind="path", drift=0, exposure=0.5),
    use("estimate", data=SEASONAL, kind="path", season=12),
    use("estimate", data=NOISY, kind="path", noise="fit"),
    use("estimate", data=REVERTING, kind="path", model="ou", continuation=True),
    use("estimate", data=REVERTING, kind="increments", model="arfima", ar_order=1, ma_order=1),
    use("estimate", data=TRACKS, kind="path", pool=True),
    use("estimate", data="dated.csv", kind="path", column="b", time_column="date"),
    use("estimate", data="prices.csv", kind="path", transform="log"),
    use("estimate", data="tracks.csv", kind="path", group="track"),
    use("estimate", data="quarters.csv", kind="path", stack=True),
    use("estimate", data="sheets.xlsx", kind="path", sheet="rough"),
    use("estimate", data="coded.csv", kind="path", missing=[-9999]),
    use("estimate", data="uneven.csv", kind="path"),
    use("estimate", data="long.npy", kind="path"),
]
# Each call, under the parameter that its refusal names.
REFUSED_CALLS = {
    "H": use("matrix", H=1, L=4),
    "L": use("paths", H=0.7, method="exact", L=64),
    "ar": use("noise", beta=1, ar=[1.5]),
    "shape": use("fields", H=0.7, shape=(8, 8, 8, 8)),
    "column": use("estimate", data="dated.csv", kind="path", column="c"),
}
ALL_CALLS = [*CALLS, *REFUSED_CALLS.values()]


def assert_same_outcomes(before, after, same_libraries):
    """Check the outcomes of ALL_CALLS under a release and today."""
    for number, (function, arguments) in enumerate(CALLS):
        place = f"{function}({arguments})"[:300]
        assert "result" in before[number], f"The release refuses {place}: {before[number]}"
        assert "result" in after[number], f"Today's code refuses {place}: {after[number]}"
        assert_kept(
            before[number],
            after[number],
            place,
            tolerance_for(function, arguments, same_libraries),
        )

    for outcomes in (before, after):
        refusals = outcomes[len(CALLS) :]
        assert [outcome.get("refused") for outcome in refusals] == list(REFUSED_CALLS)


@pytest.mark.parametrize("package", ["fbmserve", "fbmserve_client"])
def test_its_names_parameters_and_fields_are_still_there(release, package):
    script = SCRIPTS / "list_public_names.py"
    before = set(call(release / "python", script, package).splitlines())
    after = set(call(sys.executable, script, package).splitlines())
    assert "Estimate has the field standard_error" in before
    assert before - after == set()


def test_todays_library_gives_the_same_results(release, same_libraries, tmp_path):
    write_files(tmp_path)
    before = make_calls(release / "python", ALL_CALLS, tmp_path)
    after = make_calls(sys.executable, ALL_CALLS, tmp_path)
    assert_same_outcomes(before, after, same_libraries)


def test_its_client_gets_the_same_results_from_todays_server(
    release, old, sqlite_server, same_libraries, tmp_path
):
    write_files(tmp_path)
    before = make_calls(release / "python", ALL_CALLS, tmp_path, old)
    after = make_calls(release / "python", ALL_CALLS, tmp_path, sqlite_server)
    assert_same_outcomes(before, after, same_libraries)
