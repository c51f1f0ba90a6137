"""The page at /, and its scripts and style."""

import html
import json
from dataclasses import asdict
from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, HTMLResponse

from fbmserve.app.routes import controls

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).parents[1] / "static"
_TEMPLATE = (_STATIC / "index.html").read_text(encoding="utf-8")
# The template has this JSON string where the description of the parameters belongs.
_PARAMETERS_MARK = '"PARAMETERS"'
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob:; base-uri 'self'; frame-ancestors 'none'"
    ),
}


@router.get("/")
async def page(request: Request) -> Response:
    prefix = request.app.state.service.settings.root_path
    return HTMLResponse(_render(prefix), headers=_HEADERS)


@cache
def _render(prefix: str) -> str:
    """Return the page's HTML, for a server whose routes begin with `prefix`."""
    description = json.dumps(controls.parameters_by_task(), default=asdict)
    # A "<" in a help text could end the script element that holds the description.
    text = _TEMPLATE.replace(_PARAMETERS_MARK, description.replace("<", r"\u003c"))
    if prefix:
        # The page's links are relative. The base makes them hold where its address lacks the
        # final slash.
        text = text.replace("<head>", f'<head><base href="{html.escape(prefix)}/">')
    return text


def _add_static_route(file: Path) -> None:
    router.add_api_route(f"/static/{file.name}", lambda: FileResponse(file, headers=_HEADERS))


for _file in _STATIC.iterdir():
    _add_static_route(_file)
