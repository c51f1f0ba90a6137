"""The OpenAPI description is true, and its page works offline."""

import re
import subprocess
import sys
from pathlib import Path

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


def test_schemathesis_finds_no_server_error(tmp_path, serve):
    limits = {"max_order": 64, "max_points": 300, "max_paths": 20, "max_digits": 40, "max_error_matrices": 90}
    server = serve(tmp_path / "store.db", max_queue_per_caller=256, **limits)
    # A miss with a short wait is a 503 by contract. Any other status from 500 up is a failure.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "3xx", "4xx", "503"]\n'
    )
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance,status_code_conformance"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--checks", checks]
    command += [
        "--seed",
        "1",
        "--max-examples",
        "15",
        "--phases",
        "examples,coverage,fuzzing",
        "--request-timeout",
        "100",
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:] + server.log[-2000:]
    assert server.metric('requests_total{status="422"}') > 100
    assert "Traceback" not in server.log
