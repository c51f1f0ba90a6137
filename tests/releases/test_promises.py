"""What a release stored, answered and offered still holds."""

import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from tests.harness import FBMSERVE, Server, environment, run
from tests.releases.requests import BY_MODES, LATER_REFUSALS, REFUSALS, REQUESTS

pytestmark = pytest.mark.timeout(900)  # the first run installs each release

# These differ between any two answers, or grow with the fields.
PASSING_HEADERS = {"date", "x-request-id", "etag", "content-length", "transfer-encoding", "fbm-warning"}
# How many of the requests each release serves at least, so that a mistyped one cannot drop out unseen.
ANSWERED = {"c68b0a0": 200, "6368bda": 486}


def call(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, **options).stdout


def assert_kept(old, new, place, tolerance=0.0):
    """Everything in `old` is in `new`, which may have more fields."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), place
        for name in old:
            assert_kept(old[name], new[name], f"{place} {name}", tolerance)
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for number, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place} {number}", tolerance)
    elif tolerance and np.asarray(old).dtype.kind == "f":
        np.testing.assert_allclose(new, old, rtol=tolerance, atol=tolerance, err_msg=place)
    else:
        np.testing.assert_array_equal(new, old, err_msg=place, strict=True)


def contents(response):
    """The headers and the values of an answer. A warning may be worded anew, and a picture drawn anew."""
    body, kind = response.content, response.headers["content-type"]
    readers = {
        "application/json": json.loads,
        "application/x-matlab-data": lambda body: loadmat(io.BytesIO(body)),
        "application/x-npy": lambda body: {"data": np.load(io.BytesIO(body))},
        "application/octet-stream": lambda body: {"data": np.frombuffer(body)},
    }
    if kind.startswith("text/"):
        cells = re.split(r"[,\t]", body.decode().replace("\n", ",;,"))
        numbers = [float(cell) for cell in cells if re.match(r"-?\d", cell)]
        fields = {"numbers": numbers, "words": [cell for cell in cells if not re.match(r"-?\d", cell)]}
    else:
        fields = readers.get(kind, lambda body: {"start": body[:4]})(body)
    if "warnings" in fields:
        fields["warnings"] = True
    for estimate in fields.get("estimates", ()) if kind == "application/json" else ():
        estimate["warnings"] = True
    headers = {name: value for name, value in response.headers.items() if name not in PASSING_HEADERS}
    figures = {name: float(headers.pop(name)) for name in list(headers) if re.match("fbm-.*(error|ratio)", name)}
    return {"status": response.status_code, "body": fields, "tagged": "etag" in response.headers, **headers, **figures}


def ask(server, requests):
    """The answers to those of the requests that this server accepts. One with a body is a POST."""
    answers = {
        (url, body): server.http.request("POST" if body else "GET", f"/v1/{url}&wait=150", content=body)
        for url, body in requests
    }
    return {request: response for request, response in answers.items() if response.status_code not in (404, 422)}


def listings(server):
    matrices = [{**entry, "used_at": None} for entry in server.catalog()]
    return {"matrices": matrices, "jobs": server.json("/v1/jobs", limit=1000)["jobs"]}


def test_its_store_opens_whole_and_gives_the_same_answers(release, database, serve, work):
    def released(*arguments):
        return call(release / "fbmserve", *arguments, env=environment(database=database))

    key = {"Authorization": f"Bearer {released('keys', 'create', 'lab', '--admin').strip()}"}
    revoked = {"Authorization": f"Bearer {released('keys', 'create', 'former').strip()}"}
    released("keys", "revoke", "former")
    with Server(database, command=[release / "fbmserve", "serve"]) as old:
        old.listening().http.headers.update(key)
        before, versions = ask(old, REQUESTS), old.json("/v1/about")["versions"]
        assert old.http.put("/v1/catalog/1/pin").json()["pinned"]
        assert old.interrupt() == 0
    with Server(database, "--no-worker", command=[release / "fbmserve", "serve"]) as old:
        old.listening().http.headers.update(key)
        queued = old.submit(H=0.7, L=1100)
        stored, keys = listings(old), released("keys", "list")
    assert len(before) >= ANSWERED[release.parent.name]

    new = serve(database, "--no-worker")  # so that every matrix must come from the store
    assert [new.http.get("/v1/about", headers=headers).status_code for headers in ({}, revoked)] == [401, 401]
    new.http.headers.update(key)
    assert_kept(stored, listings(new), "listings")
    assert run("keys", "list", database=database).stdout == keys
    assert run("verify", database=database).stdout.endswith(" 0 damaged.\n")

    # Paths keep their bits too, for as long as the libraries that do their arithmetic are the same.
    after, now = ask(new, before), new.json("/v1/about")["versions"]
    rounding = 0.0 if all(versions[name] == now[name] for name in ("numpy", "scipy")) else 1e-10
    for request, response in before.items():
        tolerance = 0.0 if request[0].startswith("matrices") else rounding
        tolerance = 1e-9 if request in [(f"estimate?{query}", body) for query, body in BY_MODES] else tolerance
        assert_kept(contents(response), contents(after[request]), str(request)[:300], tolerance)

    work(database)
    assert new.job_in(queued, "done", "failed")["state"] == "done"
    assert new.array("/v1/matrices/K", H=0.7, L=1100)[1023, 1023] == -1.9790226990442784e-05


@pytest.fixture(scope="module")
def old(release, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("old") / "store.db", command=[release / "fbmserve", "serve"]) as server:
        yield server.listening()


def test_its_refusals_keep_their_status_and_their_cause(release, old, sqlite_server):
    for url in REFUSALS + LATER_REFUSALS.get(release.parent.name, []):
        before, after = (server.get(f"/v1/{url}") for server in (old, sqlite_server))
        assert before.is_client_error
        assert after.headers["content-type"] == before.headers["content-type"]
        problems = [
            {**r.json(), "request_id": "", "detail": r.json()["detail"].split(". ")[0]} for r in (before, after)
        ]
        assert_kept(*problems, url)


def test_its_routes_parameters_and_metrics_are_still_there(old, sqlite_server):
    def offered(server):
        document, names = server.json("/openapi.json"), set()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
                body = document["components"]["schemas"].get(body.get("$ref", "").rpartition("/")[2], body)
                parameters = [*body.get("properties", ()), *(p["name"] for p in operation.get("parameters", ()))]
                names |= {(method, path, name) for name in (operation["operationId"], *parameters)}
        about = server.json("/v1/about")
        names |= {(group, name) for group in ("limits", "matrices", "methods", "formats") for name in about[group]}
        for name, process in about["processes"].items():
            names |= {(name, str(item)) for item in (*process["methods"], *process["options"].items())}
        return names | set(re.findall(r"^# TYPE (fbmserve_.*)", server.get("/metrics").text, re.M))

    for server in (old, sqlite_server):
        server.get("/healthz")
    assert offered(old) - offered(sqlite_server) == set()


@pytest.mark.parametrize(
    "command", ["", "serve", "worker", "precompute", "migrate", "verify", "copy", "keys create", "keys revoke"]
)
def test_its_commands_keep_their_flags(release, command):
    def flags(program):
        text = call(program, *command.split(), "--help", env=environment() | {"COLUMNS": "200", "TERM": "dumb"})
        return set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", text))

    assert {"--help"} <= flags(release / "fbmserve") <= flags(FBMSERVE)


def test_its_settings_and_its_clients_names_are_still_there(release, tmp_path):
    code = """
import inspect, fbmserve_client
from fbmserve.settings import Settings
print(*Settings.model_fields, sep="\\n")
for name in fbmserve_client.__all__:
    kind = getattr(fbmserve_client, name)
    for method, function in inspect.getmembers(kind, inspect.isfunction):
        for place, p in enumerate(inspect.signature(function).parameters.values()):
            print(name, method, p.name, place if p.kind == p.POSITIONAL_OR_KEYWORD else "")
"""
    before, after = (
        set(call(python, "-c", code, cwd=tmp_path).splitlines()) for python in (release / "python", sys.executable)
    )
    assert "Client paths seed " in before
    assert before - after == set()


def test_its_client_gets_the_same_from_todays_server(release, old, sqlite_server, tmp_path):
    code = """
import json, warnings
import numpy as np
from fbmserve_client import Client, FbmError

client = Client()
with warnings.catch_warnings(record=True) as caught:
    paths = [
        client.paths(0.7, seed=1, L=32, process="ou", rate=2, T="7/3", points=5, given={1: 0}),
        client.paths(0.3, seed=1, method="grid", times=np.linspace(1, 0, 300), given=[(0.5, 1)]),
        client.paths(0.1, normals=np.eye(4), output="coefficients"),
    ]
later = {}
if hasattr(client, "estimate"):
    paths += [
        client.paths([0.3, 0.7], seed=1, method="grid", correlation=0.5, points=9),
        client.paths(0.3, seed=1, method="multiscale", start=-1, T=2, points=7),
        client.paths(0.3, seed=1, method="grid", process="multifractional", hurst_at={1: 0.6}, points=9),
        client.paths(0.7, seed=1, L=64, method="karhunen-loeve", terms=32, dimensions=2, output="signature", depth=3),
    ]
    series = client.paths(0.3, seed=1, method="grid", points=500, paths=2).data
    later["estimates"] = [vars(row) for row in client.estimate(series, kind="path", dt=2, continuation=True)]
    later["eigenvalues"] = [vars(row) for row in client.eigenvalues(0.7, 3, L=64)]
try:
    client.matrix(H=1, L=4)
except FbmError as error:
    refusal = [error.status, error.problem["parameter"]]
print(json.dumps({
    "matrices": [client.matrix(H=0.7, L=8, rows=range(2)).tolist() for cached in (False, True)],
    "digits": str(client.matrix("F", alpha=0.2, L=3, digits=30)),
    "errors": [vars(row) for row in client.errors([0.3, 0.7], 16)],
    "order": vars(client.order(0.7, 1e-3, relative=True)),
    "paths": [{**vars(p), "data": p.data.tolist(), "times": p.times.tolist(), "warnings": 0} for p in paths],
    "warned": caught[-1].category.__name__,
    "refusal": refusal,
    **later,
}))
"""
    before, after = (
        json.loads(
            call(release / "python", "-c", code, cwd=tmp_path, env=environment(url=s.url, client_cache=tmp_path))
        )
        for s in (old, sqlite_server)
    )
    assert before["refusal"] == [422, "H"]
    assert_kept(before, after, "client", 1e-10)
