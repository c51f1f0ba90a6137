"""Hints for names and values that people know from other tools, and that are written otherwise here.

A hint only improves a refusal. Nothing in this module makes a request valid.
"""

import math
import re
from collections.abc import Container

from fbmserve import numerals
from fbmserve.messages import Message, Name, Part, Remedy, Setting, Typed, Wording, route

# Names that people try, each with the parameter that they probably mean.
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

# The remedies also remove L and terms, which only the polynomial methods take.
_EXACT = Message(
    "for an exact sampler such as that one, write ",
    Remedy(method="exact", L=None, terms=None).worded(Setting(method="exact")),
)
_STEPS_OF_FBM = Remedy(process="fbm", method="exact", output="increments", L=None, terms=None)
_NOISE = Message(
    "fractional Gaussian noise consists of the increments of fBm, so write ",
    _STEPS_OF_FBM.worded(Setting(method="exact", output="increments")),
)
_BROWNIAN = Message(
    "Brownian motion is ",
    Remedy(process="fbm", H=0.5).worded(Setting(process="fbm"), " with ", Setting(H=0.5)),
)
_FOR_PATHS = Message("it is for ", route("paths"), " alone, since that method uses no polynomials")
_SIGNATURE = Message(
    "write ", Remedy(output="signature"), ", with ", Setting(dimensions=2), " for an area"
)


def _write(**changes: str) -> Message:
    return Message("write ", Remedy(**changes))


# For each parameter, the hints for likely words that are not among its choices. The words are in
# lower case, without hyphens or spaces.
_CHOICES = {
    "method": {
        **dict.fromkeys(["kl", "kle", "pca", "karhunenloève"], _write(method="karhunen-loeve")),
        **dict.fromkeys(["exact", "grid", "multiscale"], _FOR_PATHS),
        **dict.fromkeys(
            ["daviesharte", "woodchan", "circulant", "fft", "cholesky", "hosking"], _EXACT
        ),
    },
    "process": {
        **dict.fromkeys(["fgn", "noise", "fractionalgaussiannoise"], _NOISE),
        **dict.fromkeys(["bm", "brownian", "wiener"], _BROWNIAN),
        **dict.fromkeys(["fou", "ornsteinuhlenbeck", "vasicek"], _write(process="ou")),
        "mbm": _write(process="multifractional"),
        **dict.fromkeys(["rl", "volterra"], _write(process="riemann-liouville")),
    },
    "kind": {
        **dict.fromkeys(["fbm", "levels", "level", "price", "prices", "walk"], _write(kind="path")),
        **dict.fromkeys(["fgn", "noise", "returns", "change", "steps"], _write(kind="increments")),
    },
    "output": {
        **dict.fromkeys(["fgn", "noise", "steps", "diff"], _write(output="increments")),
        **dict.fromkeys(["area", "levyarea", "integrals"], _SIGNATURE),
    },
}

# From this size on, a float no longer counts steps exactly.
_MAX_STEPS = 2**53
# Hints look no further into a value, which bounds the time of their regular expressions.
_MAX_TEXT_LENGTH = 200
# An H from 1 up to this one corresponds to an exponent beta = 2H - 1 that the noise task takes.
_MAX_HURST_OF_NOISE = 3.5

# People write a range as in R, NumPy, Python or Julia, or with colons as in MATLAB.
_COLON_RANGE = re.compile(r"[\d.eE+ -]+(:[\d.eE+ -]+){1,2}")
_RANGE_CALL = re.compile(r"(?:\w+\.)?(seq|linspace|a?range|LinRange)\s*\((.*)\)")
_FILE_NAME = re.compile(
    r"@.+|.+\.(?:csv|tsv|txt|dat|npy|npz|mat|xlsx|parquet|json|gz)", re.IGNORECASE
)


def for_choice(name: str, word: str, options: Container[str]) -> Message | None:
    """Return the hint for a word that is not among the options of a parameter, if there is one."""
    letters = re.sub(r"\W", "", word)
    hint = _CHOICES.get(name, {}).get(letters)
    if hint is None:
        return None
    # Several tasks have a parameter of this name, each with its own options.
    return hint.keeping(lambda changes: changes[name] in options)


def for_name(name: str, known: Container[str]) -> Part | None:
    """Return the hint for an unknown parameter, if there is one. It is a sentence after a space.

    `name` and the `known` names of the request are in lower case.
    """
    if name == "dt" and "points" in known:
        return Message(
            " The step is T / (points - 1): for a step of 0.01 up to time 2, write ",
            Setting(T=2, points=201),
            ".",
        )
    if name == "h" and "beta" in known and "corner" in known:
        return " The increments of fBm have beta = 2H - 1, and its path has beta = 2H + 1."
    if name == "steps" and "points" in known:
        return Message(" Time 0 is a point too: for 100 steps, write ", Setting(points=101), ".")
    if name == "normals":
        return Wording(" Send normals by POST, in a JSON body or as a file.", python="", shell="")
    if name == "key":
        return Wording(" Send a key in the Authorization header.", python="", shell="")
    return None


def for_value(name: str, text: str) -> Part | None:
    """Return a more helpful reason than the parser's for refusing a value, if there is one."""
    text = text.strip()[:_MAX_TEXT_LENGTH]
    return _for_large_hurst(name, text) or _for_file_name(name, text) or _for_range(name, text)


def _for_large_hurst(name: str, text: str) -> Message | None:
    """Point to the noise task, since detrended fluctuation analysis reports exponents above 1."""
    if name != "H":
        return None
    try:
        hurst = numerals.real(text)
    except ValueError:
        return None
    if not 1 <= hurst <= _MAX_HURST_OF_NOISE:
        return None
    return Message(
        "it is out of range. For noise with that scaling exponent, use ",
        route("noise"),
        " with ",
        Setting(beta=Typed(f"{2 * hurst - 1:g}")),
    )


def _for_file_name(name: str, text: str) -> Message | None:
    if not _FILE_NAME.fullmatch(text):
        return None
    advice = Wording(
        http=f"so POST the file itself, as with curl -F {name}=@FILE",
        python="so load the file and pass its values",
        shell="which is not there",
    )
    return Message("it is the name of a file, ", advice)


def _for_range(name: str, text: str) -> Part | None:
    call = _RANGE_CALL.fullmatch(text)
    if call:
        function, arguments = call.groups()
    elif name in ("times", "H", "L") and _COLON_RANGE.fullmatch(text):
        function, arguments = "", text
    else:
        return None  # in other parameters, colons join a time and its values

    if name != "times":
        return "ranges are not supported, so list its values, separated by commas"
    remedy = _even_times(function, arguments)
    example = Message(Name("T"), " and ", Name("points"), ", as in ", Setting(T=1, points=11))
    return Message(
        "ranges are not supported. For evenly spaced times from 0, write ", remedy or example
    )


def _even_times(function: str, arguments: str) -> Message | None:
    """Return the remedy that replaces a range by T and points, or None if they cannot express it."""
    try:
        start, step, step_count = _parse_range(function, arguments)
    except (ValueError, ArithmeticError):
        return None
    if start != 0 or not 0 < step_count < _MAX_STEPS:
        return None
    horizon = float(f"{step_count * step:.12g}")  # without the rounding error of the product
    if not 0 < horizon < math.inf:
        return None
    grid = Setting(T=horizon, points=step_count + 1)
    return Remedy(**grid.values, times=None).worded(grid)


def _parse_range(function: str, arguments: str) -> tuple[float, float, int]:
    """Return the start of a range, and its step and number of steps if that start is 0.

    `function` is empty for a range with colons.

    >>> _parse_range("linspace", "0, 2, num=5")
    (0.0, 0.5, 4)
    >>> _parse_range("", "0:0.5:2")
    (0.0, 0.5, 4)
    >>> _parse_range("arange", "0, 2, 0.5")
    (0.0, 0.5, 3)
    """
    without_names = [argument.rpartition("=")[2] for argument in re.split("[,:]", arguments)]
    start, *others = map(numerals.real, without_names)

    # R's seq takes a count as length.out, and Julia's range as length.
    has_count = function in ("linspace", "LinRange") or "len" in arguments
    if has_count:
        end, count = others[:2]
        step = end / (count - 1)
        return start, step, round(end / step)

    if len(others) == 1:
        others.append(1.0)  # the default step
    # MATLAB puts the step before the end, and the others after it. The step is the smaller one.
    step, end = sorted(others[:2])
    step_count = round(end / step)
    if function in ("range", "arange"):  # these stop before their end
        step_count -= 1
    return start, step, step_count
