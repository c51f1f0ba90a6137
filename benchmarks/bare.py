"""The yardstick for small answers: FastAPI routes that only return the files of the current folder."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from fastapi import FastAPI, Response

app = FastAPI()


def _returning(body: bytes) -> Callable[[], Awaitable[Response]]:
    async def route() -> Response:
        return Response(body)

    return route


for _file in Path().glob("*.body"):
    app.add_api_route(f"/{_file.name}", _returning(_file.read_bytes()))
