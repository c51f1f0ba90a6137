"""What people bring from other tools, and the spelling that works here."""

import re
from collections.abc import Container
from contextlib import suppress

from fbmserve import numerals

# What people try, and the name that they mean.
SYNONYMS = {
    "hurst": "H",
    "order": "L",
    "horizon": "T",
    "length": "T",
    "n": "points",
    "columns": "cols",
    "tol": "tolerance",
    "step": "dt",
    "delta": "dt",
    "n_steps": "steps",
    "nsteps": "steps",
    "n_paths": "paths",
    "samples": "paths",
    "level": "depth",
    "fs": "sample_rate",
    "exponent": "beta",
    "modes": "terms",
    "file": "data",
    "series": "data",
    "values": "data",
    "type": "kind",
    "dim": "dimensions",
    "rho": "correlation",
    "mu": "drift",
    "theta": "rate",
    "random_state": "seed",
}

_EXACT = "the exact samplers of other libraries are method=exact here"
_NOISE = "fractional Gaussian noise is the steps of fbm, so write method=exact&output=increments"
_BROWNIAN = "Brownian motion is process=fbm with H=0.5"

# Why some likely values are not among the choices.
CHOICES = {
    "method": {
        **dict.fromkeys(["kl", "kle", "pca", "karhunenloève"], "write method=karhunen-loeve"),
        **dict.fromkeys(
            ["exact", "grid", "multiscale"],
            "it is for /v1/paths alone, since it has no matrix, no order and no error",
        ),
        **dict.fromkeys(
            ["daviesharte", "woodchan", "circulant", "fft", "cholesky", "hosking"], _EXACT
        ),
    },
    "process": {
        **dict.fromkeys(["fgn", "noise", "fractionalgaussiannoise"], _NOISE),
        **dict.fromkeys(["bm", "brownian", "wiener"], _BROWNIAN),
        **dict.fromkeys(["fou", "ornsteinuhlenbeck", "vasicek"], "write process=ou"),
        "mbm": "write process=multifractional",
        **dict.fromkeys(["rl", "volterra"], "write process=riemann-liouville"),
    },
    "kind": {
        **dict.fromkeys(["fbm", "levels", "level", "price", "prices", "walk"], "write kind=path"),
        **dict.fromkeys(["fgn", "noise", "returns", "change", "steps"], "write kind=increments"),
    },
    "output": dict.fromkeys(["fgn", "noise", "steps", "diff"], "write output=increments")
    | dict.fromkeys(
        ["area", "levyarea", "integrals"], "write output=signature, with dimensions=2 for an area"
    ),
}

_CALL = re.compile(r"(?:\w+\.)?(seq|linspace|a?range|LinRange)\s*\((.*)\)")
_FILE_NAME = re.compile(
    r"@.+|.+\.(?:csv|tsv|txt|dat|npy|npz|mat|xlsx|parquet|json|gz)", re.IGNORECASE
)


def for_name(name: str, known: Container[str]) -> str | None:
    """A sentence for an unknown parameter."""
    if name == "dt" and "points" in known:
        return " The step is T / (points - 1): for dt=0.01 up to time 2, write T=2&points=201."
    if name == "h" and "beta" in known and "corner" in known:
        return " The steps of fBm have beta = 2H - 1, and its path has beta = 2H + 1."
    if name == "steps" and "points" in known:
        return " Time 0 is a point too: for 100 steps, write points=101."
    if name == "normals":
        return " Send normals by POST, in a JSON body or as a file."
    return " Send a key in the Authorization header." if name == "key" else None


def for_value(name: str, text: str) -> str | None:
    """A better reason than that the text is no number."""
    text = text.strip()[:200]
    with suppress(ValueError):
        if name == "H" and 1 <= (H := numerals.real(text)) <= 3.5:
            return f"it is out of range. For noise as steep as that, use /v1/noise with beta={2 * H - 1:g}"
    if _FILE_NAME.fullmatch(text):
        return f"it is the name of a file, whose content you can POST as with curl -F {name}=@FILE"
    call = _CALL.fullmatch(text)
    if not call and not (
        re.fullmatch(r"[\d.eE+ -]+(:[\d.eE+ -]+){1,2}", text) and name in ("times", "H", "L")
    ):
        return None
    if name != "times":
        return "a range is not read, so list its values, separated by commas"
    spelling = _even_times(call[1], call[2]) if call else _even_times("", text)
    return f"a range is not read, so for even times from 0 write {spelling or 'T and points, as in T=1&points=11'}"


def _even_times(function: str, arguments: str) -> str | None:
    """T and points for a range from 0."""
    try:
        start, *rest = (
            numerals.real(part.rpartition("=")[2]) for part in re.split("[,:]", arguments)
        )
        # MATLAB puts the step in the middle, and the others last.
        counted = function.lower() in ("linspace", "linrange") or "len" in arguments
        step, end = (rest[0] / (rest[1] - 1), rest[0]) if counted else sorted([*rest, 1.0][:2])
        steps = round(end / step)
    except (ValueError, IndexError, ArithmeticError):
        return None
    steps -= function.endswith("range") and not counted  # Python's ranges lack their end
    return f"T={steps * step:.12g}&points={steps + 1}" if start == 0 and steps > 0 else None
