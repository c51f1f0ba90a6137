"""How far today's answer to a request may lie from a release's answer. `tolerance_for` has the rule."""

import json
from dataclasses import dataclass
from urllib.parse import parse_qsl


@dataclass(frozen=True)
class Tolerance:
    """The allowed change of an answer's floats. Zero means that they keep every bit. All else must be equal."""

    figures: float = 0.0  # relative and absolute, for any float that `samples` does not cover
    samples: float = 0.0  # for the sampled values only, as a share of their standard deviation


EVERY_BIT = Tolerance()

# Another version of NumPy or SciPy may round its FFTs, products and special functions in another way.
LIBRARY_ROUNDING = 1e-10
# docs/normals.md allows 1e-8 of a value's standard deviation up to 4096 steps, and more beyond. This is tighter,
# because it is a share of the standard deviation of the whole sample, and the first values of a path vary less.
LINEAR_TIME_FACTOR = 1e-9
# The values of a polynomial path are sums of L terms. The releases left their order to BLAS, so it
# differed between machines. A kernel now fixes it. docs/normals.md promises 1e-12.
POLYNOMIAL_SUMS = 1e-13
# In release 0.3.0, a short series of noise that is summed lay up to 2e-7 from its recipe. That is
# corrected, so it cannot be held more closely than this. tests/api/test_noise.py holds it to the
# long series of the same seed, which in turn is held to the release by LINEAR_TIME_FACTOR.
SHORT_SUMMED_NOISE = 1e-6
MOST_SHORT_NOISE_POINTS = 4096
# An estimate may move by a twentieth of its standard error, and comparing.py holds H and its interval to that. The
# two bounds below apply as well, and to every figure.
# Where H is the only parameter, the likelihood is interpolated between fixed nodes, and is accurate to 1e-9. The
# sixth decimal of H can then change, and a long series' test of fit uses an interpolated spectrum.
BY_INTERPOLATION = 1e-5
# A search over several parameters ends within about a hundredth of a standard error of the maximum.
BY_NUMERICAL_SEARCH = 1e-3

# Up to this many uneven times, method=grid uses the dense Cholesky factor.
MOST_DENSE_GRID_TIMES = 4096


def tolerance_for(task, parameters, same_libraries):
    """Return the tolerance of a request, through whichever interface it is made.

    `task` is a name such as "paths", and `parameters` maps names to values.
    `same_libraries` tells whether both answers come from the same versions of NumPy and SciPy.

    The first of these cases that applies decides:

    1. Matrices and a seed's normals keep every bit, whatever the libraries.
    2. The values that the linear-time Cholesky factor samples may move by LINEAR_TIME_FACTOR. The other fields of
       such an answer are held as in case 5. Short summed noise may move by SHORT_SUMMED_NOISE,
       and the values of a polynomial by POLYNOMIAL_SUMS.
    3. An estimate that searches over several parameters, or pools series, may move by BY_NUMERICAL_SEARCH.
    4. Any other estimate may move by BY_INTERPOLATION.
    5. Everything else keeps every bit with the same libraries, and may move by LIBRARY_ROUNDING with others.
    """
    if task in ("matrix", "matrices") or asks_for_plain_normals(task, parameters):
        return EVERY_BIT

    rounding = 0.0 if same_libraries else LIBRARY_ROUNDING
    if task == "paths" and asks_for_polynomial_values(parameters):
        return Tolerance(figures=rounding, samples=max(POLYNOMIAL_SUMS, rounding))
    if task == "noise" and is_short_and_summed(parameters):
        return Tolerance(figures=rounding, samples=SHORT_SUMMED_NOISE)
    if uses_linear_time_factor(task, parameters):
        return Tolerance(figures=rounding, samples=LINEAR_TIME_FACTOR)

    if task == "estimate":
        is_searched = parameters.get("model", "fbm") != "fbm" or parameters.keys() & {
            "noise",
            "pool",
        }
        return Tolerance(figures=BY_NUMERICAL_SEARCH if is_searched else BY_INTERPOLATION)
    return Tolerance(figures=rounding)


def asks_for_plain_normals(task, parameters):
    """Tell whether the answer is the normals as drawn. A conditioned polynomial gives them after linear algebra."""
    if parameters.get("output") != "normals":
        return False
    is_polynomial = task == "paths" and parameters.get("method") not in ("exact", "grid")
    is_conditioned = "given" in parameters or parameters.get("process") == "bridge"
    return not (is_polynomial and is_conditioned)


def asks_for_polynomial_values(parameters):
    is_polynomial = parameters.get("method") not in ("exact", "grid", "multiscale")
    return is_polynomial and parameters.get("output", "path") in ("path", "increments")


def is_short_and_summed(parameters):
    """Tell whether noise comes from the stored factor, and is then summed or filtered by ar terms."""
    beta = float(parameters["beta"]) if "beta" in parameters else 2 * float(parameters["d"])
    is_summed = (beta >= 1 and "corner" not in parameters) or "ar" in parameters
    return is_summed and int(parameters.get("points", 1024)) <= MOST_SHORT_NOISE_POINTS


def uses_linear_time_factor(task, parameters):
    """Tell whether the sample is one that docs/normals.md promises to a tolerance, and not to the bit."""
    if task == "noise":
        return True
    if task != "paths" or parameters.get("process", "fbm") not in ("fbm", "bridge"):
        return False

    hurst = parameters.get("H")
    has_several_hursts = isinstance(hurst, list) or "," in str(hurst)
    if (
        has_several_hursts and "correlation" in parameters
    ):  # these coordinates have the recipe of method=grid
        return False

    if parameters.get("method") == "grid":
        # Every long list of times in these tests is uneven. A string of times is always short.
        times = parameters.get("times", [])
        return not isinstance(times, str) and len(times) > MOST_DENSE_GRID_TIMES
    return parameters.get("method") == "exact"


def tolerance_for_http(url, body, same_libraries):
    """Return the tolerance of an HTTP request, whose parameters are in its query and in a body of JSON."""
    route, _, query = url.partition("?")
    task = route.split("/")[0]
    parameters = dict(parse_qsl(query, keep_blank_values=True))
    if task == "estimate":
        return tolerance_for(task, parameters, same_libraries)
    if body and body.startswith("{"):
        parameters |= json.loads(body)
    return tolerance_for(task, parameters, same_libraries)
