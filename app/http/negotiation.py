"""Choose a format by the Accept header, as RFC 9110 has it in section 12.5.1."""

import re
from collections.abc import Sequence
from functools import lru_cache

from fbmserve.app.http.problems import Problem
from fbmserve.formats import FORMATS

_WEIGHT = re.compile(r";\s*q\s*=\s*([01](?:\.\d*)?|\.\d+)")


@lru_cache(maxsize=64)
def accepted(accept: bytes, names: Sequence[str]) -> str:
    """The format with the highest weight. A header that names none of them is disregarded, and gets the first."""
    weights: dict[str, float] = {}
    for item in accept.decode("latin-1").lower().split(","):
        weights.setdefault(
            item.partition(";")[0].strip(), float(m[1]) if (m := _WEIGHT.search(item)) else 1.0
        )
    ranges = list(weights)

    def rank(name: str) -> tuple[float, int, int]:
        """The most specific range gives the weight. It also decides a tie, and then the header's order does."""
        media_type = FORMATS[name].media_type
        for vagueness, key in enumerate((media_type, f"{media_type.partition('/')[0]}/*", "*/*")):
            if key in weights:
                return weights[key] or -1, -vagueness, -ranges.index(key)
        return 0, 0, 0

    # A browser's address bar lists image types too.
    best = names[0] if weights.get("text/html") and rank(names[0])[0] >= 0 else max(names, key=rank)
    if rank(best)[0] <= 0 and rank(names[0])[0] < 0:
        offered = ", ".join(FORMATS[name].media_type for name in names)
        raise Problem(
            406,
            f"Accept rules out JSON, and allows no other format of this route. They are {offered}.",
        )
    return best
