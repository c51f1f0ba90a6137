"""Read a server's answer: its JSON, or else its array and the fields that its headers hold."""

import json
from fractions import Fraction
from typing import IO, Any

import httpx
import numpy as np
from numpy.typing import NDArray

from fbmserve_client.errors import FbmError
from fbmserve_client.shared import summary
from fbmserve_client.shared.problems import FbmWarning

_FIELD_PREFIX = "fbm-"
# These fields are lists of numbers, which a header separates by commas.
_LIST_FIELDS = ("spacing", "ar", "ma")


def read_json(body: IO[bytes], response: httpx.Response) -> dict[str, Any]:
    body.seek(0)
    try:
        document = json.load(body)
    except ValueError:
        raise _foreign_answer(response) from None
    if not isinstance(document, dict):
        raise _foreign_answer(response)
    return document


def read_array(body: IO[bytes], response: httpx.Response) -> NDArray[Any]:
    body.seek(0)
    try:
        return np.lib.format.read_array(body)
    except ValueError:
        raise _foreign_answer(response) from None


def _foreign_answer(response: httpx.Response) -> FbmError:
    message = f"The answer from {response.url} is not fbmserve's. Check the URL."
    return FbmError(message, response.status_code)


def header_fields(headers: httpx.Headers) -> dict[str, Any]:
    """Return the fields of a sample. Each header such as Fbm-Relative-Error gives one, `relative_error`."""
    fields: dict[str, Any] = {"seed": None}
    for header, text in headers.items():
        if header.startswith(_FIELD_PREFIX):
            name = header.removeprefix(_FIELD_PREFIX).replace("-", "_")
            fields[name] = _field_value(name, text)
    fields["warnings"] = (headers["fbm-warning"],) if "fbm-warning" in headers else ()
    fields["remedies"] = tuple(json.loads(headers.get("fbm-remedies", "[]")))
    return fields


def _field_value(name: str, text: str) -> Any:
    if name in _LIST_FIELDS:
        return tuple(float(item) for item in text.split(","))
    if text.isdigit():
        return int(text)
    try:
        return float(text)
    except ValueError:
        return text


def even_times(headers: httpx.Headers) -> NDArray[np.float64]:
    """Return the evenly spaced times of paths or of noise, rounded exactly as the server rounds them."""
    points = int(headers["fbm-points"])
    if "fbm-dt" in headers:
        return np.arange(points, dtype=float) * float(headers["fbm-dt"])

    steps = points - 1
    if "fbm-start" not in headers:
        horizon = float(headers["fbm-horizon"])
        return np.append(np.arange(steps) * horizon / steps, horizon)

    # Each time of a window is a ratio of whole numbers, and Python rounds their quotient correctly.
    start = Fraction(headers.get("fbm-exact-start", headers["fbm-start"]))
    end = Fraction(headers.get("fbm-exact-horizon", headers["fbm-horizon"]))
    denominator = start.denominator * end.denominator * steps
    first_numerator = int(start * denominator)
    step_numerator = int((end - start) * denominator / steps)
    return np.array([(first_numerator + k * step_numerator) / denominator for k in range(points)])


def warning_in(fields: dict[str, Any]) -> FbmWarning | None:
    """Return the warning to issue for an answer. Of several estimates, it is that of the first with any."""
    introduction = ""
    warned = [estimate for estimate in fields.get("estimates", ()) if estimate["warnings"]]
    if warned:
        introduction = summary.warning_introduction(fields["estimates"])
        fields = warned[0]
    if not fields.get("warnings"):
        return None
    message = introduction + " ".join(fields["warnings"])
    return FbmWarning(message, remedies=tuple(fields.get("remedies", ())))
