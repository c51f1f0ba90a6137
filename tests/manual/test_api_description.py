"""The OpenAPI description is true, and its page works offline."""

import re

import pytest

from fbmserve.app.http import schemas


def test_the_docs_page_loads_only_from_the_server(sqlite_server):
    page = sqlite_server.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) >= 2
    assert all(link.startswith("/") and sqlite_server.get(link).is_success for link in links)


def test_every_example_in_the_description_works(sqlite_server):
    tried = 0
    for path, operations in sqlite_server.json("/openapi.json")["paths"].items():
        for method, operation in operations.items():
            if "{id}" not in path and path != "/readyz":
                query = {
                    p["name"]: p["example"]
                    for p in operation.get("parameters", [])
                    if "example" in p
                }
                body = (
                    operation.get("requestBody", {})
                    .get("content", {})
                    .get("application/json", {})
                    .get("example")
                )
                response = sqlite_server.http.request(method, path, params=query, json=body)
                assert response.is_success, response.text
                tried += 1
    assert tried >= 13


def test_the_description_has_defaults_and_this_servers_limits(tmp_path, serve):
    document = serve(tmp_path / "store.db", "--no-worker", max_order=77).json("/openapi.json")
    parameters = {p["name"]: p for p in document["paths"]["/v1/matrices/K"]["get"]["parameters"]}
    assert [parameters[name]["schema"]["default"] for name in ("T", "method")] == [1, "explicit"]
    assert parameters["L"]["schema"]["maximum"] == 77
    assert "Default 8x5" in parameters["size"]["description"]


def test_a_request_may_spell_out_every_formal_default(sqlite_server):
    """Generated clients do."""
    parameters = sqlite_server.json("/openapi.json")["paths"]["/v1/paths"]["get"]["parameters"]
    defaults = {p["name"]: p["schema"]["default"] for p in parameters if "default" in p["schema"]}
    for query in (
        {"method": "grid", "times": 0.5},
        {"process": "ou", "L": 8},
        {"process": "bridge", "L": 8},
    ):
        answer = sqlite_server.json("/v1/paths", H=0.7, seed=1, **query)
        assert sqlite_server.json("/v1/paths", H=0.7, seed=1, **defaults | query) == answer


@pytest.mark.parametrize(
    ("url", "model"),
    [
        ("matrices/K?H=0.7&L=2", schemas.Matrix),
        ("matrices/F?alpha=1&L=2&digits=20", schemas.Matrix),
        ("errors?H=0.7&L=2", schemas.Errors),
        ("noise?beta=1&points=3&ar=0.5", schemas.ANSWERS["noise"]),
        ("fields?H=0.7&shape=2,3,2", schemas.ANSWERS["fields"]),
        ("order?H=0.7&tolerance=0.1", schemas.ANSWERS["order"]),
        ("paths?H=0.7&L=2", schemas.ANSWERS["paths"]),
        ("paths?H=0.3,0.7&method=grid&correlation=0.1&points=3", schemas.ANSWERS["paths"]),
        (
            "paths?H=0.3&method=grid&process=multifractional&hurst_at=1:0.5",
            schemas.ANSWERS["paths"],
        ),
        ("paths?H=0.3&method=grid&process=ou", schemas.ANSWERS["paths"]),
        ("jobs", schemas.Jobs),
        ("catalog", schemas.Catalog),
        ("about", schemas.About),
        ("errors?H=2", schemas.Problem),
    ],
)
def test_answers_have_exactly_the_described_fields(sqlite_server, url, model):
    response = sqlite_server.get(f"/v1/{url}")
    described = model.model_validate_json(response.content, strict=True)
    assert described.model_dump(mode="json", exclude_unset=True) == response.json()
