"""Matrices over HTTP: values, slices, formats and the mechanics of a download."""

import io
import json
from decimal import Decimal
from xml.etree import ElementTree

import mpmath
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import loadmat

from fbmserve.formats.charts import pooled
from tests.harness import curl
from tests.references import ENTRIES, expanded_theorem, integration_matrix

K = "/v1/matrices/K"

READERS = {
    "json": lambda body: np.array(json.loads(body)["data"]),
    "npy": lambda body: np.load(io.BytesIO(body)),
    "csv": lambda body: np.loadtxt(io.BytesIO(body), delimiter=","),
    "tsv": lambda body: np.loadtxt(io.BytesIO(body), delimiter="\t"),
    "mat": lambda body: loadmat(io.BytesIO(body))["K"],
    "bin": lambda body: np.frombuffer(body, "<f8"),
}


def test_curl_downloads_k_with_the_reference_entries(server, tmp_path):
    result = curl("-fOJ", f"{server.url}{K}?H=0.7&L=1024&format=npy&wait=150", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    matrix = np.load(tmp_path / "K-H0.7-L1024.npy")
    assert matrix.shape == (1024, 1024)
    assert all(matrix[i, j] == value for H, i, j, value in ENTRIES if H == "7/10")


def test_a_larger_order_keeps_the_corner_and_its_etag(server):
    small = server.get(K, H="0.41", L=100, format="npy")
    large = server.array(K, H="0.41", L=1000)
    again = server.get(K, H="41/100", L=100, format="npy")
    assert large[:100, :100].tobytes() == READERS["npy"](small.content).tobytes()
    assert (again.content, again.headers["etag"]) == (small.content, small.headers["etag"])
    assert large[999, 300] == float(expanded_theorem("0.41", 999, 300))


@pytest.mark.parametrize("format", READERS)
def test_every_format_holds_the_same_bits(server, format):
    expected = server.array(K, H=0.7, L=600)[250:520, 3:300]
    response = server.get(K, H=0.7, L=600, rows="250:520", cols="3:300", format=format)
    assert np.array_equal(READERS[format](response.content).reshape(expected.shape), expected)
    assert response.headers["fbm-shape"] == "270,297"


@pytest.mark.parametrize(
    ("format", "order"), [("json", 1200), ("csv", 1200), ("mat", 2100), ("bin", 2100)]
)
def test_streamed_answers_hold_the_same_bits(sqlite_server, format, order):
    expected = sqlite_server.array(K, H=0.7, L=order, T=3)
    body = sqlite_server.get(K, H=0.7, L=order, T=3, format=format).content
    assert np.array_equal(READERS[format](body).reshape(expected.shape), expected)


def test_json_names_the_matrix(server):
    answer = server.json(K, H="1/3", L=6, rows=2, cols="5:")
    fields = {
        "name": "K",
        "H": 1 / 3,
        "exact": "1/3",
        "L": 6,
        "T": 1,
        "method": "explicit",
        "shape": [1, 1],
    }
    assert answer == {**fields, "data": [[-0.002495371526196746]]}


@pytest.mark.parametrize(
    ("name", "parameter", "exponent"),
    [
        ("K", {"H": 0.7}, 1.2),
        ("S", {"H": 0.7}, 2.4),
        ("A", {"alpha": -0.3}, -0.3),
        ("P", {"beta": 2}, 2),
        ("F", {"alpha": 0.2}, 0.7),
    ],
)
def test_each_matrix_scales_with_the_horizon(server, name, parameter, exponent):
    unit, scaled = (server.array(f"/v1/matrices/{name}", L=8, T=T, **parameter) for T in (1, 5))
    assert unit.shape == ((8,) if name == "F" else (8, 8))
    np.testing.assert_allclose(scaled, unit * 5**exponent, rtol=1e-15)


def test_p_and_f_have_their_closed_forms(server):
    np.testing.assert_allclose(
        server.array("/v1/matrices/P", beta=1, L=9), integration_matrix(9), rtol=4e-16
    )
    assert server.json("/v1/matrices/F", alpha=1, L=3)["data"] == pytest.approx(
        [1 / 2, 12**-0.5, 0], rel=1e-15
    )


def test_a_product_is_made_of_its_factors(server):
    def factor(name, **parameter):
        return server.array(f"/v1/matrices/{name}", L=12, **parameter)

    a_H = (np.pi * 0.7 * -0.4 / float(mpmath.gamma(0.6)) / np.cos(0.7 * np.pi)) ** 0.5
    expected = (
        a_H
        * factor("P", beta=1)
        @ factor("A", alpha=0.2)
        @ factor("P", beta=0.2)
        @ factor("A", alpha=-0.2)
    )
    np.testing.assert_allclose(server.array(K, H=0.7, L=12, method="product"), expected, atol=1e-15)


def test_digits_are_strings_that_hold_at_any_horizon(server):
    query = {"H": 0.7, "L": 64, "T": 2, "digits": 60, "rows": "30:64", "cols": "0:40"}
    data = server.json(K, **query)["data"]
    with mpmath.workdps(100):
        exact = expanded_theorem("0.7", 63, 39, 60) * mpmath.mpf(2) ** mpmath.mpf("1.2")
        assert Decimal(data[-1][-1]) == Decimal(mpmath.nstr(exact, 60))
    assert [
        line.split("\t") for line in server.get(K, **query, format="tsv").text.splitlines()
    ] == data


def test_a_corner_of_a_large_matrix_computes_only_that_corner(server):
    assert server.json(K, H="0.123", L=8192, rows="0:2", cols="0:2")["shape"] == [2, 2]
    assert [entry["L"] for entry in server.catalog() if entry["exact"] == "0.123"] == [256]


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("text/csv", "text/csv"),
        ("text/csv;q=0.2, application/x-npy", "application/x-npy"),
        ("*/*", "application/json"),
        ("text/html,image/png", "application/json"),
        ("application/xml", "application/json"),
        ("text/*", "text/csv"),
        ("image/*", "image/png"),
        ("text/*, text/csv;q=0", "text/tab-separated-values"),
        ("*/*, text/csv", "text/csv"),
        ("text/csv; q=0.5, */*", "application/json"),
        ("*/*, application/json;q=0", "application/x-npy"),
        ("text/html;q=0, image/svg+xml", "image/svg+xml"),
        ("application/json;q=0", "application/problem+json"),
    ],
)
def test_accept_chooses_the_format(sqlite_server, accept, expected):
    assert (
        sqlite_server.http.get(f"{K}?H=0.7&L=4", headers={"Accept": accept}).headers["content-type"]
        == expected
    )


@pytest.mark.parametrize("order", [64, 2100], ids=["from memory", "streamed"])
def test_etag_head_and_range(server, order):
    url = f"{K}?H=0.7&L={order}&format=npy"
    whole, head = server.http.get(url), server.http.head(url)
    size, etag = len(whole.content), whole.headers["etag"]
    assert (head.content, head.headers["etag"], int(head.headers["content-length"])) == (
        b"",
        etag,
        size,
    )
    assert (
        server.http.get(
            url, headers={"If-None-Match": f'"other", {etag}', "Content-Length": "0"}
        ).status_code
        == 304
    )
    assert server.http.get(f"{url}&T=2", headers={"If-None-Match": etag}).status_code == 200

    for asked, start, stop in [
        ("0-9", 0, 10),
        ("100-20000", 100, 20001),
        ("-13", size - 13, size),
        (f"{size // 2 + 3}-", size // 2 + 3, size),
    ]:
        part = server.http.get(url, headers={"Range": f"bytes={asked}", "If-Range": etag})
        assert (part.status_code, part.headers["content-range"]) == (
            206,
            f"bytes {start}-{stop - 1}/{size}",
        )
        assert part.content == whole.content[start:stop]
    assert (
        server.http.get(url, headers={"Range": "bytes=5-", "If-Range": '"other"'}).content
        == whole.content
    )
    assert server.http.get(url, headers={"Range": f"bytes={size}-"}).status_code == 416


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", [("If-Match", '"other", ETAG')], 200),
        ("GET", [("If-Match", "*")], 200),
        ("GET", [("If-Match", "W/ETAG")], 412),
        ("GET", [("If-Match", '"other"'), ("If-None-Match", "ETAG")], 412),
        ("GET", [("If-Match", '"other"'), ("Range", "bytes=0-9")], 412),
        ("GET", [("If-None-Match", "ETAG"), ("If-None-Match", '"other"')], 304),
        ("HEAD", [("If-None-Match", "W/ETAG")], 304),
        ("HEAD", [("Range", "bytes=0-9")], 200),
        ("GET", [("Range", "Bytes=0-9")], 206),
        ("GET", [("Range", "bytes=0-9"), ("If-Range", "W/ETAG")], 200),
    ],
)
def test_conditions_follow_rfc_9110(sqlite_server, method, headers, status):
    for order in (64, 2100):  # from memory, and streamed
        url = f"{K}?H=0.7&L={order}&format=npy"
        etag = sqlite_server.http.head(url).headers["etag"]
        sent = [(name, value.replace("ETAG", etag)) for name, value in headers]
        assert sqlite_server.http.request(method, url, headers=sent).status_code == status


def test_a_failed_condition_changes_nothing(sqlite_server):
    sqlite_server.array(K, H=0.7, L=4)
    entry = f"/v1/catalog/{sqlite_server.catalog()[0]['id']}"
    for method, url in (
        ("DELETE", entry),
        ("PUT", f"{entry}/pin"),
        ("POST", "/v1/jobs?H=0.4321&L=4"),
        ("GET", entry),
    ):
        assert (
            sqlite_server.http.request(method, url, headers={"If-Match": '"other"'}).status_code
            == 412
        )
    assert sqlite_server.json(entry)["pinned"] is False
    assert all(
        job["exact"] != "0.4321" for job in sqlite_server.json("/v1/jobs", limit=1000)["jobs"]
    )
    assert (
        sqlite_server.http.delete("/v1/jobs/99999", headers={"If-Match": '"other"'}).status_code
        == 404
    )


def test_curl_resumes_a_download(server, tmp_path):
    url, file = f"{server.url}{K}?H=0.7&L=700&format=bin", tmp_path / "K.bin"
    whole = server.http.get(url).content
    file.write_bytes(whole[:1_234_567])
    assert curl("-f", "-C", "-", "-o", file, url).returncode == 0
    assert file.read_bytes() == whole


@pytest.mark.parametrize(
    ("url", "labels"),
    [
        (f"{K}?H=0.7&L=600", ["column j", "row i"]),
        ("/v1/matrices/P?beta=0&L=4&rows=0&cols=1", ["column j", "row i"]),
        ("/v1/matrices/A?alpha=15.5&L=256&T=1e-16&rows=250:&cols=:4", ["column j"]),
        ("/v1/matrices/F?alpha=0.5&L=40", ["index i"]),
        (
            "/v1/errors?H=0.7&L=4,8,16&method=explicit,projection",
            ["order L", "mean square error", "projection"],
        ),
        ("/v1/paths?H=0.3&method=grid&points=9001&paths=3&seed=1", ["time t", "X(t)"]),
    ],
)
def test_pictures_have_labels_and_the_same_bytes_each_time(sqlite_server, url, labels):
    svg = sqlite_server.get(f"{url}&format=svg")
    assert ElementTree.fromstring(svg.content).tag.endswith("svg")
    assert all(f"<!-- {label} -->" in svg.text for label in labels)
    assert sqlite_server.get(f"{url}&format=SVG").content == svg.content
    png = imread(io.BytesIO(sqlite_server.get(f"{url}&format=png&size=4x3").content))
    assert png.shape[:2] == (600, 800)


def test_a_pooled_heat_map_keeps_peaks_and_alternating_signs():
    i, j = np.indices((12, 10))
    matrix = (-1.0) ** (i + j) * 100 / (100 + i + j)
    assert np.array_equal(pooled(iter([matrix[:5], matrix[5:]]), 12, 1, 1), matrix)
    matrix[9, 1] = 50
    cells = pooled(iter([matrix[:5], matrix[5:]]), 12, 4, 4)
    assert np.sign(cells).tolist() == [[1, -1, 1], [-1, 1, -1], [1, -1, 1]]
    assert cells[2, 0] == 50
