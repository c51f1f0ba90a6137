"""Generated requests never break the server."""

import subprocess
import sys
from pathlib import Path


def test_schemathesis_finds_no_server_error(tmp_path, serve):
    limits = {
        "max_order": 64,
        "max_points": 300,
        "max_paths": 20,
        "max_values": 100_000,  # Schemathesis takes minutes to check a long noise in JSON.
        "max_digits": 40,
        "max_error_matrices": 90,
    }
    server = serve(tmp_path / "store.db", max_queue_per_caller=256, **limits)
    # A miss with a short wait is a 503 by contract. Any other status from 500 up is a failure.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "3xx", "4xx", "503"]\n'
    )
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance,status_code_conformance"
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{server.url}/openapi.json",
        "--checks",
        checks,
    ]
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
