"""The page at /, and its script and style."""

import html
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, HTMLResponse

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).parents[1] / "static"
_PAGE = (_STATIC / "index.html").read_text(encoding="utf-8")
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; base-uri 'self'; frame-ancestors 'none'",
}


@router.get("/")
async def page(request: Request) -> Response:
    prefix = request.app.state.service.settings.root_path
    # The page's links are relative. The base makes them hold where its address lacks the final slash.
    return HTMLResponse(
        _PAGE.replace("<head>", f'<head><base href="{html.escape(prefix)}/">') if prefix else _PAGE,
        headers=_HEADERS,
    )


def _add(file: Path) -> None:
    router.add_api_route(f"/static/{file.name}", lambda: FileResponse(file, headers=_HEADERS))


for _file in _STATIC.iterdir():
    _add(_file)
