"""Unusual options of paths give the right values, or a message that explains them."""

import numpy as np
import pytest

import fbmserve

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(
    "query", ["method=grid", "L=16", "method=multiscale", "method=grid&correlation=0.5&H=0.3"]
)
def test_each_coordinate_has_its_own_options(sqlite_server, query):
    url = f"/v1/paths?H=0.7&dimensions=2&points=3&seed=1&{query}"
    plain = sqlite_server.json(url)
    with_options = sqlite_server.json(f"{url}&x0=10&x0=20&sigma=2;0.5&drift=-1,1.5")

    mean = np.array([[10], [20]]) + np.outer([-1, 1.5], with_options["times"])
    expected = mean + np.array([[2], [0.5]]) * plain["data"]
    np.testing.assert_allclose(with_options["data"], expected, atol=1e-12)
    assert with_options["x0"] == [10, 20]
    assert with_options["H"] == plain["H"]


def test_a_comma_that_could_separate_coordinates_is_asked_about(sqlite_server):
    url = "/v1/paths?H=0.7&method=grid&process=bridge&points=2"
    ambiguous = sqlite_server.get(f"{url}&dimensions=2&x0=10,20").json()
    assert "write x0=10.20 or x0=10&x0=20" in ambiguous["detail"]
    too_many = sqlite_server.get(f"{url}&dimensions=2&end=1,2,3").json()
    assert "each of dimensions=3" in too_many["detail"]

    assert sqlite_server.json(f"{url}&x0=10,20")["data"] == [[10.2, 0]]
    assert sqlite_server.json(f"{url}&dimensions=2&end=1;2")["data"] == [[[0, 1], [0, 2]]]


def test_a_signatures_advice_does_not_depend_on_the_cache(tmp_path, serve):
    server = serve(tmp_path / "store.db", max_signature_work=10**9)
    url = "/v1/paths?H=0.36&L=16&dimensions=2&output=signature&seed=1"
    [for_one_path] = server.json(f"{url}&paths=1")["warnings"]
    [for_many_paths] = server.json(f"{url}&paths=8000")["warnings"]
    assert "Use L=" in for_one_path
    assert "Use L=" not in for_many_paths  # A larger L would exceed the limit.


def multifractional_basis(hurst_at):
    """Return the path of each unit vector of normals. Their squares sum to the variances."""
    return fbmserve.paths(
        0.25,
        method="grid",
        process="multifractional",
        T=200,
        points=201,
        hurst_at=hurst_at,
        normals=np.eye(200),
    )


def test_a_quick_change_of_h_warns_of_its_jump():
    paths = multifractional_basis({100: 0.25, 101: 0.75})
    standard_deviation_of_jump = np.linalg.norm(np.diff(paths.data)[:, 100])
    [warning] = paths.warnings
    assert f"t = 101 has {standard_deviation_of_jump:.3g} times" in warning


def test_a_slow_change_of_h_does_not_warn():
    assert multifractional_basis({100: 0.25, 200: 0.45}).warnings == ()


def test_a_grid_window_says_that_it_is_no_piece_of_a_path():
    first = fbmserve.paths(0.5, method="grid", start=1, T=2, seed=1)
    second = fbmserve.paths(0.5, method="grid", start=2, T=3, seed=1)
    np.testing.assert_allclose(np.diff(first.data), np.diff(second.data), atol=1e-12)
    assert "use method=multiscale" in first.warnings[0]
    assert fbmserve.paths(0.5, method="multiscale", start=1, T=2).warnings == ()
