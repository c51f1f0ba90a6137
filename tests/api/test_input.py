"""Values as people type them give the clean result, and bad ones a problem that names the remedy."""

import gzip
import importlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbmserve import numerals
from fbmserve.inputs import values
from fbmserve.inputs.request import RequestModel
from fbmserve.limits import Limits
from tests.harness import Server, curl
from tests.subclasses import descendants


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """A server with no worker, on which any job that a bad request queued would stay in sight."""
    with Server(
        tmp_path_factory.mktemp("idle") / "store.db", "--no-worker", max_body_bytes="1MiB"
    ) as server:
        yield server.listening()


def refused(server, response, status, words):
    problem = response.json()
    assert (response.status_code, response.headers["content-type"]) == (
        status,
        "application/problem+json",
    ), problem
    assert problem["request_id"] == response.headers["x-request-id"]
    assert words in problem["detail"]
    assert len(problem["detail"]) < 500
    assert server.json("/v1/jobs")["total"] == 0


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        *(
            (f"matrices/K?H={H}&L=4", "matrices/K?H=0.7&L=4")
            for H in [".70", "7e-1", "7/10", "0,7", "%200.7%20", "+0.7", "%C2%A00.7", "7 / 10"]
        ),
        ("matrices/k/?h=0.7&l=4.0&Format=JSON&METHOD=Explicit", "matrices/K?H=0.7&L=4"),
        ("matrices/K?H=0.7&H=.7&L=4,0&T=1e+1", "matrices/K?H=0.7&L=4&T=10"),
        ("matrices/A?alpha=%E2%88%920,25&L=4&rows=:2", "matrices/A?alpha=-0.25&L=4&rows=0:2"),
        *(
            (f"errors?H=0,7&L={L}", "errors?H=0.7&L=4&L=8&L=128")
            for L in ["4,8,128", "4, 8, 128", "[4,8,128]", "4;8;128", "4&L=8,128", "4+8+128"]
        ),
        ("errors?H=0,3;0,7&L=4&method=product_alt", "errors?H=0.3,0.7&L=4&method=product-alt"),
        ("order?H=0.7&tolerance=0,01&relative", "order?H=0.7&tolerance=0.01&relative=true"),
        ("paths?H=0,7&H=.7&L=8&seed=1", "paths?H=0.7&L=8&seed=1"),
        (
            "paths?H=0,3;0,3&L=8&seed=1&correlation=0,5",
            "paths?H=0.3&L=8&seed=1&correlation=[[1,0.5],[0.5,1]]",
        ),
        ("paths?H=0.3&H=0.7&L=8&seed=1", "paths?H=[0.3, 0.7]&L=8&seed=1&correlation=[1 0; 0 1]"),
        ("paths?H=.7&L=8&seed=1e3&times=0,5;0,75", "paths?H=0.7&L=8&seed=1000&times=0.5,0.75"),
        ("paths?H=.7&L=8&seed=1&given=0,5:1,25", "paths?H=0.7&L=8&seed=1&given=0.5:1.25"),
        ("paths?H=.7&L=8&seed=1&given=0:0,1:2", "paths?H=0.7&L=8&seed=1&given=0:0&given=1:2"),
    ],
)
def test_values_as_people_type_them(sqlite_server, typed, clean):
    assert sqlite_server.json(f"/v1/{typed}") == sqlite_server.json(f"/v1/{clean}")


@pytest.mark.parametrize(
    ("url", "words"),
    [
        *(
            (f"matrices/K?L=4&H={H}", "H must be a number above 0 and below 1")
            for H in ["1", "0", "nan", "inf", "1/0", "1e-999999999", "", "0.5.5", "%00", "%FF"]
        ),
        (f"matrices/K?L=4&H=0.{'3' * 5000}", "too many digits"),
        ("matrices/K?L=4&H=1e-70", "60 decimal places"),
        ("matrices/K?L=4", "H is missing"),
        ("matrices/K?H=0.7&L=1e9", "from 1 to 8192"),
        ("matrices/K?H=0.7&L=6.5", "not a whole number"),
        ("matrices/K?H=0.7&L=1,024", "write 1024 or 1.024"),
        ("matrices/K?H=0.7&H=0.8&L=4", "more than once"),
        ("matrices/K?H=0.7&L=4&T=1e240", "overflow"),
        ("matrices/K?H=0.7&L=4&T=1e999", "T must be"),
        ("matrices/K?H=0.7&L=4&T=0", "T must be"),
        ("matrices/K?H=0.7&L=4&t=2", "T or times"),
        ("matrices/K?H=0.7&L=4&fromat=csv", "Did you mean format?"),
        ("matrices/K?hurst=0.7&L=4", "Did you mean H?"),
        ("matrices/K?H=0.7&L=4&format=cvs", "perhaps you mean csv"),
        ("matrices/K?H=0.7&L=4&rows=2:9", "within 0:4"),
        ("matrices/K?H=0.7&L=4&cols=-1", "negative"),
        ("matrices/K?H=0.7&L=4&method=grid", "/v1/paths"),
        ("matrices/K?H=0.7&L=4&wait=-1", "wait must be"),
        ("matrices/K?H=0.7&L=4&size=4x4", "would be ignored"),
        ("matrices/K?H=0.7&L=4&format=png&size=900x900", "3 to 16 inches"),
        ("matrices/K?H=0.7&L=4&digits=1001", "from 1 to 1000"),
        ("matrices/K?H=0.7&L=4&digits=30&format=npy", "format=json or csv or tsv"),
        ("matrices/K?H=0.7&L=4&digits=30&method=product", "method=explicit"),
        ("matrices/K?H=0.7&L=1024&digits=1000", "at most 50000 entries"),
        ("matrices/A?alpha=-0.5&L=4", "above -1/2 and at most 16"),
        ("matrices/P?beta=17&L=4", "at most 16"),
        ("matrices/S?H=0.7&L=4&method=projection", "for K alone"),
        ("matrices/F?alpha=1&L=4&cols=0", "is a vector"),
        ("errors?H=0.5&L=1+024", "thousands"),
        (f"errors?method=product&L={','.join(map(str, range(1, 40)))}", "over the limit of 256"),
        ("order?H=0.7&tolerance=0", "tolerance must be"),
        ("paths?H=0.7&paths=1000000&points=100000", "continue with first"),
        ("paths?H=0.7&paths=1000000&output=normals&points=2", "continue with first"),
        ("paths?H=0.7&paths=1.000", "write 1000"),
        ("paths?H=0.7&points=1000000", "method=exact"),
        ("paths?H=0.7&method=grid&points=4194306", "to 4194305"),
        (
            "paths?H=0.7&method=grid&process=ou&points=9000&given=0.123456:1",
            "not evenly spaced from 0",
        ),
        ("paths?H=0.7&paths=500&format=png", "at most 100 paths"),
        ("paths?H=0.7&seed=18446744073709551616", "seed must be"),
        ("paths?H=0.7&times=2", "T is 1"),
        ("paths?H=0.7&times=0,10", "times=0.10 or times=0&times=10"),
        ("paths?H=0.7&method=grid&wait=soon", "wait must be"),
        (f"errors?H=0.7&L={'1+' * 12000}1", "more than 10000 values"),
        ("paths?H=0.7&method=grid&times=5e-324", "cannot be told from 0"),
        ("paths?H=0.7&normals=1", "by POST"),
        ("paths?H=0.7&T=10&times=1,5", "times=1.5 or times=1&times=5"),
        ("paths?H=0.7&times=0.5&points=9", "would be ignored"),
        ("paths?H=0.7&times=0.5&output=increments", "two times"),
        ("paths?H=0.7&rate=2", "process=ou"),
        ("paths?H=0.7&process=ou&rate=1e9", "rate times T"),
        ("paths?H=0.7&method=grid&L=64", "would be ignored"),
        ("paths?H=0.7&process=multifractional", "Use method=exact"),
        ("paths?H=0.7&process=ou&stationary=true", "Use method=exact"),
        ("paths?H=0.7&method=grid&process=ou&stationary&x0=1", "x0 would be ignored"),
        ("paths?H=0.7&method=grid&process=ou&stationary&rate=0", "Use a larger rate"),
        (
            "paths?H=0.7&method=grid&process=bridge&drift=1",
            "process=fbm or riemann-liouville or multifractional",
        ),
        ("paths?H=0.7&method=grid&process=multifractional&hurst_at=0.5:1", "H between 0 and 1"),
        ("paths?H=0.7&method=grid&process=multifractional&hurst_at=1:0.1,1:0.2", "each time once"),
        ("paths?H=0.7&method=grid&process=multifractional&points=5000", "at most 4096"),
        ("paths?H=0.7&method=grid&output=driver", "Use method=explicit"),
        ("paths?H=0.7&method=grid&sigma=0&given=1:1", "contradictory"),
        ("paths?H=0.3,0.7&dimensions=3", "one for each"),
        ("paths?H=0.3,1.7", "H must be a number above 0 and below 1"),
        ("paths?H=0.3&dimensions=17", "from 1 to 16"),
        ("paths?H=0.3&correlation=0.5", "add dimensions=2"),
        ("paths?H=0.3&dimensions=2&correlation=1.5", "from -1 to 1"),
        ("paths?H=0.3&dimensions=2&correlation=0.1,0.2", "the 4 of a 2 x 2 matrix"),
        ("paths?H=0.3&correlation=[[1,0.5],[0.4,1]]", "symmetric"),
        ("paths?H=0.3&given=1:1:2", "2 values for 1 coordinate"),
        ("paths?H=0.3,0.7&correlation=0.5", "process=fbm and method=exact"),
        ("paths?H=0.3,0.7&correlation=0.9&method=grid", "correlation=0.852"),
        ("paths?H=0.3,0.7&correlation=0.852&method=grid&points=4097", "correlation=0.847"),
        ("paths?H=0.3&dimensions=16&method=grid&points=4000000", "at most 1048576 steps"),
        (
            f"paths?H=0.7&given={','.join(f'{k / 2048}:0' for k in range(1025))}",
            "use method=exact, which takes 4096",
        ),
        ("paths?H=0.7&method=projection&process=riemann-liouville", "Use method=explicit"),
        ("paths?H=0.7&method=projection&output=driver", "Use method=explicit"),
        ("paths?H=0.7&method=grid&output=coefficients", "Use method=explicit"),
        ("paths?H=0.7&given=0.5:1&given=0.5:2", "contradictory"),
        ("paths?H=0.7&given=0:1", "use given=0:0"),
        ("paths?H=0.7&process=bridge&given=1:3", "contradictory"),
        ("paths?H=0.7&L=1&process=bridge", "L=2 or more"),
        ("paths?H=0.99&method=grid&given=0.4:0&given=0.40000000001:1", "contradictory"),
        ("paths?H=0.7&given=0.5", "time:value"),
        *(
            (f"paths?H=0.7&times={times}", "write T=2&points=21")
            for times in [
                "0:0.1:2",
                "0:2:0.1",
                "seq(0,2,by=0.1)",
                "seq(0, 2, length.out = 21)",
                "np.linspace(0,2,21)",
                "arange(0,2.1,0.1)",
            ]
        ),
        ("paths?H=0.7&times=seq(a,b)", "as in T=1&points=11"),
        ("errors?H=0.1:0.1:0.9", "list its values"),
        ("paths?H=0.7&times=@t.csv", "curl -F times=@FILE"),
        ("paths?H=0.7&dt=0.01", "T=2&points=201"),
        ("paths?H=0.7&n_steps=100", "points=101"),
        ("paths?H=0.7&method=daviesharte", "method=exact"),
        ("paths?H=0.7&method=Davies_Harte", "method=exact"),
        ("paths?H=0.7&process=fGn", "method=exact&output=increments"),
    ],
    ids=lambda text: text[:60],
)
def test_a_bad_request_is_refused_before_any_job(idle, url, words):
    refused(idle, idle.get(f"/v1/{url}"), 422, words)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b" " * 2**21, 413, "limit of 1048576 bytes"),
        (iter([b" " * 2**20] * 2), 413, "limit of 1048576 bytes"),
        (b"[" * 100_000, 422, "nested too deeply"),
        (b'{"H": 0.7, "times": ' + b"[" * 200 + b"]" * 200 + b"}", 422, "wrong shape"),
        (b'{"H": 0.7,}', 422, "line 1, column 11"),
        (b"[0.7]", 422, "not an object"),
        (b'{"H": "\xe9"}', 422, "UTF-8"),
        (b'{"H": "\\ud800"}', 422, "H must be"),
        (b'{"H": NaN}', 422, "H must be"),
        (b'{"H": true}', 422, "H must be"),
        (b'{"H": 0.7, "H": 0.8}', 422, "twice"),
        (b'{"H": 0.7, "times": []}', 422, "times must be"),
        (b'{"H": 0.7, "normals": [[1, 2], [3]]}', 422, "one length"),
        (b'{"H": 0.7, "normals": [[1, null]]}', 422, "rows of numbers"),
        (b'{"H": 0.7, "normals": [[1, NaN]]}', 422, "finite"),
        (b'{"H": 0.7, "L": [1, 2]}', 422, "wrong shape"),
        (b"0.1\n0.5\n", 422, "-F times=@times.csv"),
        (gzip.compress(b" " * 2**21), 413, "Unpacked, the body is over the limit of 1048576 bytes"),
        (gzip.compress(b'{"H": 0.7}')[:-9], 422, "--data-binary"),
        (b'{"H": 0.7, "L": 3, "normals": [[1, 2]]}', 422, "takes 1 of 3"),
        (b'{"H": 0.7, "seed": 1, "normals": [[1, 2]]}', 422, "would be ignored"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body_is_refused_before_any_job(idle, body, status, words):
    refused(idle, idle.http.post("/v1/paths", content=body), status, words)


def test_every_parameter_can_say_what_it_allows():
    importlib.import_module("fbmserve.app.api")  # It imports the request of every route.
    parameters = [
        (model, name)
        for model in descendants(RequestModel)
        for name in model.model_fields
        if name != model.bare_body
    ]
    assert {"H", "header", "seed", "state"} <= {name for _, name in parameters}
    for model, name in parameters:
        assert str(model.advice(name, Limits())).startswith(f"{name} must be ")


@pytest.mark.parametrize("header", ["-1", "true", "first", "1.5", "1" + "0" * 30])
def test_a_header_that_is_no_line_number_is_refused(idle, header):
    response = idle.http.post(f"/v1/estimate?kind=path&header={header}", content=b"x\n1\n2\n")
    refused(idle, response, 422, "counted from 1, or 0 if there is none, as in header=1")


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ("1.000", "could mark thousands or decimals"),
        ("1_0", "it is not one number"),
        ("true", "it is not one number"),
        ("1.5", "it is not a whole number"),
    ],
)
def test_a_header_is_parsed_like_any_whole_number(idle, header, reason):
    response = idle.http.post(f"/v1/estimate?kind=path&header={header}", content=b"x\n1\n2\n")
    refused(idle, response, 422, reason)


def test_wrong_routes_and_methods_get_problems_too(idle):
    refused(idle, idle.get("/v1/path"), 404, "Did you mean /v1/paths?")
    refused(idle, idle.get("/v1/matrix"), 404, "Did you mean /v1/matrices/K?")
    assert "Did you mean" not in idle.get("/something-unrelated").json()["detail"]
    refused(idle, idle.get("/v1/jobs/99999999999999999999999"), 404, "/v1/jobs lists")
    refused(idle, idle.http.request("GET", "/v1/errors", json={"H": 0.7}), 422, "would be ignored")
    refused(
        idle, idle.http.post("/v1/jobs", json={"name": "A", "H": 0.7, "L": 4}), 422, "takes alpha"
    )


@pytest.mark.parametrize(
    ("request_line", "allowed"),
    [
        ("PUT /v1/paths", "GET, HEAD, POST"),
        ("POST /v1/jobs/1", "GET, HEAD, DELETE"),
        ("GET /v1/catalog/123456789/pin", "PUT, DELETE"),
        ("POST /v1/matrices/k/", "GET, HEAD"),
        ("DELETE /metrics", "GET, HEAD"),
        ("POST /static-offline-docs/favicon.png", "GET, HEAD"),
    ],
)
def test_the_wrong_method_is_told_the_right_ones(idle, request_line, allowed):
    response = idle.http.request(*request_line.split())
    refused(idle, response, 405, f"Use {allowed.replace(', HEAD', '')}.")
    assert response.headers["allow"] == allowed


def test_an_address_too_long_to_parse_points_to_post(idle):
    result = curl(
        "-G", "-d", "H=0.7", "-d", f"times={'0.123456789,' * 9000}", f"{idle.url}/v1/paths"
    )
    assert (
        json.loads(result.stdout)["status"],
        "by POST" in json.loads(result.stdout)["detail"],
    ) == (414, True)


@pytest.mark.parametrize(
    "body",
    [
        {"H": [0.7], "L": [[8]], "seed": [1], "times": [0.1, 0.5], "given": [{"t": 1, "x": 2}]},
        {
            "H": {"0": 0.7},
            "L": {"0": 8, "1": 8},
            "seed": 1,
            "times": {"0": 0.1, "1": 0.5},
            "given": {"t": [1], "x": [2]},
        },
        {
            "H": 0.7,
            "L": 8,
            "seed": 1,
            "times": [[0.1], [0.5]],
            "given": {"t": {"0": 1}, "x": {"0": 2}},
        },
        {"H": 0.7, "L": 8, "seed": 1, "times": [[0.1, 0.5]], "given": [[1, 2]]},
    ],
    ids=["R", "pandas", "a column", "a row"],
)
def test_json_as_other_languages_write_it(sqlite_server, body):
    expected = sqlite_server.json("/v1/paths?H=0.7&L=8&seed=1&times=0.1,0.5&given=1:2")
    assert sqlite_server.http.post("/v1/paths", json=body).json() == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_body_may_be_saved_in_any_unicode_encoding(sqlite_server, tmp_path, encoding):
    fields = {
        "H": "0,7",
        "l": 8.0,
        "seed": 1,
        "times": [0.5, "0,25"],
        "given": [[1, 2]],
        "points": None,
    }
    (tmp_path / "body").write_bytes(
        json.dumps(fields, indent=1).replace("\n", "\r\n").encode(encoding)
    )
    result = curl("-f", "--data-binary", f"@{tmp_path / 'body'}", f"{sqlite_server.url}/v1/paths")
    assert json.loads(result.stdout) == sqlite_server.json(
        "/v1/paths?H=0.7&L=8&seed=1&times=0.5&times=0.25&given=1:2"
    )


def test_a_body_may_be_a_form_and_its_numbers_stay_exact(sqlite_server):
    for body in ("H=0.70000000000000000001&L=2", '{"H": 0.70000000000000000001, "L": 2}'):
        job = json.loads(curl("-f", "-d", body, f"{sqlite_server.url}/v1/jobs").stdout)
        assert job["exact"] == "70000000000000000001/100000000000000000000"


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from([",", ", ", ";", " "]),
)
def test_any_list_of_floats_reads_back(numbers, separator):
    assert values.items("times", separator.join(map(repr, numbers)), numerals.real) == numbers


@pytest.mark.parametrize(
    "headers", [[], ["-H", "Transfer-Encoding: chunked"], ["-H", "Expect: 100-continue"]]
)
def test_a_post_that_offers_http2_keeps_its_body(sqlite_server, headers):
    url = f"{sqlite_server.url}/v1/paths?H=0.7&method=grid"
    expected = sqlite_server.json(f"{url}&points=3&seed=1")
    # With the URL given twice, curl sends the second request over the same connection.
    responses = curl("--http2", *headers, "-d", "points=3&seed=1", url, url).stdout.splitlines()
    assert [json.loads(response) for response in responses] == [expected, expected]
