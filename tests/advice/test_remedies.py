"""Refusals and warnings carry remedies as data, and each of those works as it stands."""

import io
import json
import pickle
from urllib.parse import parse_qs

import numpy as np
import pytest
from scipy.io import loadmat

import fbmserve
import fbmserve_client
from fbmserve.app.http.answer_headers import _warning_headers
from fbmserve.messages import Interface, Message, Remedy, join

EXACT = {"method": "exact", "L": None}
NPY = {"format": "npy", "size": None}
WALK = np.random.default_rng(1).normal(size=240).cumsum()


def text_of(*columns, header="", separator=","):
    lines = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *lines] if header else lines)


def send(server, url, changes=None, data=None):
    """Return the answer to the request `url` with these changes. Any `data` is sent as its file."""
    route, _, query = url.partition("?")
    parameters = parse_qs(query) | (changes or {})
    parameters = {name: value for name, value in parameters.items() if value is not None}
    if data is None:
        return server.http.get(f"/v1/{route}", params=parameters)
    return server.http.post(f"/v1/{route}", params=parameters, files={"data": data.encode()})


def assert_remedies_work(server, url, expected, data=None):
    refusal = send(server, url, data=data)
    assert refusal.status_code == 422, refusal.text
    assert refusal.json()["remedies"] == expected
    for remedy in expected:
        mended = send(server, url, remedy, data)
        assert mended.status_code == 200, (remedy, mended.text)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("paths?H=0.7&method=exact&L=8", [{"L": None}, {"method": "explicit"}]),
        ("paths?H=0.7&method=exact&L=8&process=ou&stationary=true", [{"L": None}]),
        ("paths?H=0.7&L=8&terms=4", [{"terms": None}]),
        ("paths?H=0.7&L=8&times=0.5&points=3", [{"points": None}, {"times": None}]),
        ("paths?H=0.7&L=8&size=4x4", [{"size": None}]),
        ("paths?H=0.7&L=8&dtype=float32", [{"dtype": None}, NPY]),
        ("paths?H=0.7&L=8&paths=101&format=png&size=4x4", [NPY]),
        ("paths?H=0.7&L=8&correlation=0.5", [{"correlation": None}, {"dimensions": 2}]),
        ("paths?H=0.3,0.7&L=8&correlation=0.1", [EXACT]),
        ("paths?H=0.1,0.9&method=exact&correlation=0.9", [{"correlation": 0.383}]),
        ("paths?H=0.7&L=8&rate=2", [{"rate": None}, {"process": "ou"}]),
        ("paths?H=0.7&L=8&depth=2", [{"depth": None}, {"output": "signature"}]),
        ("paths?H=0.7&method=exact&depth=2", [{"depth": None}]),
        ("paths?H=0.7&L=8&process=multifractional", [EXACT, {"method": "grid", "L": None}]),
        ("paths?H=0.7&L=8&process=ou&stationary=true", [EXACT]),
        (
            "paths?H=0.7&method=exact&process=ou&stationary=true&x0=1",
            [{"x0": None}, {"stationary": None}],
        ),
        (
            "paths?H=0.7&method=exact&output=signature&depth=3",
            [{"method": "explicit"}, {"output": "path", "depth": None}],
        ),
        ("paths?H=0.7&L=8&process=ou&output=signature", [{"process": "fbm"}, {"output": "path"}]),
        ("paths?H=0.7&L=8&process=ou&rate=2&output=signature", [{"output": "path"}]),
        ("paths?H=0.7&L=1&output=signature&with_time=true", [{"L": 2}]),
        ("paths?H=0.7&L=8&times=0.5&output=increments", [{"output": "path"}]),
        ("paths?H=0.7&L=8&points=140000&format=bin", [EXACT]),
        ("paths?H=0.7&L=8&points=140000&output=coefficients", []),
        ("paths?H=0.7&L=1&given=0.2:1,0.4:2", [EXACT | {"terms": None}]),
        ("paths?H=0.7&L=8&given=0:1.25", [{"given": None}, {"x0": 1.25}]),
        ("paths?H=0.7&L=8&dimensions=2&given=0:1:2", [{"given": None}]),
        ("paths?H=0.7&L=8&method=cholesky", [EXACT | {"terms": None}]),
        ("paths?H=0.7&L=8&method=projektion", [{"method": "projection"}]),
        ("paths?H=0.7&L=8&process=bm", [{"process": "fbm", "H": 0.5}]),
        ("paths?H=0.7&L=8&times=linspace(0,2,5)", [{"T": 2, "points": 5, "times": None}]),
        ("paths?H=2", []),
        ("matrices/K?H=0.7&L=8&method=cholesky", []),
        (
            "matrices/K?H=0.7&L=4&method=karhunen-loeve&terms=2&digits=20",
            [{"method": "explicit", "terms": None}],
        ),
        (
            "matrices/K?H=0.7&L=2&digits=20&format=npy",
            [{"format": "json"}, {"format": "csv"}, {"format": "tsv"}, {"digits": None}],
        ),
        ("matrices/S?H=0.7&L=4&method=projection", [{"method": None}]),
        ("matrices/F?alpha=1&L=4&cols=0", [{"cols": None}]),
        ("errors?H=0.7&L=4&method=explicit,kl", []),
        ("errors?H=0.7&L=4,128&method=karhunen-loeve&terms=5", []),
        ("noise?beta=1&d=0.3", [{"d": None}, {"beta": None}]),
        ("noise?beta=3&corner=0.1", [{"corner": None}]),
        ("noise?beta=0.9999999999", [{"beta": 1}]),
        ("noise?d=0.49999999999", [{"d": 0.5}]),
        ("fields?H=0.7&shape=4,4&fields=2&format=csv", [NPY]),
        ("fields?H=0.7&shape=4,4&output=normals&format=svg", [NPY, {"output": None}]),
    ],
)
def test_each_remedy_of_a_refusal_gives_an_answer(sqlite_server, url, expected):
    assert_remedies_work(sqlite_server, url, expected)


@pytest.mark.parametrize(
    "url",
    [
        "matrices/K?H=0.7&L=4&method=karhunen-loeve&terms=5",
        "eigenvalues?H=0.7&L=8&terms=8",
        "order?H=0.7&tolerance=1e-3&method=karhunen-loeve&terms=2",
        "order?H=0.99&tolerance=1e-3",
        "fields?H=0.7&shape=300,300&format=npy",
    ],
)
def test_a_remedy_that_is_computed_gives_an_answer(tmp_path, serve, url):
    server = serve(tmp_path / "store.db", max_order=256, max_values=10_000)
    remedies = send(server, url).json()["remedies"]
    assert remedies
    assert_remedies_work(server, url, remedies)


INTERVALS = np.random.default_rng(2).uniform(0.9, 1.1, 100).round(4)
LONG_NAME = "a=b&c_d=true, and far more words than a message has room for"
LONG_TABLE = text_of(
    [*range(120)] * 2, ["a"] * 120 + ["b"] * 120, WALK, header=f't,"{LONG_NAME}",x'
)


@pytest.mark.parametrize(
    ("query", "data", "expected"),
    [
        (
            "kind=increments",
            text_of(INTERVALS.cumsum().round(4), INTERVALS),
            [{"dt": 1}, {"time_column": 0}],
        ),
        ("kind=path", text_of(np.exp(np.arange(240) / 100), WALK), [{"time_column": 0}, {"dt": 1}]),
        ("kind=path", LONG_TABLE, [{"group": LONG_NAME}]),
        ("kind=path", text_of(WALK[::-1], WALK, header="0,1"), [{"header": 1}, {"header": 0}]),
        (
            "kind=path",
            text_of(np.arange(40) * 7 % 13 + 1, np.arange(40) * 5 % 9 + 1),
            [{"thousands": "."}, {"thousands": ","}],
        ),
        ("kind=path&sheet=1", text_of(WALK), [{"sheet": None}]),
        ("kind=path&header=1", json.dumps(WALK.tolist()), [{"header": None}]),
        ("kind=prices", text_of(WALK), [{"kind": "path"}]),
    ],
    ids=["intervals", "rising", "groups", "header", "comma", "sheet", "no lines", "kind"],
)
def test_each_remedy_for_a_file_gives_an_estimate(sqlite_server, query, data, expected):
    assert_remedies_work(sqlite_server, f"estimate?{query}", expected, data)


def test_a_remedy_names_a_column_by_number_if_its_name_is_ambiguous(sqlite_server):
    data = LONG_TABLE.replace(f'"{LONG_NAME}"', "x")
    assert_remedies_work(sqlite_server, "estimate?kind=path", [{"group": 1}], data)


def test_a_code_for_gaps_is_mentioned_but_is_no_remedy(sqlite_server):
    data = text_of([*WALK[:100], -9999, *WALK[101:]])
    [estimate] = send(sqlite_server, "estimate?kind=path", data=data).json()["estimates"]
    assert "missing=-9999" in estimate["warnings"][0]
    assert estimate["remedies"] == []


def test_the_exact_method_is_not_advised_to_itself(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker", max_points=100)
    problem = send(server, "paths?H=0.7&method=exact&process=ou&points=200").json()
    assert problem["detail"].count("method=exact") == 1  # as the method whose limit this is
    assert problem["remedies"] == []


def test_a_body_that_cannot_be_parsed_has_the_field_too(sqlite_server):
    response = sqlite_server.http.post("/v1/paths", content="{")
    assert (response.status_code, response.json()["remedies"]) == (422, [])


@pytest.mark.parametrize(
    ("query", "changed"),
    [
        ("H=0.5&L=256&points=65", ["method L", "L", "points times"]),
        ("H=0.5&L=16&times=0,0.25,0.5,0.75,1", ["method L", "L"]),
        ("H=0.8&L=16&points=9", ["method L", "method", "L"]),
        ("H=0.5&L=16&points=5&method=karhunen-loeve&terms=16", ["method L terms", "L terms"]),
        ("H=0.3&L=16&method=karhunen-loeve&terms=4", ["method L terms"]),
        (
            "H=0.6&L=4&dimensions=2&output=signature&depth=2",
            ["L", "method L output depth with_time"],
        ),
        ("H=0.3&L=16&process=ou&points=5000&given=0.3333:1", ["method L given"]),
        ("H=0.7&method=exact&start=0.5", ["method", "start"]),
        ("H=0.7&method=exact&start=0.5&process=ou", ["start"]),
        ("H=0.7&method=multiscale&start=1&T=1.000000001&points=5000", ["points"]),
        (
            "H=0.95&method=exact&process=multifractional&times=0.5,0.5000000001",
            ["points times start given"],
        ),
    ],
)
def test_each_remedy_of_a_warning_ends_it(sqlite_server, query, changed):
    url = f"paths?{query}&seed=1"
    response = send(sqlite_server, url)
    remedies = response.json()["remedies"]
    assert [" ".join(remedy) for remedy in remedies] == changed
    assert json.loads(response.headers["fbm-remedies"]) == remedies
    for remedy in remedies:
        mended = send(sqlite_server, url, remedy)
        assert mended.status_code == 200, (remedy, mended.text)
        assert (mended.json()["warnings"], mended.json()["remedies"]) == ([], []), remedy
        assert "fbm-remedies" not in mended.headers


def test_no_remedy_keeps_normals_that_would_no_longer_fit(sqlite_server):
    body = {"H": 0.3, "normals": [[1, 2, 3, 4]]}
    [remedy] = sqlite_server.http.post("/v1/paths", json=body).json()["remedies"]
    assert remedy == EXACT | {"normals": None}
    assert sqlite_server.http.post("/v1/paths", json=body | remedy).json()["warnings"] == []


def test_cached_and_repeated_answers_have_the_header(sqlite_server):
    for seed in (1, 1, 2):
        response = sqlite_server.get("/v1/paths", H=0.1, L=4, points=3, format="npy", seed=seed)
        assert response.headers["fbm-remedies"] == '[{"method":"exact","L":null}]'


def test_a_mat_file_gets_no_new_variable(sqlite_server):
    content = sqlite_server.get("/v1/paths", H=0.1, L=4, format="mat").content
    assert "remedies" not in loadmat(io.BytesIO(content))


def test_the_header_is_ascii_and_drops_whole_remedies_from_its_end():
    remedies = [Remedy(group="Größe\n"), Remedy(column="x" * 5000), Remedy(dt=1)]
    header = _warning_headers(join(" or ", remedies))["fbm-remedies"]
    assert header == '[{"group":"Gr\\u00f6\\u00dfe\\n"}]'
    assert "fbm-remedies" not in _warning_headers(Message(remedies[1]))


@pytest.mark.filterwarnings("error")
def test_python_passes_a_remedy_over_the_earlier_arguments(api):
    arguments = {"H": 0.5, "L": 256, "points": 65}
    with pytest.warns(api.FbmWarning) as caught:
        paths = api.paths(**arguments)
    assert paths.remedies == caught[0].message.remedies
    assert paths.remedies[0] == EXACT
    assert "Use method=exact (" in paths.warnings[0]
    for remedy in paths.remedies:
        assert api.paths(**arguments | remedy).remedies == ()

    arguments = {"H": 0.5, "method": "exact", "rate": 2}
    with pytest.raises(api.FbmError) as refusal:
        api.paths(**arguments)
    assert refusal.value.remedies == ({"rate": None}, {"process": "ou"})
    for remedy in refusal.value.remedies:
        api.paths(**arguments | remedy)
    assert api.fields(0.5, (3, 3)).remedies == ()


def test_an_estimate_with_remedies_can_be_hashed(api, tmp_path):
    months = np.random.default_rng(3).normal(size=(12, 30))
    header = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    (tmp_path / "months.csv").write_text(text_of(range(1990, 2020), *months, header=header))
    with pytest.warns(api.FbmWarning) as caught:
        estimates = api.estimate(tmp_path / "months.csv", kind="increments")
    assert estimates[0].remedies[:2] == ({"stack": True}, {"stack": False})
    assert caught[0].message.remedies == estimates[0].remedies
    assert len(set(estimates)) == 12


def test_changing_a_remedy_does_not_change_the_next_answer():
    with pytest.warns(fbmserve.FbmWarning):
        fbmserve.paths(0.1, L=4, points=3).remedies[0].clear()
    with pytest.warns(fbmserve.FbmWarning):
        assert fbmserve.paths(0.1, L=4, points=3).remedies == (EXACT,)


def test_an_older_server_gives_the_client_no_remedies():
    assert fbmserve_client.FbmError("No.", 422, {"parameter": "H"}).remedies == ()
    assert fbmserve_client.FbmWarning("Perhaps.").remedies == ()


def test_errors_and_warnings_keep_their_remedies_when_pickled():
    message = Message("Use ", Remedy(L=np.int64(8), H=(np.float64(0.5), 0.7)), ".")
    error = pickle.loads(pickle.dumps(fbmserve.FbmError("L", message, best_error=1)))
    assert (error.parameter, error.details) == ("L", {"best_error": 1})
    assert str(error) == "Use L=8&H=0.5&H=0.7."
    assert error.message.text(Interface.PYTHON) == "Use L=8, H=[0.5, 0.7]."
    assert json.dumps(error.remedies) == '[{"L": 8, "H": [0.5, 0.7]}]'

    warning = pickle.loads(pickle.dumps(fbmserve.FbmWarning("Perhaps.", remedies=(EXACT,))))
    assert (str(warning), warning.remedies) == ("Perhaps.", (EXACT,))
    assert fbmserve.FbmError("L", "Plain text.").remedies == ()
