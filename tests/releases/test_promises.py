"""What a release stored, answered and offered still holds."""

import json
import re
import sys

import pytest

from tests.harness import Server, environment, run
from tests.releases.asking import ask, call, send
from tests.releases.comparing import assert_kept, contents
from tests.releases.conftest import releases_since
from tests.releases.requests import LATER_REFUSALS, REFUSALS, REFUSED_ESTIMATES, REQUESTS
from tests.releases.series import DATED
from tests.releases.tolerances import (
    BY_INTERPOLATION,
    LIBRARY_ROUNDING,
    Tolerance,
    tolerance_for_http,
)

pytestmark = pytest.mark.timeout(900)  # the first run installs each release

# How many of the requests each release serves at least, so that a mistyped one cannot drop out unseen.
ANSWERED = {"c68b0a0": 200, "6368bda": 486, "7dcbf43": 486}


def listings(server):
    matrices = [{**entry, "used_at": None} for entry in server.catalog()]
    return {"matrices": matrices, "jobs": server.json("/v1/jobs", limit=1000)["jobs"]}


def test_its_store_opens_whole_and_gives_the_same_answers(
    release, same_libraries, database, serve, work
):
    def released(*arguments):
        return call(release / "fbmserve", *arguments, env=environment(database=database))

    key = {"Authorization": f"Bearer {released('keys', 'create', 'lab', '--admin').strip()}"}
    revoked = {"Authorization": f"Bearer {released('keys', 'create', 'former').strip()}"}
    released("keys", "revoke", "former")
    with Server(database, command=[release / "fbmserve", "serve"]) as old:
        old.listening().http.headers.update(key)
        before = ask(old, REQUESTS)
        assert old.http.put("/v1/catalog/1/pin").json()["pinned"]
        assert old.interrupt() == 0
    with Server(database, "--no-worker", command=[release / "fbmserve", "serve"]) as old:
        old.listening().http.headers.update(key)
        queued = old.submit(H=0.7, L=1100)
        stored, keys = listings(old), released("keys", "list")
    assert len(before) >= ANSWERED[release.parent.name]

    new = serve(database, "--no-worker")  # so that every matrix must come from the store
    assert [
        new.http.get("/v1/about", headers=headers).status_code for headers in ({}, revoked)
    ] == [401, 401]
    new.http.headers.update(key)
    assert_kept(stored, listings(new), "listings")
    assert run("keys", "list", database=database).stdout == keys
    assert run("verify", database=database).stdout.endswith(" 0 damaged.\n")

    after = ask(new, before)
    for request, response in before.items():
        tolerance = tolerance_for_http(*request, same_libraries)
        assert_kept(contents(response), contents(after[request]), str(request)[:300], tolerance)

    work(database)
    assert new.job_in(queued, "done", "failed")["state"] == "done"
    assert new.array("/v1/matrices/K", H=0.7, L=1100)[1023, 1023] == -1.9790226990442784e-05


def test_its_refusals_keep_their_status_and_their_cause(release, old, sqlite_server):
    commit = release.parent.name
    requests = [(url, None) for url in REFUSALS + LATER_REFUSALS.get(commit, [])]
    requests += [(f"estimate?{query}", DATED) for query in REFUSED_ESTIMATES.get(commit, [])]
    for url, body in requests:
        before, after = (send(server, url, body) for server in (old, sqlite_server))
        assert before.is_client_error, url
        assert after.headers["content-type"] == before.headers["content-type"]
        problems = [
            {**r.json(), "request_id": "", "detail": r.json()["detail"].split(". ")[0]}
            for r in (before, after)
        ]
        assert_kept(*problems, url)


def test_its_routes_parameters_and_metrics_are_still_there(old, sqlite_server):
    def offered(server):
        document, names = server.json("/openapi.json"), set()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                body = (
                    operation.get("requestBody", {})
                    .get("content", {})
                    .get("application/json", {})
                    .get("schema", {})
                )
                body = document["components"]["schemas"].get(
                    body.get("$ref", "").rpartition("/")[2], body
                )
                parameters = [
                    *body.get("properties", ()),
                    *(p["name"] for p in operation.get("parameters", ())),
                ]
                names |= {(method, path, name) for name in (operation["operationId"], *parameters)}
        about = server.json("/v1/about")
        names |= {
            (group, name)
            for group in ("limits", "matrices", "methods", "formats")
            for name in about[group]
        }
        for name, process in about["processes"].items():
            names |= {
                (name, str(item)) for item in (*process["methods"], *process["options"].items())
            }
        return names | set(re.findall(r"^# TYPE (fbmserve_.*)", server.get("/metrics").text, re.M))

    for server in (old, sqlite_server):
        server.get("/healthz")
    assert offered(old) - offered(sqlite_server) == set()


def key_paths(document, parents=()):
    """Return every key of nested dictionaries, each as a tuple that starts with the keys above it."""
    paths = set()
    for key, value in document.items():
        paths.add((*parents, key))
        if isinstance(value, dict):
            paths |= key_paths(value, (*parents, key))
    return paths


@releases_since("7dcbf43")
def test_about_keeps_every_key(old, sqlite_server):
    before = key_paths(old.json("/v1/about"))
    after = key_paths(sqlite_server.json("/v1/about"))
    assert ("versions", "numpy") in before
    assert before - after == set()


@releases_since("7dcbf43")
def test_no_default_limit_is_lower(old, sqlite_server):
    today = sqlite_server.json("/v1/about")["limits"]
    for name, limit in old.json("/v1/about")["limits"].items():
        assert today[name] >= limit, name


def metric_labels(server):
    """Return the names of the labels of each metric that has a value."""
    labels = {}
    for name, pairs in re.findall(r"^(fbmserve_\w+)(\{.*\})? ", server.get("/metrics").text, re.M):
        labels.setdefault(name, set()).update(re.findall(r'(\w+)="', pairs))
    return labels


@releases_since("7dcbf43")
def test_its_metrics_keep_their_labels(old, sqlite_server):
    for server in (old, sqlite_server):
        server.array("/v1/matrices/K", H=0.7, L=4)
    before = metric_labels(old)
    after = metric_labels(sqlite_server)
    assert any(before.values())
    # Which metrics have a value depends on what a shared server has done. Another test compares their names.
    for name in before.keys() & after.keys():
        assert before[name] <= after[name], name


def test_its_settings_and_its_clients_names_are_still_there(release, tmp_path):
    code = """
import inspect, fbmserve_client
from fbmserve.settings import Settings
print(*Settings.model_fields, sep="\\n")
for name in fbmserve_client.__all__:
    kind = getattr(fbmserve_client, name)
    for method, function in inspect.getmembers(kind, inspect.isfunction):
        if method.startswith("_") and not method.endswith("__"):  # a private method is no promise
            continue
        for place, p in enumerate(inspect.signature(function).parameters.values()):
            print(name, method, p.name, place if p.kind == p.POSITIONAL_OR_KEYWORD else "")
"""
    before, after = (
        set(call(python, "-c", code, cwd=tmp_path).splitlines())
        for python in (release / "python", sys.executable)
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
            call(
                release / "python",
                "-c",
                code,
                cwd=tmp_path,
                env=environment(url=s.url, client_cache=tmp_path),
            )
        )
        for s in (old, sqlite_server)
    )
    assert before["refusal"] == [422, "H"]
    old_estimates = {"estimates": before.pop("estimates")} if "estimates" in before else {}
    assert_kept(old_estimates, after, "client", Tolerance(figures=BY_INTERPOLATION))
    assert_kept(before, after, "client", Tolerance(figures=LIBRARY_ROUNDING))
