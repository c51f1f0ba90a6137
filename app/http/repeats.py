"""A shortcut for requests that differ from an earlier one only in `seed` or `first`.

A loop that asks for one path at a time would spend more on preparing than on sampling. So the
prepared form of a small request is cached under its *pattern*, which is its query without those
numbers. The gate answers later requests of the same pattern from that, without their route.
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
_NUMBERS = re.compile(rb"(?<![^&])(seed|first)=(\d{1,15})(?![^&])")
_FLOAT_BYTES = 8


@dataclass(frozen=True)
class Repeated:
    """An answer that is still to be computed. The gate sends it as it does a cached `Download`."""

    answer: Answer
    rendering: Rendering
    matrices: tuple[int, ...]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await download(scope["fbmserve"], self.answer, self.rendering, self.matrices)
        await response(scope, receive, send)


def remember(call: Call, answer: Answer, rendering: Rendering, matrices: tuple[int, ...]) -> None:
    """Cache the prepared request under its pattern, if its answer can be repeated."""
    key = call.cache_key
    if not key or not answer.repeat:
        return
    # A parameter that is sent twice must have equal values, which only the model checks.
    names = [bare_name(name).lower() for name, _ in form_pairs(key.query)]
    if len(set(names)) < len(names):
        return
    # Beside what `nbytes` counts, allow for one vector of the highest order.
    vector_bytes = _FLOAT_BYTES * call.service.settings.max_order
    size = answer.repeat.nbytes + len(key.query) + vector_bytes
    call.service.cache.put(_pattern(key), (answer.repeat, rendering, matrices), size)


def recall(cache: Cache, key: CacheKey | None) -> Repeated | None:
    """Return the answer for this request's numbers, or None if its pattern is not cached."""
    if not key:
        return None
    cached = cache.get(_pattern(key))
    if not cached:
        return None
    repeat, rendering, matrices = cached
    numbers = {name: int(digits) for name, digits in _NUMBERS.findall(key.query)}
    answer = repeat.answer(numbers.get(b"seed"), numbers.get(b"first"))
    return Repeated(answer, rendering, matrices)


def _pattern(key: CacheKey) -> tuple[object, ...]:
    """Return the cache key with a line break for each number. No real query can hold one."""
    return "pattern", key.path, _NUMBERS.sub(rb"\1=\n", key.query), key.accept
