"""method=exact: its recipe, its batches, its long paths and its given values, in each interface."""

import io

import numpy as np
import pytest
from scipy.io import loadmat

import fbmserve
from fbmserve.numerics.processes.covariances import covariance
from fbmserve_client import Client

TIMES = np.random.default_rng(2).random(5000)
SHAPES = {
    "short": {"points": 300},
    "long": {"points": 70_001, "x0": 2, "drift": -1, "sigma": 3},
    "increments": {"points": 70_001, "output": "increments"},
    "uneven": {"times": TIMES[:900]},
    "coordinates": {"points": 5000, "dimensions": 3, "correlation": 0.5},
    "bridge": {"points": 5000, "process": "bridge", "end": 1},
}


def exact(H=0.3, **asked):
    return fbmserve.paths(
        H, method="exact", **{"seed": None if "normals" in asked else 1} | asked
    ).data


@pytest.mark.parametrize("asked", [{"points": 200}, {"times": TIMES[:600]}, {"points": 4200}])
def test_a_path_is_the_cholesky_factor_times_its_normals(asked):
    sample = fbmserve.paths(0.3, method="exact", seed=1, **asked)
    order = np.argsort(sample.times)[int(sample.times.min() == 0) :][:1500]
    times, V = sample.times[order], exact(output="normals", **asked)
    assert V.shape == (1, np.count_nonzero(sample.times))
    expected = np.linalg.cholesky(covariance(0.3, times[:, None], times)) @ V[0, :1500]
    np.testing.assert_allclose(sample.data[0, order], expected, rtol=0, atol=1e-8)
    assert np.array_equal(exact(normals=V, **asked), sample.data)


@pytest.mark.parametrize("asked", SHAPES.values(), ids=SHAPES)
def test_a_path_has_the_same_bits_in_any_batch_and_at_each_door(sqlite_server, asked):
    many = exact(paths=21, **asked)
    assert np.array_equal(exact(first=17, **asked), many[17:18])
    with Client(sqlite_server.url, cache=False) as client:
        assert np.array_equal(
            client.paths(0.3, method="exact", seed=1, first=3, **asked), many[3:4]
        )
        assert np.array_equal(
            client.paths(0.3, method="exact", seed=1, first=15, paths=3, **asked), many[15:18]
        )


@pytest.mark.parametrize("H", [0.01, 0.7, 0.999])
@pytest.mark.parametrize("more", [{}, {"dimensions": 2, "correlation": 0.5}])
def test_a_longer_path_begins_with_the_shorter_one(H, more):
    longest = exact(H, points=200_001, T=200_000, **more)
    for steps in (100, 4096, 50_000):
        shorter = exact(H, points=steps + 1, T=steps, **more)
        np.testing.assert_allclose(shorter, longest[..., : steps + 1], rtol=0, atol=1e-8 * steps**H)


@pytest.mark.parametrize("count", [300, 900, 5000])
def test_at_uneven_times_grid_has_the_same_recipe(count):
    grid = fbmserve.paths(0.3, method="grid", times=TIMES[:count], seed=1)
    np.testing.assert_allclose(exact(times=TIMES[:count]), grid.data, rtol=0, atol=1e-8)


@pytest.mark.parametrize("process", ["ou", "riemann-liouville"])
def test_other_processes_have_the_recipe_of_grid(process):
    assert np.array_equal(
        exact(process=process), fbmserve.paths(0.3, method="grid", process=process, seed=1)
    )


def test_a_range_of_a_long_path_is_its_bytes(sqlite_server):
    url = "/v1/paths?H=0.3&method=exact&points=3000001&paths=2&seed=1&format=bin"
    part = sqlite_server.http.get(
        url, headers={"Range": f"bytes={8 * 2_999_000}-{8 * 3_100_000 - 1}"}
    )
    assert part.content == exact(points=3_000_001, paths=2).ravel()[2_999_000:3_100_000].tobytes()


def test_the_longest_path_begins_to_arrive_before_it_is_computed(sqlite_server):
    with sqlite_server.http.stream(
        "GET", f"/v1/paths?H=0.3&method=exact&points={2**27 + 1}&T={2**27}&seed=1&format=bin"
    ) as answer:
        assert answer.headers["content-length"] == str(8 * (2**27 + 1))
        start = np.frombuffer(next(answer.iter_bytes(800)))
    np.testing.assert_allclose(start, exact(points=100, T=99)[0], atol=1e-8)
    refusal = sqlite_server.get(f"/v1/paths?H=0.3&method=exact&points={2**27 + 1}&process=bridge")
    assert "without start or given" in refusal.json()["detail"]


@pytest.mark.parametrize("H", [0.05, 0.95])
@pytest.mark.parametrize("count", [3, 300])
@pytest.mark.parametrize(
    "times", [np.arange(1, 601) / 600, np.sort(TIMES[:600])], ids=["even", "uneven"]
)
def test_given_values_leave_the_conditional_law(H, count, times):
    at, R = slice(0, 2 * count, 2), covariance(H, times[:, None], times)
    values = 1 + 2 * exact(H, times=times)[0, at]
    asked = {"times": times, "given": zip(times[at], values, strict=True), "sigma": 2, "x0": 1}
    mean, *rows = exact(H, normals=np.eye(601, 600, -1), **asked)
    weights = np.linalg.solve(R[at, at], R[at])
    np.testing.assert_allclose(mean, 1 + (values - 1) @ weights, atol=1e-6)
    np.testing.assert_allclose(
        (rows - mean).T @ (rows - mean), 4 * (R - R[:, at] @ weights), atol=1e-8
    )


@pytest.mark.parametrize("hursts", [[0.3, 0.3], [0.3, 0.6]])
def test_given_values_of_one_coordinate_inform_a_correlated_one(hursts):
    times, sigma = np.array([0.2, 0.5, 0.7, 1.0]), np.array([1, 2])
    asked = {"times": times, "given": {0.5: (1, -2), 1: 0.5}, "correlation": 0.6, "sigma": sigma}
    mean, *rows = exact(hursts, normals=np.eye(9, 8, -1), **asked).reshape(9, 8)
    R = np.block([[covariance((a + b) / 2, times[:, None], times) for b in hursts] for a in hursts])
    R, at = (
        R * np.kron(np.outer(sigma, sigma) * [[1, 0.6], [0.6, 1]], np.ones((4, 4))),
        slice(1, None, 2),
    )
    weights = np.linalg.solve(R[at, at], R[at])
    assert mean[at].tolist() == [1, 0.5, -2, 0.5]
    np.testing.assert_allclose(mean, mean[at] @ weights, atol=1e-9)
    np.testing.assert_allclose((rows - mean).T @ (rows - mean), R - R[:, at] @ weights, atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "multiscale", "explicit"])
def test_a_track_is_continued_from_its_own_file(sqlite_server, method):
    url = "/v1/paths?H=0.4&dimensions=2&seed="
    track = sqlite_server.get(f"{url}1&method=exact&points=5&format=csv").content
    expected = sqlite_server.json(f"{url}1&method=exact&points=5")["data"]
    longer = sqlite_server.http.post(
        f"{url}2&method={method}&T=2&points=9", files={"given": track}
    ).json()
    assert np.array(longer["data"])[..., :5].tolist() == expected
    for given in ([[1, 3, 4]], [[1, [3, 4]]], {"1": [3, 4]}, "1:3:4"):
        found = sqlite_server.http.post(
            f"{url}2&method={method}&points=2", json={"given": given}
        ).json()
        assert [row[1] for row in found["data"][0]] == [3, 4], given
    assert (
        "3 values for 2 coordinates" in sqlite_server.get(f"{url}1&given=1:2:3:4").json()["detail"]
    )


@pytest.mark.parametrize("points", [3, 70_001])
def test_float32_rounds_the_values(sqlite_server, points):
    url = f"/v1/paths?H=0.3&method=exact&points={points}&seed=1&dtype=float32&format="
    content = {name: sqlite_server.get(url + name).content for name in ("npy", "bin", "mat")}
    with Client(sqlite_server.url, cache=False) as client:
        found = [client.paths(0.3, method="exact", points=points, seed=1, dtype=np.float32).data]
    found += [exact(points=points, dtype=np.float32), exact(points=points, dtype="float32")]
    found += [np.load(io.BytesIO(content["npy"])), loadmat(io.BytesIO(content["mat"]))["data"]]
    found += [np.frombuffer(content["bin"], "<f4")[None]]
    for each in found:
        np.testing.assert_array_equal(each, exact(points=points).astype("f4"), strict=True)
    assert "use format=npy" in sqlite_server.get(url + "csv").json()["detail"]
    assert "too large for float32" in sqlite_server.get(url + "npy&sigma=1e50").json()["detail"]
