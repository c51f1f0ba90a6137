"""The functions of fbmserve and the methods of its client: one script runs with either, and gets the server's bits."""

import gzip
import inspect
from dataclasses import astuple, fields
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import fbmserve
import fbmserve_client
from fbmserve.tasks import SUMMARIES
from fbmserve_client import Client

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=["library", "client"])
def api(request, sqlite_server):
    if request.param == "library":
        yield fbmserve
    else:
        with Client(sqlite_server.url, cache=False) as client:
            yield client


@pytest.mark.parametrize("name", SUMMARIES)
def test_both_take_the_same_arguments(name):
    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert parameters(getattr(fbmserve, name)) == parameters(getattr(Client, name))[1:]


def test_both_return_the_same_fields():
    classes = [name for name in fbmserve.__all__ if name.istitle()]
    assert len(classes) >= 5
    for name in classes:
        ours, theirs = (
            [field.name for field in fields(getattr(each, name))]
            for each in (fbmserve, fbmserve_client)
        )
        assert ours == theirs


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
    with pytest.raises(ValueError, match="H is empty"):
        api.errors(H=[])


@pytest.mark.parametrize(
    "query",
    [
        {"T": "7/3", "points": 11, "process": "ou", "rate": 2, "given": "0.25:-1"},
        {"method": "grid", "times": np.linspace(1, 0, 300).tolist(), "given": "0.25:-1"},
        {"times": 0.5},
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
