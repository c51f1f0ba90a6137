"""At the edges of every task's parameters, the answer is finite numbers or a refusal."""

import json
import random

import numpy as np
import pytest

import fbmserve
from fbmserve import numerals, tasks
from fbmserve.numerics.processes import PROCESSES
from fbmserve.tasks.paths.methods import METHODS, serving
from tests.harness import curl

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning", "error::RuntimeWarning")

H = [
    "1e-60",
    "1e-17",
    "1e-9",
    "0.001",
    "0.25",
    "0.5",
    "0.50000000000000001",
    "0.75",
    "0.999",
    "0.999999999",
    "0." + "9" * 17,
]
T = ["1e-80", "1e-9", 1, 1, "7/3", "1e9", "1e80"]
SIZES = [0, 1e-300, 1e-9, 1, 1e9, 1e50]


def paths(pick):
    process = PROCESSES[pick(list(PROCESSES))]
    asked = {
        "H": pick(H),
        "T": pick(T),
        "process": process.name,
        "method": pick(serving(process)),
        "seed": 1,
    }
    end = float(numerals.rational(str(asked["T"])))
    asked |= pick(
        [
            {"points": pick([2, 9, 1100])},
            {"times": [end * pick([0, 1e-99, 1e-9, 0.5, 1 - 1e-15]), end]},
        ]
    )
    if METHODS[asked["method"]].is_polynomial:
        asked |= {"H": pick(H[::5]), "L": pick([1, 2, 9])}
    for name, default in process.defaults.items():
        if pick([True, False, False]):
            asked[name] = (
                True if default is False else {end / 2: pick(H)} if default == () else pick(SIZES)
            )
    coordinates = {
        "H": [asked["H"], pick([asked["H"], *H[::5]])],
        "correlation": pick([-1, 1e-9, 0.5, 1]),
    }
    return asked | pick(
        [
            {},
            {},
            coordinates,
            {"given": {end: pick(SIZES)}},
            {"output": pick(["driver", "signature"])},
        ]
    )


def estimate(pick):
    steps = np.random.default_rng(pick(range(9))).standard_t(pick([0.5, 30]), pick([9, 150]))
    values = pick(
        [
            steps,
            steps.cumsum(),
            steps.cumsum().cumsum(),
            np.diff(steps),
            np.sign(steps),
            steps == steps.max(),
        ]
    )
    values = values * pick([1e-130, 1.0, 1e40]) + pick([0, 0, 1e9])
    values[pick([slice(0), slice(3, 5)])] = np.nan
    return {
        "data": values,
        "kind": pick(["path", "increments"]),
        "dt": pick([1e-50, 1, 1e50]),
        "confidence": pick([0.5, 0.9999]),
        **pick(
            [
                {},
                {},
                {"noise": pick(["fit", *SIZES])},
                {"model": "ou"},
                {"model": "arfima", "ma_order": pick([0, 1])},
            ]
        ),
        **pick(
            [
                {},
                {},
                {"exposure": pick([1e-300, 1])},
                {"season": 3},
                {"drift": pick(SIZES)},
                {"window": 60},
                {"pool": True},
            ]
        ),
    }


REQUESTS = {
    "matrix": lambda pick: {
        "H": pick(H[::5]),
        "T": pick(T),
        "L": pick([1, 9]),
        "method": pick(list(METHODS)[:5]),
    },
    "errors": lambda pick: {
        "H": pick(H[::5]),
        "T": pick(T),
        "L": pick([1, 9]),
        "method": pick(list(METHODS)[:5]),
    },
    "order": lambda pick: {
        "H": pick(H),
        "T": pick(T),
        "tolerance": pick([1e-300, 0.5, 1e300]),
        "method": "projection",
    },
    "eigenvalues": lambda pick: {"H": pick(H[::5]), "T": pick(T), "terms": pick([1, 2]), "L": 64},
    "paths": paths,
    "noise": lambda pick: {
        "beta": pick([-2, -1e-300, 1e-17, 1 - 1e-7, 1 - 1e-16, 2 - 1e-15, 6]),
        "points": pick([1, 9, 5000]),
        "dt": pick([1e-20, 1, 1, 1e20]),
        pick(["sigma", "level"]): pick(SIZES),
        **pick(
            [
                {},
                {},
                {"corner": pick([1e-12, 0.5])},
                {"ar": pick([1e-300, 0.999, 1]), "ma": pick([-1, 1e6])},
            ]
        ),
    },
    "fields": lambda pick: {
        "H": pick(H),
        "shape": pick([(2, 2), (9, 3), (2, 3, 4)]),
        "spacing": pick([1e-50, 1, 1e50]),
        "sigma": pick(SIZES),
    },
    "estimate": estimate,
}


def numbers(result):
    if isinstance(result, list):
        return [number for each in result for number in numbers(each)]
    values = [result] if isinstance(result, np.ndarray) else vars(result).values()
    return [
        number
        for each in values
        if isinstance(each, float | np.ndarray)
        for number in np.ravel(each)
    ]


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_no_answer_holds_a_nan(name):
    pick, answered, wrong = random.Random(1).choice, 0, []
    for _ in range(600 if name == "paths" else 60):
        asked = REQUESTS[name](pick)
        try:
            assert np.isfinite(numbers(getattr(fbmserve, name)(**asked))).all()
            answered += 1
        except fbmserve.FbmError:
            pass
        except Exception as error:
            wrong.append(f"{asked}: {error!r}"[:300])
    assert not wrong, "\n".join(wrong[:30])
    assert answered >= 20


@pytest.mark.parametrize(
    "way", [[], ["-H", "Transfer-Encoding: chunked"], ["-H", "Expect: 100-continue"]]
)
def test_a_post_that_offers_http2_keeps_its_body(sqlite_server, way):
    url = f"{sqlite_server.url}/v1/paths?H=0.7&method=grid"
    answers = curl("--http2", *way, "-d", "points=3&seed=1", url, url).stdout.splitlines()
    assert [json.loads(each) for each in answers] == [
        sqlite_server.json(f"{url}&points=3&seed=1")
    ] * 2


@pytest.mark.parametrize(
    "query", ["method=grid", "L=16", "method=multiscale", "method=grid&correlation=0.5&H=0.3"]
)
def test_each_coordinate_has_its_own_options(sqlite_server, query):
    url = f"/v1/paths?H=0.7&dimensions=2&points=3&seed=1&{query}"
    plain, own = (
        sqlite_server.json(url + options)
        for options in ("", "&x0=10&x0=20&sigma=2;0.5&drift=-1,1.5")
    )
    line = np.array([[10], [20]]) + np.outer([-1, 1.5], own["times"])
    np.testing.assert_allclose(
        own["data"], line + np.array([[2], [0.5]]) * plain["data"], atol=1e-12
    )
    assert (own["x0"], own["H"]) == ([10, 20], plain["H"])


def test_a_comma_that_could_part_coordinates_is_asked_about(sqlite_server):
    url = "/v1/paths?H=0.7&method=grid&process=bridge&points=2"
    assert (
        "write x0=10.20 or x0=10&x0=20"
        in sqlite_server.get(f"{url}&dimensions=2&x0=10,20").json()["detail"]
    )
    assert (
        "each of dimensions=3"
        in sqlite_server.get(f"{url}&dimensions=2&end=1,2,3").json()["detail"]
    )
    assert sqlite_server.json(f"{url}&x0=10,20")["data"] == [[10.2, 0]]
    assert sqlite_server.json(f"{url}&dimensions=2&end=1;2")["data"] == [[[0, 1], [0, 2]]]


def test_a_signatures_advice_does_not_depend_on_the_cache(tmp_path, serve):
    server = serve(tmp_path / "store.db", max_signature_work=10**9)
    url = "/v1/paths?H=0.36&L=16&dimensions=2&output=signature&seed=1&paths="
    for count in (1, 8000):
        [warning] = server.json(f"{url}{count}")["warnings"]
        assert ("Use L=" in warning) == (count == 1)


@pytest.mark.parametrize(("later", "jumps"), [(101, True), (200, False)])
def test_a_quick_change_of_h_warns_of_its_jump(later, jumps):
    asked = {"method": "grid", "process": "multifractional", "T": 200, "points": 201}
    paths = fbmserve.paths(
        0.25, hurst_at={100: 0.25, later: 0.75 if jumps else 0.45}, normals=np.eye(200), **asked
    )
    deviation = np.linalg.norm(np.diff(paths.data)[:, 100])
    assert [f"t = 101 has {deviation:.3g} times" in warning for warning in paths.warnings] == [
        True
    ] * jumps


def test_a_grid_window_says_that_it_is_no_piece_of_a_path():
    windows = [fbmserve.paths(0.5, method="grid", start=k, T=k + 1, seed=1) for k in (1, 2)]
    np.testing.assert_allclose(*(np.diff(each.data) for each in windows), atol=1e-12)
    assert "use method=multiscale" in windows[0].warnings[0]
    assert fbmserve.paths(0.5, method="multiscale", start=1, T=2).warnings == ()
