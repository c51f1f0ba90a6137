"""The OpenAPI description is true, and its page works offline."""

import re

import pytest

from app import schemas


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
                query = {p["name"]: p["example"] for p in operation.get("parameters", []) if "example" in p}
                body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("example")
                response = sqlite_server.http.request(method, path, params=query, json=body)
                assert response.is_success, response.text
                tried += 1
    assert tried >= 13


@pytest.mark.parametrize(
    ("url", "model"),
    [
        ("matrices/K?H=0.7&L=2", schemas.Matrix),
        ("matrices/F?alpha=1&L=2&digits=20", schemas.Matrix),
        ("errors?H=0.7&L=2", schemas.Errors),
        ("order?H=0.7&tolerance=0.1", schemas.Order),
        ("paths?H=0.7&L=2", schemas.Paths),
        ("jobs", schemas.Jobs),
        ("catalog", schemas.Catalog),
        ("about", schemas.About),
        ("errors?H=2", schemas.Problem),
    ],
)
def test_answers_have_exactly_the_described_fields(sqlite_server, url, model):
    response = sqlite_server.get(f"/v1/{url}")
    assert model.model_validate_json(response.content, strict=True).model_dump(exclude_unset=True) == response.json()
