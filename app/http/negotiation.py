"""Choose a format by the Accept header, as in section 12.5.1 of RFC 9110.

The header lists media ranges, such as `text/csv`, `text/*` and `*/*`, each with a weight from 0 to
1. A format takes the weight of the most specific range that matches it, and 0 rules it out.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fbmserve.app.http.problems import Problem
from fbmserve.formats import FORMATS

_WEIGHT = re.compile(r";\s*q\s*=\s*([01](?:\.\d*)?|\.\d+)")
# A format with q=0 must rank below one that the header does not mention.
_RULED_OUT = -1.0
_UNMENTIONED = 0.0


class _Rank(NamedTuple):
    """How much the caller wants a format. Ranks compare field by field, and the greater one wins."""

    weight: float
    specificity: int = 0
    earliness: int = 0


@lru_cache(maxsize=64)
def accepted(accept: bytes, names: Sequence[str]) -> str:
    """Return the name of the format that the caller prefers among `names`.

    The first name is the default. A header that matches none of the formats is disregarded. Raises
    406 if the header rules out the default and asks for no other.
    """
    weights = _weights_by_range(accept)
    ranks = {name: _rank(FORMATS[name].media_type, weights) for name in names}
    default = names[0]
    allows_default = ranks[default].weight != _RULED_OUT

    # A browser's address bar asks for HTML, and lists image types too without wanting a picture.
    if weights.get("text/html") and allows_default:
        return default
    best = max(names, key=lambda name: ranks[name])
    if not allows_default and ranks[best].weight <= _UNMENTIONED:
        offered = ", ".join(FORMATS[name].media_type for name in names)
        raise Problem(
            406,
            f"Accept rules out JSON, and allows no other format of this route. They are {offered}.",
        )
    return best


def _weights_by_range(accept: bytes) -> dict[str, float]:
    """Return the weight of each media range, in the header's order."""
    weights: dict[str, float] = {}
    for item in accept.decode("latin-1").lower().split(","):
        media_range = item.partition(";")[0].strip()
        match = _WEIGHT.search(item)
        weights.setdefault(media_range, float(match[1]) if match else 1.0)
    return weights


def _rank(media_type: str, weights: dict[str, float]) -> _Rank:
    main_type = media_type.partition("/")[0]
    specificities = {media_type: 2, f"{main_type}/*": 1, "*/*": 0}
    for media_range, specificity in specificities.items():
        if media_range in weights:
            position = list(weights).index(media_range)
            return _Rank(weights[media_range] or _RULED_OUT, specificity, earliness=-position)
    return _Rank(_UNMENTIONED)
