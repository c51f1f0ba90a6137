"""method=multiscale, and windows of points with every method."""

import re

import numpy as np
import pytest

from fbmserve_client import Client

ONE = {"H": 0.1, "method": "multiscale", "seed": 1}


@pytest.fixture
def paths(sqlite_server):
    return lambda **query: sqlite_server.array("/v1/paths", **query)


def test_a_time_has_one_value_in_every_request_and_on_another_server(paths, tmp_path, serve):
    other = serve(tmp_path / "store.db", "--no-worker")
    [[value]] = other.array("/v1/paths", **ONE, first=17, times=0.3)
    assert other.json("/v1/jobs")["total"] == len(other.catalog()) == 0
    assert paths(**ONE, paths=40, points=11)[17, 3] == value
    assert paths(**ONE, first=16, paths=2, T=3, points=1001)[1, 100] == value
    assert paths(**ONE, first=17, start=-0.7, T=0.8, points=16)[0, 10] == value
    assert paths(**ONE, first=17, times=[1e18, 0.1 + 0.2, -4], dimensions=3)[0, 0, 1] == value
    assert paths(**ONE, first=17, times=0.3, x0=1, drift=2, sigma=3)[0, 0] == pytest.approx(
        1.6 + 3 * value, abs=1e-14
    )
    assert paths(**ONE, first=17, times=[0.3, 0], output="increments")[0, 0] == -value


def test_a_seed_keeps_its_path(paths):
    assert paths(H=0.3, method="multiscale", seed=1, times=[0.3, -5])[0] == pytest.approx(
        [0.24515487856048013, -1.3484384943047723], abs=1e-13
    )


def test_a_conditioned_path_is_one_path_too(paths):
    query = {
        **ONE,
        "process": "bridge",
        "T": 2,
        "end": 1,
        "given": ["-1:0.5", "0.7:-1"],
        "paths": 3,
    }
    whole = paths(**query, start=-1, points=31)
    assert np.array_equal(whole[:, [0, 10, 17, 30]], [[0.5, 0, -1, 1]] * 3)
    np.testing.assert_allclose(paths(**query, times=[1.3, -0.2]), whole[:, [23, 8]], atol=1e-13)


def test_coordinates_are_independent_copies_mixed_by_the_correlation(paths):
    free, mixed = (
        paths(**ONE, dimensions=2, points=9, **more)[0] for more in ({}, {"correlation": 0.6})
    )
    np.testing.assert_allclose(mixed, [free[0], 0.6 * free[0] + 0.8 * free[1]], atol=1e-14)
    assert np.array_equal(paths(**ONE | {"H": "0.7;0.1"}, points=9)[0, 1], free[1])
    assert not np.allclose(*free)


@pytest.mark.parametrize(("H", "width"), [(0.02, 1e-10), (0.5, 3e-9), (0.99, 4e-9), (0.5, 1e-17)])
def test_a_window_that_is_too_fine_warns_and_its_remedy_ends_that(sqlite_server, H, width):
    query = {**ONE, "H": H, "start": 1, "T": f"{10**20 + round(width * 1e20)}e-20", "points": 1025}
    [warning] = sqlite_server.json("/v1/paths", **query)["warnings"]
    if points := re.search(r"Use points=(\d+)", warning):
        assert sqlite_server.json("/v1/paths", **query | {"points": points[1]})["warnings"] == []
    else:
        assert "Use times that differ by at least 1e-10" in warning
        assert (
            sqlite_server.json("/v1/paths", **ONE | {"H": H}, times=[1, 1 + 1e-10])["warnings"]
            == []
        )


@pytest.mark.parametrize(
    ("query", "remedy"),
    [
        ({"process": "ou"}, "or grid"),
        ({"process": "multifractional"}, "Use method=exact"),
        ({"output": "coefficients"}, "Use method=explicit"),
        ({"output": "normals"}, "Use method=explicit or exact"),
        ({"L": 8}, "Leave L out"),
        ({"times": 1e-19}, "2^-60 to 2^60"),
        ({"T": 2e18}, "2^-60 to 2^60"),
        ({"start": 2}, "a larger T"),
        ({"start": 0.5, "times": 1}, "times takes its place"),
        ({"process": "bridge", "start": -2, "T": -1}, "T must be a positive number"),
        ({"points": 2**18 + 2}, "over the limit of 262145"),
        ({"paths": 10**6, "times": 1}, "at most 322638 paths"),
        ({"given": ["0.3:1", "0.30000000000001:2"]}, "contradictory"),
        ({"given": [f"{k}:0" for k in range(1, 101)], "points": 200_000}, "at most 167772 times"),
        ({"method": "grid", "start": -1}, "method=multiscale"),
        (
            {"method": "grid", "process": "ou", "start": 0.3, "points": 5000},
            "a whole number of steps",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_with_what_can(sqlite_server, query, remedy):
    response = sqlite_server.get("/v1/paths", **ONE | query)
    assert response.status_code == 422
    assert remedy in response.json()["detail"]


@pytest.mark.filterwarnings("ignore:A window from a start")
@pytest.mark.parametrize("method", ["explicit", "grid", "multiscale"])
def test_a_window_is_its_times(sqlite_server, paths, method):
    query, times = {"H": 0.7, "method": method, "seed": 1, "T": 0.7}, [0.3, 0.4, 0.5, 0.6, 0.7]
    assert sqlite_server.json("/v1/paths", **query, start=0.3, points=5)["times"] == times
    with Client(sqlite_server.url, cache=False) as client:
        window = client.paths(**query, start=0.3, points=5)
    assert window.times.tolist() == times
    assert np.array_equal(window.data, paths(**query, times=times))


def test_a_long_window_on_a_grid_is_the_end_of_the_grid_from_zero(paths):
    query = {"H": 0.3, "method": "grid", "process": "ou", "seed": 1}
    np.testing.assert_allclose(
        paths(**query, start=0.2, points=8001), paths(**query, points=10001)[:, 2000:], atol=1e-12
    )


@pytest.mark.parametrize(
    "more", ["", "&process=bridge", "&sigma=2&drift=1&format=csv", "&dimensions=2"]
)
def test_a_loop_gets_what_each_of_its_requests_would_get_alone(sqlite_server, more):
    numbers = [
        (1, 0, "0.3"),
        (2, 5, "-7e-3"),
        (2, 5, "0"),
        (3, 0, "1e-30"),
        (2**64, 0, "1"),
        (4, 2**63, "1/3"),
    ]
    for seed, first, time in numbers:
        query = f"/v1/paths?H=0.3&method=multiscale&seed={seed}&first={first}&times={time}{more}"
        # A name that is sent twice is never answered from an earlier request.
        ours, alone = sqlite_server.get(query), sqlite_server.get(f"{query}&H=0.3")
        assert ours.text.partition("request_id")[0] == alone.text.partition("request_id")[0]


def test_a_loop_cannot_slip_two_seeds_past_the_check(sqlite_server):
    for twice in ("seed=1&seed=", "Seed=1&seed=", "%73eed=1&seed="):
        statuses = [
            sqlite_server.get(f"/v1/paths?H=0.3&method=grid&{twice}{seed}").status_code
            for seed in (1, 2)
        ]
        assert statuses == [200, 422]
