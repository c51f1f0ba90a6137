"""Paths over HTTP, with the cases on which users of other simulators have been let down."""

import io

import numpy as np
import pytest
from scipy.io import loadmat

from tests.harness import curl
from tests.references import fbm_covariance, legendre_values, recipe_normals

PATHS = "/v1/paths"

KINDS = [
    {"method": "explicit", "L": 200},
    {"method": "product", "L": 40, "process": "ou", "x0": 1},
    {"method": "product-alt", "L": 40, "output": "coefficients"},
    {"method": "projection", "L": 40, "process": "bridge", "given": "0.3:1"},
    {"process": "riemann-liouville", "L": 300, "points": 9000},
    {"L": 40, "output": "driver"},
    {"method": "grid", "points": 100},
    {"method": "grid", "process": "bridge", "times": "0.9,0.1,0.25", "output": "increments"},
]


def factor(server, **query):
    """The answer for the identity as normals, whose Gram matrix is the covariance."""
    width = server.json(PATHS, **{**query, "output": "normals"})["shape"][1]
    response = server.http.post(PATHS, json={**query, "normals": np.eye(width, dtype=int).tolist(), "format": "npy"})
    assert response.is_success, response.text
    return np.load(io.BytesIO(response.content))


def test_seed_1_begins_as_documented(server):
    assert server.json(PATHS, H=0.7, seed=1, output="normals")["data"][0][:2] == [
        -0.5141658112314124,
        1.0309111217613405,
    ]


def test_a_path_follows_from_the_downloaded_matrix(server):
    answer = server.json(PATHS, H=0.7, L=300, T=2, seed=2**64 - 1, first=7)
    coefficients = server.array("/v1/matrices/K", H=0.7, L=300, T=2) @ recipe_normals(2**64 - 1, 7, 300)
    assert answer["times"] == np.linspace(0, 2, 129).tolist()
    np.testing.assert_allclose(answer["data"], legendre_values(coefficients, answer["times"], 2), atol=1e-12)


def test_a_grid_path_follows_from_its_documented_recipe(sqlite_server):
    n, H, V = 6, 0.3, recipe_normals(4, 0, 12)
    lags = np.array([0, 1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1])
    eigenvalues = np.fft.rfft((abs(lags + 1) ** 0.6 + abs(lags - 1) ** 0.6 - 2 * lags**0.6) / 2).real
    Z = np.r_[V[0], (V[2::2] + 1j * V[3::2]) / 2**0.5, V[1]]
    expected = np.fft.irfft(np.sqrt(2 * n * eigenvalues) * Z)[:n] * n**-H
    np.testing.assert_allclose(
        sqlite_server.array(PATHS, H=H, method="grid", points=7, seed=4, output="increments"), [expected]
    )

    times = [0.2, 0.7, 0.8]
    expected = np.linalg.cholesky(fbm_covariance(H, times)) @ V[:3]
    np.testing.assert_allclose(sqlite_server.array(PATHS, H=H, method="grid", times=times, seed=4), [expected])


def test_csv_has_a_column_for_each_path(server):
    result = curl("-f", f"{server.url}{PATHS}?H=0.7&seed=1&paths=5&format=csv")
    assert result.stdout.startswith(b"t,path_0,path_1,path_2,path_3,path_4\n")
    table = np.loadtxt(io.BytesIO(result.stdout), delimiter=",", skiprows=1)
    assert np.array_equal(table.T, [np.linspace(0, 1, 129), *server.array(PATHS, H=0.7, seed=1, paths=5)])


@pytest.mark.parametrize(("paths", "points"), [(40_000, 20), (2, 300_001)])
def test_large_batches_are_transposed_whole(sqlite_server, paths, points):
    query = {"H": 0.4, "method": "grid", "seed": 2**63 + 1, "paths": paths, "points": points, "output": "increments"}
    expected = sqlite_server.array(PATHS, **query)
    table = np.loadtxt(io.BytesIO(sqlite_server.get(PATHS, **query, format="tsv").content), skiprows=1)
    matlab, answer = (
        loadmat(io.BytesIO(sqlite_server.get(PATHS, **query, format="mat").content)),
        sqlite_server.json(PATHS, **query),
    )
    assert np.array_equal(table.T, [answer["times"][1:], *expected])
    assert np.array_equal(matlab["data"], expected)
    assert np.array_equal(answer["data"], expected)
    assert matlab["seed"].item() == 2**63 + 1


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_path_k_has_the_same_bits_in_any_batch(sqlite_server, kind):
    whole = sqlite_server.array(PATHS, H=0.6, seed=0, paths=150, **kind)
    assert len({row.tobytes() for row in whole}) == 150
    for first, count in [(0, 1), (63, 2), (70, 80), (149, 1)]:
        part = sqlite_server.array(PATHS, H=0.6, seed=0, first=first, paths=count, **kind)
        assert part.tobytes() == whole[first : first + count].tobytes()
    assert not np.array_equal(sqlite_server.array(PATHS, H=0.6, seed=1, **kind), whole[:1])


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_posting_a_seeds_normals_gives_its_paths(sqlite_server, kind):
    answer = sqlite_server.json(PATHS, H=0.6, seed=1, paths=2, **kind)
    normals = sqlite_server.json(PATHS, H=0.6, seed=1, paths=2, **{**kind, "output": "normals"})["data"]
    posted = sqlite_server.http.post(PATHS, json={"H": 0.6, "normals": normals, **kind}).json()
    assert posted["seed"] is None
    np.testing.assert_allclose(posted["data"], answer["data"], atol=1e-12)


def test_a_server_without_a_cache_gives_the_same_bits(sqlite_server, serve):
    other = serve(sqlite_server.database, "--no-worker", cache_bytes=0)
    for kind in KINDS:
        assert (
            sqlite_server.array(PATHS, H=0.6, seed=3, **kind).tobytes()
            == other.array(PATHS, H=0.6, seed=3, **kind).tobytes()
        )


def test_without_a_seed_the_server_picks_one_and_keeps_nothing(server):
    first, second = (server.http.get(f"{PATHS}?H=0.7&format=bin", headers={"Range": "bytes=8-"}) for _ in range(2))
    assert (first.status_code, first.headers["cache-control"], "etag" in first.headers) == (200, "no-store", False)
    assert first.content != second.content
    assert int(first.headers["fbm-seed"]) < 10**15
    assert server.get(PATHS, H=0.7, format="bin", seed=first.headers["fbm-seed"]).content == first.content


@pytest.mark.parametrize("method", ["explicit", "grid"])
def test_times_come_back_as_asked(sqlite_server, method):
    ordered = sqlite_server.array(PATHS, H=0.7, seed=1, method=method, times=[0, 0.2, 0.5, 0.9])
    mixed = sqlite_server.json(PATHS, H=0.7, seed=1, method=method, times=[0.9, 0.2, 0, 0.9, 0.5])
    assert mixed["times"] == [0.9, 0.2, 0, 0.9, 0.5]
    np.testing.assert_allclose(mixed["data"], ordered[:, [3, 1, 0, 3, 2]], atol=1e-14)


def test_the_default_request_warns_at_small_h_only(server):
    rough, smooth = (server.get(PATHS, H=H, seed=1) for H in (0.1, 0.7))
    assert rough.json()["increment_variance_ratio"] == pytest.approx(0.515, abs=1e-3)
    assert rough.json()["warnings"] == [rough.headers["fbm-warning"]]
    matlab = loadmat(io.BytesIO(server.get(PATHS, H=0.1, seed=1, format="mat").content))
    assert matlab["warnings"].tolist() == rough.json()["warnings"]
    assert "method=grid" in rough.headers["fbm-warning"]
    assert (smooth.json()["warnings"], "fbm-warning" in smooth.headers) == ([], False)
    assert float(smooth.headers["fbm-relative-error"]) == pytest.approx(8.18e-6 * 2.4, rel=1e-3)


def test_the_grid_needs_no_worker_and_no_job(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker")
    steps = server.array(PATHS, H=0.8, method="grid", points=2**22 + 1, T=2**22, seed=1, output="increments")
    assert steps.shape == (1, 2**22)
    assert np.mean(steps**2) == pytest.approx(1, abs=0.03)
    times = np.random.default_rng(1).uniform(0, 1, 3000).tolist()
    assert server.http.post(PATHS, json={"H": 0.9, "method": "grid", "times": times}).json()["shape"] == [1, 3000]
    assert server.json("/v1/jobs")["total"] == 0


@pytest.mark.parametrize("H", [0.1, 0.5, 0.9])
def test_unit_steps_have_standard_deviation_1(sqlite_server, H):
    steps = factor(sqlite_server, H=H, T=256, points=257, method="grid", output="increments")
    np.testing.assert_allclose((steps**2).sum(axis=0), 1, rtol=1e-12)


@pytest.mark.parametrize("H", [0.1, 0.5, 0.8])
def test_a_two_scale_estimate_recovers_h_on_the_grid(sqlite_server, H):
    X = sqlite_server.array(PATHS, H=H, points=1025, method="grid", paths=200, seed=1)
    estimate = np.log2(np.mean((X[:, 2:] - X[:, :-2]) ** 2) / np.mean(np.diff(X) ** 2)) / 2
    assert estimate == pytest.approx(H, abs=0.01)


def test_the_grid_is_exact_near_h_1(sqlite_server):
    X = factor(sqlite_server, H=0.99, points=9, method="grid")
    assert len(X) == 16  # two normals a step: the circulant embedding, with no fallback
    np.testing.assert_allclose(X.T @ X, fbm_covariance(0.99, np.linspace(0, 1, 9)), atol=1e-14)


def test_the_grid_respects_uneven_times_and_the_horizon(sqlite_server):
    X = factor(sqlite_server, H=0.7, T=10, times=[1, 10], method="grid")
    np.testing.assert_allclose(X.T @ X, [[1, 2.222], [2.222, 25.119]], atol=5e-4)


def test_riemann_liouville_is_correlated_with_its_driver(sqlite_server):
    X, B = (factor(sqlite_server, H=0.1, process="riemann-liouville", times=1, output=o) for o in ("path", "driver"))
    assert (X.T @ B).item() == pytest.approx(0.745, abs=2e-3)


def test_ten_thousand_paths_are_one_array(server):
    X = server.array(PATHS, H=0.7, paths=10000, seed=1)
    assert X.shape == (10000, 129)
    assert X[:, -1].var() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["explicit", "grid"])
def test_given_values_are_taken_exactly(sqlite_server, method):
    query = {"H": 0.7, "method": method, "points": 11, "paths": 3, "process": "bridge", "end": 2}
    X = sqlite_server.array(PATHS, **query, given=["0.30000000000000004:-1", "1:2"])
    assert X[:, [0, 3, 10]].tolist() == [[0, -1, 2]] * 3


def test_a_process_without_noise_can_be_given_only_what_it_takes_anyway(sqlite_server):
    query = {"H": 0.7, "L": 64, "process": "ou", "sigma": 0, "x0": 1, "mean": 2, "rate": 30, "points": 2}
    assert sqlite_server.array(PATHS, **query, given="0:1")[0] == pytest.approx([1, 2])
    assert sqlite_server.http.post(PATHS, json={**query, "given": []}).is_success
    assert "contradictory" in sqlite_server.get(PATHS, **query, given="1:2.001").json()["detail"]
