"""Random requests whose parameters lie at the edges of their ranges.

Each function takes `pick`, which returns a random item of a sequence, and returns the arguments for
one call of its task. An item that a list holds twice is picked twice as often.
"""

import numpy as np

from fbmserve import numerals
from fbmserve.numerics.processes import PROCESSES
from fbmserve.tasks.paths.methods import METHODS, serving

HURST_INDICES = [
    "1e-60",
    "1e-17",
    "1e-9",
    "0.001",
    "0.25",
    "0.5",
    "0.50000000000000001",
    "0.75",
    "0.999",
    "0.999999999",
    "0.99999999999999999",
]
# Each H needs its own matrix, which is slow to compute. So requests for matrices use only these.
FEW_HURST_INDICES = ["1e-60", "0.5", "0.99999999999999999"]
HORIZONS = ["1e-80", "1e-9", 1, 1, "7/3", "1e9", "1e80"]
MAGNITUDES = [0, 1e-300, 1e-9, 1, 1e9, 1e50]
POLYNOMIAL_METHODS = [name for name, method in METHODS.items() if method.is_polynomial]


def matrix(pick):
    return {
        "H": pick(FEW_HURST_INDICES),
        "T": pick(HORIZONS),
        "L": pick([1, 9]),
        "method": pick(POLYNOMIAL_METHODS),
    }


def order(pick):
    return {
        "H": pick(HURST_INDICES),
        "T": pick(HORIZONS),
        "tolerance": pick([1e-300, 0.5, 1e300]),
        "method": "projection",
    }


def eigenvalues(pick):
    return {"H": pick(FEW_HURST_INDICES), "T": pick(HORIZONS), "terms": pick([1, 2]), "L": 64}


def process_options(pick, process, horizon):
    """Return extreme values for about a third of the options of a process."""
    options = {}
    for name in process.defaults:
        if pick([False, True, True]):
            continue
        if name == "stationary":
            options[name] = True
        elif name == "hurst_at":
            options[name] = {horizon / 2: pick(HURST_INDICES)}
        else:
            options[name] = pick(MAGNITUDES)
    return options


def paths(pick):
    process = pick(list(PROCESSES.values()))
    method = pick(serving(process))
    request = {"process": process.name, "method": method, "T": pick(HORIZONS), "seed": 1}
    horizon = float(numerals.rational(str(request["T"])))

    if method in POLYNOMIAL_METHODS:
        request |= {"H": pick(FEW_HURST_INDICES), "L": pick([1, 2, 9])}
    else:
        request["H"] = pick(HURST_INDICES)

    even_times = {"points": pick([2, 9, 1100])}
    uneven_times = {"times": [horizon * pick([0, 1e-99, 1e-9, 0.5, 1 - 1e-15]), horizon]}
    request |= pick([even_times, uneven_times])
    request |= process_options(pick, process, horizon)

    second_hurst = pick([request["H"], *FEW_HURST_INDICES])
    two_coordinates = {"H": [request["H"], second_hurst], "correlation": pick([-1, 1e-9, 0.5, 1])}
    given_value = {"given": {horizon: pick(MAGNITUDES)}}
    other_output = {"output": pick(["driver", "signature"])}
    return request | pick([{}, {}, two_coordinates, given_value, other_output])


def noise(pick):
    request = {
        "beta": pick([-2, -1e-300, 1e-17, 1 - 1e-7, 1 - 1e-16, 2 - 1e-15, 6]),
        "points": pick([1, 9, 5000]),
        "dt": pick([1e-20, 1, 1, 1e20]),
        pick(["sigma", "level"]): pick(MAGNITUDES),
        "seed": 1,
    }
    corner = {"corner": pick([1e-12, 0.5])}
    filters = {"ar": pick([1e-300, 0.999, 1]), "ma": pick([-1, 1e6])}
    return request | pick([{}, {}, corner, filters])


def fields(pick):
    return {
        "H": pick(HURST_INDICES),
        "shape": pick([(2, 2), (9, 3), (2, 3, 4)]),
        "spacing": pick([1e-50, 1, 1e50]),
        "sigma": pick(MAGNITUDES),
        "seed": 1,
    }


def awkward_series(pick):
    """Return a short series that may have heavy tails, an extreme scale, an offset or a gap."""
    generator = np.random.default_rng(pick(range(9)))
    steps = generator.standard_t(df=pick([0.5, 30]), size=pick([9, 150]))
    walk = steps.cumsum()
    single_spike = steps == steps.max()
    shape = pick([steps, walk, walk.cumsum(), np.diff(steps), np.sign(steps), single_spike])

    values = shape * pick([1e-130, 1.0, 1e40]) + pick([0, 0, 1e9])
    if pick([False, True]):
        values[3:5] = np.nan
    return values


def estimate(pick):
    request = {
        "data": awkward_series(pick),
        "kind": pick(["path", "increments"]),
        "dt": pick([1e-50, 1, 1e50]),
        "confidence": pick([0.5, 0.9999]),
    }
    models = [
        {},
        {},
        {"noise": pick(["fit", *MAGNITUDES])},
        {"model": "ou"},
        {"model": "arfima", "ma_order": pick([0, 1])},
    ]
    options = [
        {},
        {},
        {"exposure": pick([1e-300, 1])},
        {"season": 3},
        {"drift": pick(MAGNITUDES)},
        {"window": 60},
        {"pool": True},
    ]
    return request | pick(models) | pick(options)


REQUEST_MAKERS = {
    "matrix": matrix,
    "errors": matrix,  # The errors take the same parameters as the matrix K.
    "order": order,
    "eigenvalues": eigenvalues,
    "paths": paths,
    "noise": noise,
    "fields": fields,
    "estimate": estimate,
}
