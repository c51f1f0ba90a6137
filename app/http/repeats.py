"""Requests that differ from an earlier one only in the numbers that a loop changes.

A loop that asks for one path at a time would spend more on preparing than on sampling. So a small request is kept
under its pattern: its query, less those numbers. The gate answers the next ones from that.
"""

import re
from dataclasses import dataclass

from starlette.types import Receive, Scope, Send

from fbmserve.app.http.body import form_pairs
from fbmserve.app.http.download import download
from fbmserve.app.runtime.service import CacheKey, Call
from fbmserve.caching import Cache
from fbmserve.formats import Rendering
from fbmserve.formats.answer import Answer
from fbmserve.inputs.request import bare_name

# Only plain numbers. Any other spelling goes the whole way, through the request's model.
_COUNTS = re.compile(rb"(?<![^&])(seed|first)=(\d{1,15})(?![^&])")
_LONE_TIME = re.compile(rb"(?<![^&])times=(-?\d{1,20}(?:\.\d{1,30})?(?:e-?\d\d?)?)(?![^&])")


@dataclass(frozen=True)
class Repeated:
    answer: Answer
    rendering: Rendering
    matrices: tuple[int, ...]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await download(scope["fbmserve"], self.answer, self.rendering, self.matrices)
        await response(scope, receive, send)


def keep(call: Call, answer: Answer, rendering: Rendering, matrices: tuple[int, ...]) -> None:
    if not (key := call.cache_key) or not answer.repeat:
        return
    names = [bare_name(name).lower() for name, _ in form_pairs(key.query)]
    if len(set(names)) == len(names):  # a name that is sent twice must have equal values
        size = answer.repeat.size + len(key.query) + 8 * call.service.settings.max_order
        call.service.cache.put(
            _pattern(key, answer.repeat.any_time), (answer.repeat, rendering, matrices), size
        )


def recall(cache: Cache, key: CacheKey | None) -> Repeated | None:
    """The request that was kept under this one's pattern, with this one's numbers."""
    if not key:
        return None
    # A search asks one path for one new time after another.
    written = _LONE_TIME.search(key.query)
    kept = cache.get(_pattern(key, any_time=True)) if written else None
    time = float(written[1]) if written and kept else None
    if not (kept := kept or cache.get(_pattern(key, any_time=False))):
        return None
    repeat, rendering, matrices = kept
    counts = {name: int(digits) for name, digits in _COUNTS.findall(key.query)}
    answer = repeat.answer(counts.get(b"seed"), counts.get(b"first"), time)
    return Repeated(answer, rendering, matrices) if answer else None


def _pattern(key: CacheKey, any_time: bool) -> tuple[object, ...]:
    """No query holds a line break, so none can pass for a pattern."""
    query = _LONE_TIME.sub(rb"times=\n", key.query) if any_time else key.query
    return "pattern", key.path, _COUNTS.sub(rb"\1=\n", query), key.accept
