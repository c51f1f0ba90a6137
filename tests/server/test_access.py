"""Keys, public servers, CORS, and what the operator can observe."""

from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness import free_port, run

CACHED = "/v1/errors?H=0.7&L=4&method=projection"


def create_key(database, *arguments):
    result = run("keys", "create", *arguments, "--database", database)
    assert result.returncode == 0, result.stderr
    return {"Authorization": f"Bearer {result.stdout.strip()}"}


def test_a_key_locks_the_server_and_its_revocation_holds_at_once(database, serve):
    server = serve(database, "--no-worker")
    assert server.get(CACHED).is_success
    key = create_key(database, "Robert'); --")
    secret = key["Authorization"].split()[1]

    refusal = server.get(CACHED)
    assert (refusal.status_code, refusal.headers["www-authenticate"]) == (401, "Bearer")
    assert (
        server.http.get(CACHED, headers={"Authorization": f"Bearer {secret[:-1]}"}).status_code
        == 401
    )
    assert server.get(f"{CACHED}&key={secret}").status_code == 401
    assert server.http.get(CACHED, headers=key).is_success
    assert server.get("/healthz").is_success
    assert "exists" in run("keys", "create", "Robert'); --", "--database", database).stderr

    assert run("keys", "revoke", "Robert'); --", "--database", database).returncode == 0
    assert server.http.get(CACHED, headers=key).status_code == 401
    assert server.get(CACHED).status_code == 401
    listing = run("keys", "list", "--database", database).stdout
    assert listing.startswith("Robert'); --\tuser")
    assert "revoked" in listing
    assert secret not in server.log + listing
    if "://" not in database:
        assert not any(
            secret.encode() in file.read_bytes() for file in Path(database).parent.iterdir()
        )


def test_another_address_needs_a_key_or_public(tmp_path):
    result = run(
        "serve", "--host", "0.0.0.0", "--port", free_port(), "--database", tmp_path / "store.db"
    )
    assert result.returncode == 1
    assert "keys create" in result.stderr
    assert "--public" in result.stderr


def test_the_public_may_read_and_queue_but_only_admins_may_manage(database, serve):
    user, admin = create_key(database, "user"), create_key(database, "operator", "--admin")
    server = serve(database, "--public")
    server.array("/v1/matrices/K", H=0.7, L=4)
    entry = f"/v1/catalog/{server.catalog()[0]['id']}"
    for method, url in [("PUT", f"{entry}/pin"), ("DELETE", f"{entry}/pin"), ("DELETE", entry)]:
        assert [
            server.http.request(method, url, headers=who).status_code for who in ({}, user, admin)
        ] == [
            403,
            403,
            200,
        ]

    def queue(H, who, order=8000):
        return server.http.post("/v1/jobs", json={"H": H, "L": order}, headers=who).headers[
            "location"
        ]

    users, anonymous = queue(0.1, user), queue(0.2, {})
    assert queue(0.1, {}, order=8192) == users  # making a job larger does not make it one's own
    assert [server.http.delete(users, headers=who).status_code for who in ({}, user)] == [403, 200]
    assert [server.http.delete(anonymous, headers=who).status_code for who in (user, admin)] == [
        403,
        200,
    ]


def test_only_listed_origins_may_call_from_a_page(tmp_path, serve):
    server = serve(
        tmp_path / "store.db", "--no-worker", cors_origins="https://a.example, https://b.example/"
    )
    allowed, other = (
        server.http.get(CACHED, headers={"Origin": f"https://{name}.example"}) for name in "bc"
    )
    assert allowed.headers["access-control-allow-origin"] == "https://b.example"
    assert "Fbm-Warning" in allowed.headers["access-control-expose-headers"]
    assert "access-control-allow-origin" not in other.headers


def test_a_request_id_ties_the_answer_to_the_log(sqlite_server):
    own, odd = (
        sqlite_server.http.get(CACHED, headers={"X-Request-Id": text})
        for text in ("trace-7", "a b")
    )
    assert own.headers["x-request-id"] == "trace-7"
    assert odd.headers["x-request-id"] != "a b"
    sqlite_server.get("/healthz")  # a line is logged after its answer, but before the next
    assert f"trace-7 127.0.0.1 GET {CACHED} 200" in sqlite_server.log


def test_metrics_count_hits_misses_jobs_and_bytes(server):
    names = [
        "misses_total",
        'hits_total{source="memory"}',
        'hits_total{source="store"}',
        "matrices",
        "store_bytes",
    ]
    for job in server.json("/v1/jobs", state="queued,running")["jobs"]:
        server.job_in(job["id"], "done")
    before = [server.metric(name) for name in names]
    for order in (9, 9, 8):
        server.array("/v1/matrices/K", H=0.4242, L=order)
    assert [server.metric(name) - old for name, old in zip(names, before, strict=True)] == [
        1,
        1,
        1,
        1,
        2**19,
    ]
    assert server.metric('job_seconds{state="done"}') > 0
    assert "fbmserve_sent_bytes" in {
        family.name for family in text_string_to_metric_families(server.get("/metrics").text)
    }


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.test", "Sec-Fetch-Site": "cross-site"}, 403),
        ({"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "https://lab.test", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": "http://lab.test", "X-Requested-With": "fbmserve"}, 200),
        ({"Origin": "http://lab.test", "Host": "lab.test"}, 200),
        ({"Origin": "http://lab.test", "X-Forwarded-Host": "lab.test"}, 200),
    ],
    ids=str,
)
def test_a_page_of_another_site_cannot_post(sqlite_server, headers, status):
    assert (
        sqlite_server.http.post(
            "/v1/paths", data={"H": 0.5, "method": "grid"}, headers=headers
        ).status_code
        == status
    )
