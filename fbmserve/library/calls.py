"""From a function's arguments to its task's answer, with the values in one array."""

from contextlib import suppress
from contextvars import Context
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve import tasks
from fbmserve.formats import Rendering
from fbmserve.formats.answer import Answer
from fbmserve.library import running
from fbmserve.library.arguments import sent
from fbmserve.library.blas import ONE_THREAD
from fbmserve.library.host import CACHE, LocalHost
from fbmserve.messages import Interface, Message, Remedy
from fbmserve.numerics.normals import RANDOM_SEED_LIMIT, seed_for
from fbmserve.refusal import FbmError

Result = tuple[Answer, NDArray[Any]]

_PLAIN = {int, float, str, bool}


def call(name: str, arguments: dict[str, Any], format: str = "json") -> Result:
    task = tasks.load(name)
    try:
        return running.run(task, sent(task.request, dict(arguments)), format, _collect)
    except FbmError as refusal:
        message = refusal.message.worded_for(Interface.PYTHON)
        raise FbmError(refusal.parameter, message, **refusal.details) from None


def sample(name: str, arguments: dict[str, Any]) -> tuple[Answer, NDArray[Any], int | None]:
    """With the seed too. A call that differs from an earlier one only in `seed` or `first` gets that one's fields."""
    asked = {key: value for key, value in arguments.items() if value is not None}
    asked |= asked.pop("options", {})
    if "dtype" in asked:
        with suppress(TypeError):
            asked["dtype"] = np.dtype(asked["dtype"]).name
    rng, seed, first = asked.pop("rng", None), asked.pop("seed", None), asked.pop("first", None)
    if rng is not None and (seed is not None or "normals" in asked):
        fault = "rng draws the seed, so it cannot go with seed or normals. "
        raise FbmError("rng", Message(fault, Remedy(rng=None).worded("Leave one of them out.")))
    if seed is None and "normals" not in asked:
        seed = (
            seed_for(None)
            if rng is None
            else int(np.random.default_rng(rng).integers(RANDOM_SEED_LIMIT))
        )

    key = ("repeat", name, repr(asked)) if _PLAIN.issuperset(map(type, asked.values())) else None
    kept = CACHE.get(key) if _is_count(seed) and (first is None or _is_count(first)) else None
    if kept:
        with ONE_THREAD:
            return (
                kept,
                kept.values.rounded(Context().run(kept.repeat.array, int(seed), int(first or 0))),
                int(seed),
            )
    answer, data = call(name, asked | {"seed": seed, "first": first}, "npy")
    if key and answer.repeat:
        CACHE.put(key, answer, answer.repeat.nbytes)
    return answer, data, answer.presentation.fields["seed"]


def _is_count(value: Any) -> bool:
    return (type(value) is int or isinstance(value, np.integer)) and bool(0 <= value < 2**63)


def _collect(answer: Answer, rendering: Rendering, host: LocalHost) -> Result:
    # A string becomes a Decimal.
    size = (
        answer.values.nbytes
        if answer.values.text_width == 24
        else answer.values.count * (6 * answer.values.text_width + 128)
    )
    host.require("values", size + 16 * answer.values.shape[-1] * bool(answer.presentation.times))
    return answer, answer.values.array()
