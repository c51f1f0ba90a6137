"""Read an answer in any format, and check that today's answer has all that a release's answer had."""

import io
import json
import re

import numpy as np
from scipy.io import loadmat

from tests.releases.tolerances import EVERY_BIT

# These differ between any two answers, or grow with the fields.
PASSING_HEADERS = {
    "date",
    "x-request-id",
    "etag",
    "content-length",
    "transfer-encoding",
    "fbm-warning",
    "fbm-reading",
}
FORMAT_OF_MEDIA_TYPE = {
    "application/json": "json",
    "application/x-matlab-data": "mat",
    "application/x-npy": "npy",
    "application/octet-stream": "bin",
}


def assert_kept(old, new, place, tolerance=EVERY_BIT):
    """Check that everything in `old` is in `new`, which may have more fields. A failure names the `place`."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), place
        if "standard_error" in old:
            for name in ("H", "low", "high"):
                assert abs(new[name] - old[name]) <= old["standard_error"] / 20, f"{place} {name}"
        for name in old:
            if name == "data" and tolerance.samples:
                assert_samples_close(old[name], new[name], f"{place} {name}", tolerance.samples)
            else:
                assert_kept(old[name], new[name], f"{place} {name}", tolerance)
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for number, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place} {number}", tolerance)
    elif tolerance.figures and np.asarray(old).dtype.kind == "f":
        assert np.shape(new) == np.shape(old), place
        np.testing.assert_allclose(
            new, old, rtol=tolerance.figures, atol=tolerance.figures, err_msg=place
        )
    else:
        np.testing.assert_array_equal(new, old, err_msg=place, strict=True)


def assert_samples_close(old, new, place, share):
    """Check that no sampled value has moved by more than this share of the values' standard deviation."""
    old = np.asarray(old)
    allowed = share * old.std(dtype=np.float64)
    # The least change can make a value round to the neighbouring float32.
    rounding = np.finfo(np.float32).eps if old.dtype == np.float32 else 0
    np.testing.assert_allclose(new, old, rtol=rounding, atol=allowed, err_msg=place, strict=True)


def contents(response):
    """Return the status, the headers and the fields of a response."""
    media_type = response.headers["content-type"]
    format = (
        "csv" if media_type.startswith("text/") else FORMAT_OF_MEDIA_TYPE.get(media_type, "picture")
    )
    dtype = response.request.url.params.get("dtype", "float64")
    fields = read_fields(response.content, format, dtype)

    headers = {
        name: value for name, value in response.headers.items() if name not in PASSING_HEADERS
    }
    figures = {
        name: float(headers.pop(name))
        for name in list(headers)
        if re.match("fbm-.*(error|ratio)", name)
    }
    return {
        "status": response.status_code,
        "body": fields,
        "tagged": "etag" in response.headers,
        **headers,
        **figures,
    }


def read_fields(content, format, dtype="float64"):
    """Return the fields of a file, with any sampled values under "data".

    A warning or the reading may be worded anew and a picture drawn anew, so their words and pixels are left out.
    """
    if format == "json":
        fields = json.loads(content)
        for estimate in fields.get("estimates", ()):
            estimate["warnings"] = True
    elif format == "mat":
        fields = loadmat(io.BytesIO(content))
    elif format == "npy":
        fields = {"data": np.load(io.BytesIO(content))}
    elif format == "bin":
        fields = {"data": np.frombuffer(content, dtype)}
    elif format in ("csv", "tsv"):
        fields = read_text(content.decode())
    else:
        fields = {"start": content[:4]}
    for name in ("warnings", "reading"):
        if name in fields:
            fields[name] = True
    return fields


def read_text(text):
    """Split CSV or TSV into its words and its numbers. A table of samples has its times apart from its values."""
    has_times = re.match(r"t[,\t]", text)
    words = []
    times = []
    numbers = []
    for line in text.split("\n"):
        for column, cell in enumerate(re.split(r"[,\t]", line)):
            if not re.match(r"-?\d", cell):
                words.append(cell)
            elif has_times and column == 0:
                times.append(float(cell))
            else:
                numbers.append(float(cell))
        words.append(";")  # so that the number of lines is compared too
    return {"words": words, "times": times, "data": numbers}
