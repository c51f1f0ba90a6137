"""Ways to get answers from a release and from today's code: by HTTP, from a command, and from a Python script."""

import pickle
import subprocess
from pathlib import Path

from tests.harness import environment

SCRIPTS = Path(__file__).with_name("scripts")


def call(*command, **options):
    """Run a command that must succeed, and return its output."""
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert process.returncode == 0, process.stderr
    return process.stdout


def send(server, url, body=None):
    """Send one request to an address under /v1. A request with a body is a POST."""
    return server.http.request("POST" if body else "GET", f"/v1/{url}", content=body)


def ask(server, requests):
    """Return the responses to those of the requests that this server accepts. Each request is a URL and a body."""
    responses = {}
    for url, body in requests:
        response = send(server, f"{url}&wait=150", body)
        if response.status_code not in (404, 422):
            responses[url, body] = response
    return responses


def make_calls(python, calls, folder, server=None):
    """Make the calls under this Python, and return the outcome of each, as scripts/make_calls.py describes it.

    The calls go to the library, or with a server through the client. They read their files from the folder.
    """
    (folder / "calls.pickle").write_bytes(pickle.dumps(calls))
    command = [python, SCRIPTS / "make_calls.py", "calls.pickle", "outcomes.pickle"]
    if server:
        command.append(server.url)
    call(*command, cwd=folder, env=environment())
    return pickle.loads((folder / "outcomes.pickle").read_bytes())
