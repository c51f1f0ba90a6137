"""What the code assumes of its dependencies beyond their documentation.

Before raising an upper bound in pyproject.toml, run these tests, and also test_callers.py and
test_stopping.py in tests/faults.
"""

import asyncio
import inspect
import io
import json
import re
from unittest.mock import Mock
from zipfile import ZipFile

import httpx
import numpy as np
import openpyxl
import pytest
import uvicorn
from python_multipart.multipart import parse_options_header
from scipy import LowLevelCallable
from scipy.linalg import cython_lapack
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.server import ServerState

from fbmserve.app.http.connection import Connection
from fbmserve.numerics import lapack
from fbmserve.settings import Settings


def parameter_names(function):
    return list(inspect.signature(function).parameters)


def test_uvicorn_has_every_method_that_is_overridden():
    """If uvicorn renamed one, ours would silently no longer be called."""
    for name, method in vars(Connection).items():
        if not name.startswith("_"):
            assert parameter_names(method) == parameter_names(vars(HttpToolsProtocol)[name])
    assert parameter_names(uvicorn.Server.handle_exit) == ["self", "sig", "frame"]
    assert parameter_names(uvicorn.Server.shutdown) == ["self", "sockets"]


def test_the_start_of_a_request_stops_uvicorns_timer_for_idle_connections():
    async def scenario():
        has_answered = asyncio.Event()

        async def app(scope, receive, send):
            await send({"type": "http.response.start", "status": 204})
            await send({"type": "http.response.body"})
            has_answered.set()

        transport = Mock(asyncio.Transport)
        transport.get_extra_info.return_value = None
        transport.is_closing.return_value = False
        config = uvicorn.Config(app, log_config=None, ws="none", timeout_keep_alive=3600)
        connection = Connection(
            Settings(), 1, config=config, server_state=ServerState(), app_state={}
        )
        connection.connection_made(transport)
        connection.data_received(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        await has_answered.wait()

        timer = connection.timeout_keep_alive_task
        assert not timer.cancelled()
        connection.data_received(b"GET / HT")
        assert timer.cancelled()

    asyncio.run(scenario())


def test_an_offer_to_upgrade_is_declined_and_its_body_is_read(sqlite_server):
    """Java's client and `curl --http2` send these headers."""
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    body = json.dumps({"H": 0.7, "method": "exact", "points": 3, "seed": 12})
    response = httpx.post(
        f"{sqlite_server.url}/v1/paths", content=body, headers=offer, trust_env=False, timeout=200
    )
    assert (response.status_code, response.json()["seed"]) == (200, 12)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (None, (b"", {})),
        (b'multipart/form-data; boundary="a;b"', (b"multipart/form-data", {b"boundary": b"a;b"})),
        (b'form-data; name=H; filename=""', (b"form-data", {b"name": b"H", b"filename": b""})),
    ],
)
def test_python_multipart_splits_a_header_into_bytes(header, expected):
    assert parse_options_header(header) == expected


def test_openpyxl_tells_a_formula_whose_value_is_empty_text_from_one_without_a_value():
    book = openpyxl.Workbook()
    book.active.append(['=""', "=1+1"])
    unsaved, computed = io.BytesIO(), io.BytesIO()
    book.save(unsaved)
    with ZipFile(unsaved) as source, ZipFile(computed, "w") as target:
        for name in source.namelist():
            # This is how Excel marks a formula whose result is text.
            target.writestr(name, source.read(name).replace(b'<c r="A1"', b'<c r="A1" t="str"'))

    [row] = openpyxl.load_workbook(computed, read_only=True, data_only=True).active.iter_rows()
    assert [(cell.value, cell.data_type) for cell in row] == [(None, "str"), (None, "n")]


@pytest.mark.parametrize(("routine", "arguments"), [("dpotrf", "cidii"), ("dsyevd", "ccididdiiii")])
def test_lapack_takes_the_types_that_it_is_given(routine, arguments):
    """ctypes checks nothing. Each letter stands for a pointer to a char, an integer or a double."""
    signature = LowLevelCallable.from_cython(cython_lapack, routine).signature
    integer = "int" if lapack._integer_type() is np.intc else r"\w*int64\w*"
    c_types = {"c": "char", "i": integer, "d": r"(double|\w+_d)"}
    pointers = ", ".join(rf"{c_types[letter]} \*" for letter in arguments)
    assert re.fullmatch(rf"void \({pointers}\)", signature)
