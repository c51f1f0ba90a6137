"""The functions of fbmserve and the methods of its client: one script runs with either, and gets the server's bits."""

import gzip
from dataclasses import astuple
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import fbmserve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_matrices_are_arrays_of_ones_own(api):
    assert api.matrix(H=np.float64(0.7), L=np.int64(1024))[1023, 0] == -5.693466391814979e-13
    assert (
        api.matrix(H=Fraction(1, 3), L=8, rows=2, cols=slice(5, None))[0, 0]
        == -0.002495371526196746
    )
    assert api.matrix("F", alpha=2, L=1, digits=30).tolist() == [Decimal("0." + "3" * 30)]
    api.matrix(H=0.7, L=256)[:] = 0
    assert api.matrix(H=0.7, L=1)[0, 0] == 0.44208316641946044


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("K", {"H": 0.3, "L": 300, "T": "7/3"}),
        ("K", {"H": 0.3, "L": 300, "method": "product"}),
        ("K", {"H": 0.7, "L": 70, "method": "product-alt"}),
        ("K", {"H": 0.7, "L": 70, "method": "projection", "rows": "3:9"}),
        ("K", {"H": 0.7, "L": 300, "method": "karhunen-loeve", "terms": 9}),
        ("P", {"beta": -0.2, "L": 9}),
        ("F", {"alpha": 0.2, "L": 9, "T": 2}),
    ],
)
def test_matrices_have_the_servers_bits(api, sqlite_server, name, query):
    assert np.array_equal(
        api.matrix(name, **query), sqlite_server.array(f"/v1/matrices/{name}", **query)
    )


def test_errors_orders_and_eigenvalues_are_typed(api, sqlite_server):
    rows = [
        (0.5, 1, 1, "explicit", 1 / 4, 1 / 2, None),
        (0.5, 2, 1, "explicit", 1 / 12, 1 / 6, None),
    ]
    assert [astuple(row) for row in api.errors(H=0.5, L=np.array([1, 2]))] == rows
    assert astuple(api.order(0.5, 0.2, relative=True)) == (*rows[1], 0.2, True)
    served = sqlite_server.json("/v1/eigenvalues", H=0.7, terms=9, L=300)["eigenvalues"]
    assert [vars(row) for row in api.eigenvalues(0.7, 9, L=300)] == served


@pytest.mark.parametrize(
    "query",
    [
        {"T": "7/3", "points": 11, "process": "ou", "rate": 2, "given": "0.25:-1"},
        {"method": "grid", "times": np.linspace(1, 0, 300).tolist(), "given": "0.25:-1"},
        {"times": 0.5},
        {"times": "0.5;1", "method": "exact"},
        {"times": [0.25, 0.5], "L": 8, "output": "signature"},
        {"method": "grid", "start": "1/3", "T": "7/3"},
        {"method": "grid", "process": "riemann-liouville", "output": "driver", "first": 70},
        {"method": "multiscale", "start": "-1/3", "T": "7/3", "points": 9},
        {
            "method": "karhunen-loeve",
            "L": 300,
            "terms": 9,
            "dimensions": 2,
            "output": "signature",
            "depth": 3,
        },
    ],
    ids=lambda query: "-".join(query),
)
def test_paths_are_those_of_the_json_answer(api, sqlite_server, query):
    paths = api.paths(0.7, paths=3, **query)
    expected = sqlite_server.json("/v1/paths", H=0.7, paths=3, seed=paths.seed, **query)
    for name, value in vars(paths).items():
        assert np.array_equal(value, {"area_variance_ratio": None, **expected}[name]), name
    assert np.asarray(paths) is paths.data


def test_lists_pairs_and_the_options_of_each_process(api, sqlite_server):
    for arguments, url in [
        (
            {"H": [0.3, 0.3], "correlation": np.array([[1, 0.5], [0.5, 1]])},
            "H=0.3&dimensions=2&correlation=0.5",
        ),
        (
            {"H": 0.3, "process": "multifractional", "hurst_at": {1: 0.8}},
            "H=0.3&process=multifractional&hurst_at=1:0.8",
        ),
        (
            {"H": 0.3, "process": "ou", "stationary": True, "sigma": 2},
            "H=0.3&process=ou&stationary&sigma=2",
        ),
        ({"H": 0.3, "given": np.array([[0.25, -1], [1, 2]])}, "H=0.3&given=0.25:-1,1:2"),
        ({"H": 0.3, "given": pd.Series([-1.0], [0.25])}, "H=0.3&given=0.25:-1"),
        ({"H": 0.3, "given": []}, "H=0.3"),
    ]:
        expected = sqlite_server.json(f"/v1/paths?{url}&method=grid&points=5&seed=1")["data"]
        assert api.paths(**arguments, method="grid", points=5, seed=1).data.tolist() == expected


@pytest.mark.parametrize("query", [{"method": "grid"}, {"L": 16}])
def test_a_loop_gets_the_paths_of_one_batch(api, query):
    whole = api.paths(0.7, seed=5, paths=4, **query)
    for k in (3, None, 1, np.int64(2)):
        api.paths(0.7, seed=6, **query).times[:] = 0
        one = api.paths(0.7, seed=5, first=k, **query)
        assert np.array_equal(one.data[0], whole.data[k or 0])
        assert np.array_equal(one.times, whole.times)
    with pytest.raises(api.FbmError, match="seed=-1 is not allowed"):
        api.paths(0.7, seed=-1, **query)


def test_a_generator_draws_the_seed(api):
    rng = np.random.default_rng(1)
    seeds = [api.paths(0.5, method="grid", rng=rng).seed for _ in range(2)]
    assert seeds == np.random.default_rng(1).integers(10**15, size=2).tolist()
    with pytest.raises(api.FbmError, match="Leave one of them out"):
        api.paths(0.5, seed=1, rng=rng)


def test_own_normals_and_a_warning_at_the_callers_line(api):
    advice = 'method="exact"' if api is fbmserve else "method=exact"
    with pytest.warns(api.FbmWarning, match=advice) as caught:
        paths = api.paths(0.1, normals=np.eye(4), output="coefficients")
    assert caught[0].filename == __file__
    assert (paths.seed, paths.data.T.tolist()) == (None, api.matrix(H=0.1, L=4).tolist())


def test_estimates_from_arrays_pandas_and_files(api, sqlite_server, tmp_path):
    X = sqlite_server.array("/v1/paths", H=0.3, method="grid", points=200, paths=2, seed=1)
    served = sqlite_server.http.post(
        "/v1/estimate", json={"kind": "path", "data": X.tolist()}
    ).json()["estimates"]
    frame = pd.DataFrame(X.T, pd.date_range("2024-01-01", periods=200), ["a", "b"])
    (tmp_path / "X.csv.gz").write_bytes(gzip.compress(frame.to_csv().encode()))
    np.save(tmp_path / "X.npy", X)
    for data in (X, X.tolist(), frame, tmp_path / "X.csv.gz", str(tmp_path / "X.npy")):
        found = api.estimate(data, kind="path")
        assert [(each.H, each.sigma) for each in found] == [
            (each["H"], each["sigma"]) for each in served
        ]
    [one] = api.estimate(frame["b"], kind="path", continuation=True)
    assert one.column == "b"
    assert api.paths(**one.continuation).data[0, 199] == X[1, -1]


def test_a_refusal_names_its_parameter(api):
    with pytest.raises(api.FbmError, match="H must be a number above 0 and below 1") as caught:
        api.matrix(H=1, L=4)
    assert caught.value.parameter == "H"
    with pytest.raises(api.FbmError, match="Did you mean sigma"):
        api.paths(0.5, sigm=2)


@pytest.mark.parametrize(
    ("task", "arguments", "parameter", "words"),
    [
        ("errors", {"H": []}, "H", "H is empty"),
        ("paths", {"H": 0.5, "times": []}, "times", "times is empty"),
        ("paths", {"H": 0.5, "times": [0.5 + 1j]}, "times", "it holds complex128"),
        (
            "paths",
            {"H": 0.5, "normals": np.ones((1, 4), complex)},
            "normals",
            "it holds complex128",
        ),
        ("paths", {"H": 0.5, "rng": "mine"}, "rng", "must be a NumPy generator"),
        ("matrix", {"H": 0.5, "L": 4, "rows": slice(0, 4, 2)}, "rows", "take no step"),
        ("estimate", {"data": np.arange(20) * 1j, "kind": "path"}, "data", "it holds complex128"),
        ("estimate", {"data": [[1j] * 20, [1] * 9], "kind": "path"}, "data", "it holds complex128"),
        ("estimate", {"data": np.zeros(9, "O,f8"), "kind": "path"}, "data", "as a data frame"),
        ("estimate", {"data": ["a", "b"], "kind": "path"}, "data", "an array of real numbers"),
    ],
)
def test_an_argument_that_cannot_be_sent_is_an_fbm_error_and_a_value_error(
    api, task, arguments, parameter, words
):
    with pytest.raises(api.FbmError, match=words) as caught:
        getattr(api, task)(**arguments)
    assert caught.value.parameter == parameter
    assert isinstance(caught.value, ValueError)


def test_a_missing_file_is_refused_by_name(api):
    with pytest.raises(api.FbmError, match=r"~draft\.csv cannot be read") as caught:
        api.estimate("~draft.csv", kind="path")
    assert caught.value.parameter == "data"


def test_a_default_is_sent_only_if_the_caller_gives_it(api):
    assert api.paths(0.5, method="exact", L=None).data.shape == (1, 129)
    with pytest.raises(api.FbmError, match="L would be ignored"):
        api.paths(0.5, method="exact", L=1024)


def test_equal_items_of_a_list_all_count(api, sqlite_server):
    body = {"d": 0.1, "ar": [0.3, 0.3], "points": 5, "seed": 1}
    served = sqlite_server.http.post("/v1/noise", json=body).json()
    assert served["ar"] == [0.3, 0.3]
    assert api.noise(**body).data.tolist() == served["data"]


def test_long_lists_and_files_serve_as_times_and_given_values(api, tmp_path):
    times = np.linspace(0, 1, 300) ** 2
    known = api.paths(0.3, method="exact", times=times, seed=1)
    np.savetxt(tmp_path / "times.txt", times)
    given = dict(zip(times, known.data[0], strict=True))
    again = api.paths(0.3, method="exact", times=tmp_path / "times.txt", given=given, paths=2)
    assert np.array_equal(again.times, times)
    assert np.array_equal(again.data[1], known.data[0])


class Tensor:
    """A scalar that NumPy may not read, as one of PyTorch that records its gradient."""

    ndim = 0

    def __init__(self, value):
        self.value = value

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("Use tensor.detach().numpy() instead.")

    def item(self):
        return self.value


@pytest.mark.parametrize("scalar", [xr.DataArray, np.array, pa.scalar, Tensor])
def test_scalars_of_array_libraries_work_as_parameters(api, scalar):
    def sample(wrap):
        return api.paths(
            [wrap(0.3), wrap(0.7)],
            method=wrap("exact"),
            points=wrap(5),
            T=wrap(2.5),
            seed=wrap(1),
            sigma=wrap(2.0),
            correlation=wrap(0.5),
            given=[(wrap(1.0), wrap(-1.0))],
        )

    assert np.array_equal(sample(scalar).data, sample(lambda value: value).data)
    assert api.matrix(H=scalar(0.7), L=scalar(2), rows=scalar(0))[0, 0] == 0.44208316641946044


def test_a_data_array_works_as_a_list(api):
    rows = api.errors(H=xr.DataArray([0.3, 0.5]), L=xr.DataArray([1, 2]).max())
    assert [(row.H, row.L) for row in rows] == [(0.3, 2), (0.5, 2)]


@pytest.mark.parametrize("scales", [(8, None), [8, None], slice(8, None)])
def test_an_open_range_of_scales_may_be_a_pair(api, scales):
    path = api.paths(0.3, method="exact", points=500, seed=1)
    assert api.estimate(path, kind="path", scales=scales) == api.estimate(
        path, kind="path", scales="8:"
    )


def test_a_list_of_labels_may_be_longer_than_an_address(api):
    names = [f"sensor number {number}; in a long row of such sensors" for number in range(1500)]
    steps = np.random.default_rng(1).normal(size=(12, len(names)))
    estimates = api.estimate(
        pd.DataFrame(steps, columns=names), kind="increments", column=names[1:]
    )
    assert [estimate.column for estimate in estimates] == names[1:]
