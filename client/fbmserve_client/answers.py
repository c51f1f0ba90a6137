"""What a binary answer and its headers hold."""

import json
from fractions import Fraction
from typing import Any

import httpx
import numpy as np
from numpy.typing import NDArray

from fbmserve_client.results import FbmError


def warnings_in(headers: httpx.Headers) -> tuple[str, ...]:
    return (headers["fbm-warning"],) if "fbm-warning" in headers else ()


def remedies_in(headers: httpx.Headers) -> tuple[dict[str, Any], ...]:
    """Return the remedies of an answer's warning. An older server sends none."""
    return tuple(json.loads(headers.get("fbm-remedies", "[]")))


def even_times(headers: httpx.Headers) -> NDArray[np.float64]:
    """Even times, rounded as the server rounds them."""
    end, steps = (
        Fraction(headers.get("fbm-exact-horizon", headers["fbm-horizon"])),
        int(headers["fbm-points"]) - 1,
    )
    if "fbm-start" not in headers:
        return np.append(np.arange(steps) * float(end) / steps, float(end))
    start = Fraction(headers.get("fbm-exact-start", headers["fbm-start"]))
    unit = start.denominator * end.denominator * steps
    first, step = int(start * unit), int((end - start) * unit / steps)
    return np.array([(first + k * step) / unit for k in range(steps + 1)])


def array_in(body: Any, response: httpx.Response) -> NDArray[Any]:
    body.seek(0)
    try:
        return np.lib.format.read_array(body)
    except ValueError:
        raise foreign(response) from None


def foreign(response: httpx.Response) -> FbmError:
    return FbmError(
        f"The answer from {response.url} is not fbmserve's. Check the URL.", response.status_code
    )
