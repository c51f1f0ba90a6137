"""Paths over HTTP, with the cases on which users of other simulators have been let down."""

import io
import re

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
    {"method": "grid", "process": "ou", "stationary": "true", "points": 30, "given": "0:1"},
    {"method": "grid", "process": "riemann-liouville", "points": 20, "sigma": 2},
    {"method": "grid", "process": "riemann-liouville", "points": 1100, "output": "driver"},
    {
        "method": "grid",
        "process": "multifractional",
        "hurst_at": "1:0.2",
        "points": 20,
        "dimensions": 2,
    },
    {"L": 40, "process": "bridge", "end": 1, "dimensions": 3, "correlation": 0.4},
]


def factor(server, **query):
    """The answer for the identity as normals, whose Gram matrix is the covariance."""
    width = server.json(PATHS, **{**query, "output": "normals"})["shape"][1]
    response = server.http.post(
        PATHS, json={**query, "normals": np.eye(width, dtype=int).tolist(), "format": "npy"}
    )
    assert response.is_success, response.text
    return np.load(io.BytesIO(response.content))


def test_seed_1_begins_as_documented(server):
    assert server.json(PATHS, H=0.7, seed=1, output="normals")["data"][0][:2] == [
        -0.5141658112314124,
        1.0309111217613405,
    ]


def test_a_path_follows_from_the_downloaded_matrix(server):
    answer = server.json(PATHS, H=0.7, L=300, T=2, seed=2**64 - 1, first=7)
    coefficients = server.array("/v1/matrices/K", H=0.7, L=300, T=2) @ recipe_normals(
        2**64 - 1, 7, 300
    )
    assert answer["times"] == np.linspace(0, 2, 129).tolist()
    np.testing.assert_allclose(
        answer["data"], legendre_values(coefficients, answer["times"], 2), atol=1e-12
    )


def test_a_grid_path_follows_from_its_documented_recipe(sqlite_server):
    n, H, V = 6, 0.3, recipe_normals(4, 0, 12)
    lags = np.array([0, 1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1])
    eigenvalues = np.fft.rfft(
        (abs(lags + 1) ** 0.6 + abs(lags - 1) ** 0.6 - 2 * lags**0.6) / 2
    ).real
    Z = np.r_[V[0], (V[2::2] + 1j * V[3::2]) / 2**0.5, V[1]]
    expected = np.fft.irfft(np.sqrt(2 * n * eigenvalues) * Z)[:n] * n**-H
    np.testing.assert_allclose(
        sqlite_server.array(PATHS, H=H, method="grid", points=7, seed=4, output="increments"),
        [expected],
    )

    times = [0.2, 0.7, 0.8]
    expected = np.linalg.cholesky(fbm_covariance(H, times)) @ V[:3]
    np.testing.assert_allclose(
        sqlite_server.array(PATHS, H=H, method="grid", times=times, seed=4), [expected]
    )


def test_csv_has_a_column_for_each_path(server):
    result = curl("-f", f"{server.url}{PATHS}?H=0.7&seed=1&paths=5&format=csv")
    assert result.stdout.startswith(b"t,path_0,path_1,path_2,path_3,path_4\n")
    table = np.loadtxt(io.BytesIO(result.stdout), delimiter=",", skiprows=1)
    assert np.array_equal(
        table.T, [np.linspace(0, 1, 129), *server.array(PATHS, H=0.7, seed=1, paths=5)]
    )


@pytest.mark.parametrize(("paths", "points"), [(40_000, 20), (2, 300_001)])
def test_large_batches_are_transposed_whole(sqlite_server, paths, points):
    query = {
        "H": 0.4,
        "method": "grid",
        "seed": 2**63 + 1,
        "paths": paths,
        "points": points,
        "output": "increments",
    }
    expected = sqlite_server.array(PATHS, **query)
    table = np.loadtxt(
        io.BytesIO(sqlite_server.get(PATHS, **query, format="tsv").content), skiprows=1
    )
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
    normals = sqlite_server.json(PATHS, H=0.6, seed=1, paths=2, **{**kind, "output": "normals"})[
        "data"
    ]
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
    first, second = (
        server.http.get(f"{PATHS}?H=0.7&format=bin", headers={"Range": "bytes=8-"})
        for _ in range(2)
    )
    assert (first.status_code, first.headers["cache-control"], "etag" in first.headers) == (
        200,
        "no-store",
        False,
    )
    assert first.content != second.content
    assert int(first.headers["fbm-seed"]) < 10**15
    assert (
        server.get(PATHS, H=0.7, format="bin", seed=first.headers["fbm-seed"]).content
        == first.content
    )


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
    assert "method=exact" in rough.headers["fbm-warning"]
    assert (smooth.json()["warnings"], "fbm-warning" in smooth.headers) == ([], False)
    assert float(smooth.headers["fbm-relative-error"]) == pytest.approx(8.18e-6 * 2.4, rel=1e-3)


def test_the_grid_needs_no_worker_and_no_job(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker")
    steps = server.array(
        PATHS, H=0.8, method="grid", points=2**22 + 1, T=2**22, seed=1, output="increments"
    )
    assert steps.shape == (1, 2**22)
    assert np.mean(steps**2) == pytest.approx(1, abs=0.03)
    times = np.random.default_rng(1).uniform(0, 1, 3000).tolist()
    assert server.http.post(PATHS, json={"H": 0.9, "method": "grid", "times": times}).json()[
        "shape"
    ] == [1, 3000]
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
    X, B = (
        factor(sqlite_server, H=0.1, process="riemann-liouville", times=1, output=o)
        for o in ("path", "driver")
    )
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
    query = {
        "H": 0.7,
        "L": 64,
        "process": "ou",
        "sigma": 0,
        "x0": 1,
        "mean": 2,
        "rate": 30,
        "points": 2,
    }
    assert sqlite_server.array(PATHS, **query, given="0:1")[0] == pytest.approx([1, 2])
    assert sqlite_server.http.post(PATHS, json={**query, "given": []}).is_success
    assert "contradictory" in sqlite_server.get(PATHS, **query, given="1:2.001").json()["detail"]


@pytest.mark.parametrize(("paths", "points"), [(3, 5), (30_000, 2), (2, 40_001)])
def test_every_format_carries_the_coordinates(sqlite_server, paths, points):
    query = {
        "H": "0.3,0.5,0.7",
        "method": "grid",
        "correlation": 0.3,
        "seed": 1,
        "paths": paths,
        "points": points,
    }
    expected, answer = sqlite_server.array(PATHS, **query), sqlite_server.json(PATHS, **query)
    assert expected.shape == tuple(answer["shape"]) == (paths, 3, points)
    assert (answer["H"], answer["correlation"][0], answer["dimensions"]) == (
        [0.3, 0.5, 0.7],
        [1, 0.3, 0.3],
        3,
    )
    assert np.array_equal(answer["data"], expected)
    assert sqlite_server.get(PATHS, **query, format="bin").content == expected.tobytes()
    matlab = loadmat(io.BytesIO(sqlite_server.get(PATHS, **query, format="mat").content))
    assert np.array_equal(matlab["data"], expected)
    assert matlab["H"].tolist() == [answer["H"]]
    header, _, rows = sqlite_server.get(PATHS, **query, format="csv").text.partition("\n")
    assert header.startswith("t,path_0_dim_0,path_0_dim_1,path_0_dim_2,path_1_dim_0,")
    assert np.array_equal(
        np.loadtxt(io.StringIO(rows), delimiter=",").T[1:], expected.reshape(-1, points)
    )


@pytest.mark.parametrize("kind", [{"L": 32}, {"method": "grid", "process": "ou"}], ids=str)
def test_independent_coordinates_take_their_normals_in_turn(sqlite_server, kind):
    both = sqlite_server.array(PATHS, H="0.3,0.7", seed=1, points=9, **kind)
    normals = sqlite_server.array(PATHS, H="0.3,0.7", seed=1, points=9, output="normals", **kind)
    assert np.array_equal(normals, [recipe_normals(1, 0, normals.size)])
    for place, H in enumerate((0.3, 0.7)):
        body = {"H": H, "points": 9, "normals": normals.reshape(2, -1)[place].tolist(), **kind}
        np.testing.assert_allclose(
            sqlite_server.http.post(PATHS, json=body).json()["data"], both[:, place], atol=1e-13
        )
    assert sqlite_server.array(PATHS, H=0.3, dimensions=1, points=9, **kind).shape == (1, 1, 9)


def test_two_coordinates_are_drawn_in_the_plane(sqlite_server):
    track, lines = (
        sqlite_server.get(PATHS, H=0.3, method="grid", dimensions=n, format="svg").text
        for n in (2, 3)
    )
    assert ("time t" in track, "dim 1" in track, "time t" in lines, "dim 2" in lines) == (
        False,
        True,
        True,
        True,
    )


@pytest.mark.parametrize("process", ["fbm", "ou", "riemann-liouville"])
def test_a_path_of_4096_values_is_refined_and_continued_from_its_file(sqlite_server, process):
    query = {"H": 0.8, "method": "grid", "process": process, "sigma": 0.5}
    known = sqlite_server.get(PATHS, **query, points=4096, T=4095, seed=1, format="csv").content
    longer = sqlite_server.http.post(
        PATHS, params={**query, "T": 8190, "points": 16381, "seed": 2}, files={"given": known}
    )
    [X] = np.array(longer.json()["data"])
    assert np.array_equal(
        X[:8191:2], np.loadtxt(io.BytesIO(known), delimiter=",", skiprows=1)[:, 1]
    )
    # The new values fit in: the path is as rough where it was given as where it is free.
    assert np.std(np.diff(X[:8191], 2)) == pytest.approx(np.std(np.diff(X[8191:], 2)), rel=0.06)


@pytest.mark.parametrize(
    "extra",
    [
        {"output": "coefficients"},
        {"output": "driver"},
        {"normals": [[1, 2, 3]]},
        {"times": (np.linspace(0, 1, 5000) ** 2).tolist()},
        {"points": 5000, "given": "0.123:1"},
        {"H": [0.1, 0.2]},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_where_the_grid_alone_would_be_refused_the_remedy_says_what_else_to_change(
    sqlite_server, extra
):
    body = {"H": 0.1, "L": 3, **extra}
    [warning] = sqlite_server.http.post(PATHS, json=body).json()["warnings"]
    remedy = warning.split("Use ")[1].split(", or ")[0]
    dropped = {"L", *re.findall(r"(?:without|or) (\w+)", remedy)}
    body = {name: value for name, value in body.items() if name not in dropped}
    assert (
        sqlite_server.http.post(PATHS, json=body | dict(re.findall(r"(\w+)=(\w+)", remedy))).json()[
            "warnings"
        ]
        == []
    )
