"""What people bring from other tools, and the spelling that works here."""

import math
import re
from collections.abc import Container
from contextlib import suppress

from fbmserve import numerals
from fbmserve.messages import Message, Name, Part, Remedy, Setting, Typed, Wording, route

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

# An exact method takes neither of the parameters of a polynomial.
_EXACT = Message(
    "the exact samplers of other libraries are ",
    Remedy(method="exact", L=None, terms=None).worded(Setting(method="exact")),
    " here",
)
_STEPS_OF_FBM = Remedy(process="fbm", method="exact", output="increments", L=None, terms=None)
_NOISE = Message(
    "fractional Gaussian noise is the steps of fbm, so write ",
    _STEPS_OF_FBM.worded(Setting(method="exact", output="increments")),
)
_BROWNIAN = Message(
    "Brownian motion is ",
    Remedy(process="fbm", H=0.5).worded(Setting(process="fbm"), " with ", Setting(H=0.5)),
)
_FOR_PATHS = Message(
    "it is for ", route("paths"), " alone, since it has no matrix, no order and no error"
)
_SIGNATURE = Message(
    "write ", Remedy(output="signature"), ", with ", Setting(dimensions=2), " for an area"
)


def _write(**changes: str) -> Message:
    return Message("write ", Remedy(**changes))


# Why some likely values are not among the choices. The values are written in letters alone.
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

_CALL = re.compile(r"(?:\w+\.)?(seq|linspace|a?range|LinRange)\s*\((.*)\)")
_FILE_NAME = re.compile(
    r"@.+|.+\.(?:csv|tsv|txt|dat|npy|npz|mat|xlsx|parquet|json|gz)", re.IGNORECASE
)


def for_choice(name: str, word: str, options: Container[str]) -> Message | None:
    """Return why a likely word is not among the options of a parameter, if that is known."""
    hint = _CHOICES.get(name, {}).get(re.sub(r"\W", "", word))
    if hint is None:
        return None
    # Several tasks have a parameter of this name, each with its own options.
    return hint.keeping(lambda changes: changes[name] in options)


def for_name(name: str, known: Container[str]) -> Part | None:
    """Return a sentence for an unknown parameter, if there is one."""
    if name == "dt" and "points" in known:
        return Message(
            " The step is T / (points - 1): for a step of 0.01 up to time 2, write ",
            Setting(T=2, points=201),
            ".",
        )
    if name == "h" and "beta" in known and "corner" in known:
        return " The steps of fBm have beta = 2H - 1, and its path has beta = 2H + 1."
    if name == "steps" and "points" in known:
        return Message(" Time 0 is a point too: for 100 steps, write ", Setting(points=101), ".")
    if name == "normals":
        return Wording(" Send normals by POST, in a JSON body or as a file.", python="", shell="")
    if name == "key":
        return Wording(" Send a key in the Authorization header.", python="", shell="")
    return None


def for_value(name: str, text: str) -> Part | None:
    """Return a better reason than that the text is no number, if there is one."""
    text = text.strip()[:200]
    with suppress(ValueError):
        if name == "H" and 1 <= (H := numerals.real(text)) <= 3.5:
            return Message(
                "it is out of range. For noise as steep as that, use ",
                route("noise"),
                " with ",
                Setting(beta=Typed(f"{2 * H - 1:g}")),
            )
    if _FILE_NAME.fullmatch(text):
        advice = Wording(
            http=f"whose content you can POST as with curl -F {name}=@FILE",
            python="so load it, and pass its values",
            shell="which is not there",
        )
        return Message("it is the name of a file, ", advice)
    call = _CALL.fullmatch(text)
    if not call and not (
        re.fullmatch(r"[\d.eE+ -]+(:[\d.eE+ -]+){1,2}", text) and name in ("times", "H", "L")
    ):
        return None
    if name != "times":
        return "a range is not read, so list its values, separated by commas"
    even_times = _even_times(call[1], call[2]) if call else _even_times("", text)
    example = Message(Name("T"), " and ", Name("points"), ", as in ", Setting(T=1, points=11))
    return Message("a range is not read, so for even times from 0 write ", even_times or example)


def _even_times(function: str, arguments: str) -> Message | None:
    """Return the remedy that replaces a range from 0 by T and points."""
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
    if start != 0 or steps <= 0:
        return None
    horizon = float(f"{steps * step:.12g}")  # without the error of the multiplication
    if not 0 < horizon < math.inf or steps >= _MAX_STEPS:
        return None
    grid = Setting(T=horizon, points=steps + 1)
    return Remedy(**grid.values, times=None).worded(grid)
