"""Errors, and the order for a tolerance."""

import csv

import pytest


def error(server, **query):
    [row] = server.json("/v1/errors", **query)["errors"]
    return row


def test_errors_scale_with_the_horizon(server):
    row = error(server, H=0.5, L=77, T=3)
    assert row["error"] == pytest.approx(9 / (4 * 153), rel=1e-15)
    assert row["relative_error"] == pytest.approx(2 / (4 * 153), rel=1e-15)


@pytest.mark.parametrize(
    ("H", "expected"), [(0.1, "9.27e-02"), (0.9, "6.89e-08"), (0.99, "1.84e-09")]
)
def test_the_projection_beats_the_paper(server, H, expected):
    best = error(server, H=H, L=1024, method="projection")["error"]
    assert f"{best:.2e}" == expected
    assert best < error(server, H=H, L=1024)["error"]


def test_errors_come_as_a_table(server):
    query = {"H": "0.5", "L": "1,2", "method": "explicit,projection"}
    rows = list(csv.DictReader(server.get("/v1/errors", **query, format="csv").text.splitlines()))
    assert [(row["method"], row["L"], float(row["error"])) for row in rows] == [
        ("explicit", "1", 1 / 4),
        ("explicit", "2", 1 / 12),
        ("projection", "1", 1 / 6),
        ("projection", "2", 1 / 15),
    ]
    assert server.array("/v1/errors", **query)[0].tolist() == [0.5, 1, 1, 0.25, 0.5]


@pytest.mark.parametrize(("method", "expected"), [("explicit", 150), ("projection", 101)])
def test_the_order_for_a_tolerance(server, method, expected):
    assert server.json("/v1/order", H=0.7, tolerance=1e-4, method=method)["L"] == expected


@pytest.mark.parametrize("method", ["explicit", "product", "product-alt", "projection"])
@pytest.mark.parametrize(("field", "tolerance"), [("error", 0.7), ("relative_error", 0.2)])
def test_the_order_is_the_smallest_that_meets_the_tolerance(
    sqlite_server, method, field, tolerance
):
    query = {"H": 0.1, "T": 3, "method": method}
    found = sqlite_server.json("/v1/order", **query, tolerance=tolerance, relative=field != "error")
    assert found[field] == error(sqlite_server, **query, L=found["L"])[field] <= tolerance
    assert error(sqlite_server, **query, L=found["L"] - 1)[field] > tolerance


def test_the_search_computes_no_far_larger_matrix(server):
    order = server.json("/v1/order", H=0.61, tolerance=3e-5)["L"]
    [stored] = [entry["L"] for entry in server.catalog() if entry["exact"] == "0.61"]
    assert 256 < order <= stored < order + 300


@pytest.mark.parametrize(
    ("H", "remedy", "best"), [("0.101", "method=exact", 0.064), ("0.901", "meets it at L=", 0.0041)]
)
def test_a_tolerance_out_of_reach_is_refused_without_a_large_matrix(server, H, remedy, best):
    response = server.get("/v1/order", H=H, tolerance=1e-6)
    problem = response.json()
    assert (response.status_code, problem["better_method"]) == (422, "projection")
    assert problem["best_error"] == pytest.approx(best, rel=0.05)
    assert remedy in problem["detail"]
    assert [entry["L"] for entry in server.catalog() if entry["exact"] == H] == [256]
