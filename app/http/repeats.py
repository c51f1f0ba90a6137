"""Requests that differ from an earlier one only in `seed` or `first`.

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
        size = answer.repeat.nbytes + len(key.query) + 8 * call.service.settings.max_order
        call.service.cache.put(_pattern(key), (answer.repeat, rendering, matrices), size)


def recall(cache: Cache, key: CacheKey | None) -> Repeated | None:
    """The request that was kept under this one's pattern, with this one's numbers."""
    cached = cache.get(_pattern(key)) if key else None
    if not key or not cached:
        return None
    repeat, rendering, matrices = cached
    counts = {name: int(digits) for name, digits in _COUNTS.findall(key.query)}
    return Repeated(repeat.answer(counts.get(b"seed"), counts.get(b"first")), rendering, matrices)


def _pattern(key: CacheKey) -> tuple[object, ...]:
    """Return the cache key with a line break for each number. No real query can hold one."""
    return "pattern", key.path, _COUNTS.sub(rb"\1=\n", key.query), key.accept
