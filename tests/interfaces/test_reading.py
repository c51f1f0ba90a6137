"""Every interface says how the data was read, and takes the parameters that state a file's layout."""

import io
import json
import pickle
import subprocess
from dataclasses import replace

import httpx
import numpy as np
import pytest
from scipy.io import loadmat

import fbmserve
import fbmserve_client
from fbmserve.app.http import schemas
from tests.harness import FBMSERVE, environment, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WALK = np.random.default_rng(1).standard_normal(100).cumsum().round(3)
CSV_COLUMNS = "column,n,H,low,high,standard_error,sigma,drift,fit_p_value,warnings"


def walk_as_csv(name="height"):
    rows = [f"{row / 2},{value}" for row, value in enumerate(WALK)]
    return "\n".join([f"time,{name}", *rows])


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "walk.csv"
    path.write_text(walk_as_csv())
    return path


@pytest.fixture
def client(sqlite_server):
    with fbmserve_client.Client(sqlite_server.url, cache=False) as client:
        yield client


def post(server, text, **query):
    response = server.http.post("/v1/estimate", params={"kind": "path", **query}, content=text)
    assert response.status_code == 200, response.text
    return response


def test_json_has_the_reading_once_as_openapi_describes(sqlite_server):
    response = post(sqlite_server, walk_as_csv())
    document = response.json()
    assert "100 rows" in document["reading"]
    assert "height" in document["reading"]

    described = schemas.Estimates.model_validate_json(response.content)
    assert described.model_dump(mode="json", exclude_unset=True) == document
    models = sqlite_server.json("/openapi.json")["components"]["schemas"]
    assert "reading" in models["Estimates"]["required"]
    assert "reading" not in models["Estimate"]["properties"]


def test_openapi_lists_the_parameters_of_a_layout(sqlite_server):
    models = sqlite_server.json("/openapi.json")["components"]["schemas"]
    parameters = models["EstimateRequest"]["properties"]
    assert parameters["header"]["anyOf"][0]["type"] == "integer"
    assert parameters["thousands"]["anyOf"][0]["enum"] == [",", "."]
    assert parameters["series_in"]["anyOf"][0]["enum"] == ["rows", "columns"]


def test_the_library_and_the_client_have_the_servers_reading(sqlite_server, client, file):
    expected = post(sqlite_server, walk_as_csv(), window=40).json()["reading"]
    for api in (fbmserve, client):
        estimates = api.estimate(file, kind="path", window=40)
        assert [estimate.reading for estimate in estimates] == [expected, expected]


def test_other_formats_have_the_reading_in_a_header(sqlite_server):
    expected = post(sqlite_server, walk_as_csv()).json()["reading"]
    responses = {
        format: post(sqlite_server, walk_as_csv(), format=format)
        for format in ("csv", "npy", "mat")
    }
    assert {response.headers["fbm-reading"] for response in responses.values()} == {expected}
    assert responses["csv"].text.splitlines()[0] == CSV_COLUMNS
    assert loadmat(io.BytesIO(responses["mat"].content))["reading"][0] == expected


def test_odd_names_keep_the_header_short_and_on_one_line(sqlite_server):
    columns = {f"{number}\r\nX: δ{'😀' * 60}": WALK.tolist() for number in range(12)}
    response = sqlite_server.http.post(
        "/v1/estimate?kind=path&format=csv", files={"data": json.dumps(columns)}
    )
    assert response.status_code == 200, response.text
    assert "x" not in response.headers
    assert r"\u03b4" in response.headers["fbm-reading"]
    assert len(response.headers["fbm-reading"]) <= 600


@pytest.mark.parametrize("output", [[], ["--format", "json"], ["-o", "out.npy"]], ids=str)
def test_the_command_prints_the_reading_to_standard_error(file, output, monkeypatch):
    monkeypatch.chdir(file.parent)
    [estimate] = fbmserve.estimate(file, kind="path")
    process = run("estimate", file, "--kind", "path", *output)
    assert process.returncode == 0
    assert process.stderr.splitlines()[0] == estimate.reading
    if not output:
        assert process.stdout.splitlines()[0] == CSV_COLUMNS
        assert len(process.stdout.splitlines()) == 2


def test_the_reading_stays_out_of_the_output_if_standard_error_is_closed(file):
    command = ["sh", "-c", '"$0" estimate "$1" --kind path 2>&-', FBMSERVE, file]
    process = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)
    assert len(process.stdout.splitlines()) == 2


def test_the_client_copes_with_a_server_that_sends_no_reading(
    sqlite_server, client, file, monkeypatch
):
    document = post(sqlite_server, walk_as_csv()).json()
    del document["reading"]

    def older_server(transport, request):
        assert not {"header", "thousands", "series_in"} & set(request.url.params)
        return httpx.Response(200, stream=httpx.ByteStream(json.dumps(document).encode()))

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", older_server)
    [estimate] = client.estimate(file, kind="path")
    assert (estimate.H, estimate.reading) == (document["estimates"][0]["H"], "")


@pytest.mark.parametrize("package", [fbmserve, fbmserve_client], ids=["library", "client"])
def test_an_estimate_without_a_reading_can_still_be_made_and_unpickled(package):
    estimate = package.Estimate("x", 99, 0.5, 0.4, 0.6, 0.05, 1.0, 0.0, 0.5, ())
    del vars(estimate)["reading"]  # as in a pickle that a release wrote
    restored = pickle.loads(pickle.dumps(estimate))
    assert restored.reading == ""
    assert restored == replace(restored, reading="100 rows.")
