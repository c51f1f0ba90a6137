"""Warnings describe the process that is returned, and each remedy ends them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fbmserve.numerics.sampling.times import even_times
from tests.numerics.laws import covariance, model, plan


def fidelity(asked):
    return plan(asked, max_order=1024).fidelity


def remedied(asked):
    """The request after each remedy that its warning names, by the first thing that the remedy changes."""
    [warning] = fidelity(asked).warnings
    for change in warning.remedies:
        times = (
            even_times(change["points"], float(asked.horizon))
            if "points" in change
            else asked.times
        )
        method = change.get("method", asked.method)
        order = change.get("L", asked.order)
        yield (
            change.get("method", next(iter(change))),
            replace(asked, method=method, order=order, at=times),
        )


@pytest.mark.parametrize(
    ("L", "points", "expected"),
    [
        (256, 257, [0.221, 0.498, 0.682, 0.827, 0.933, 0.344]),
        (1024, 129, [0.515, 0.878, 0.970, 0.993, 0.990, 0.375]),
    ],
)
def test_increment_variance_ratios(L, points, expected):
    hursts = ["0.1", "0.3", "0.5", "0.7", "0.9", "0.99"]
    ratios = [
        fidelity(model(H, even_times(points, 1), "explicit", L)).increment_variance_ratio
        for H in hursts
    ]
    assert ratios == pytest.approx(expected, abs=6e-4)


def test_a_long_ornstein_uhlenbeck_path_is_warned_of():
    asked = model("0.3", even_times(11, 100), "explicit", 1024, 100, "ou")
    assert covariance(asked)[5, 5] == pytest.approx(0.384, abs=1e-3)
    assert fidelity(asked).variance_ratio == pytest.approx(0.384 / 0.4468, abs=2e-3)
    assert "its true variance" in str(fidelity(asked).warnings[0])


@pytest.mark.parametrize("process", ["fbm", "ou", "riemann-liouville"])
@pytest.mark.parametrize(("H", "L", "T"), list(product(["0.2", "0.5", "0.8"], [128, 256], [1, 10])))
def test_there_is_a_warning_wherever_the_law_is_off(process, H, L, T):
    asked = model(H, even_times(17, T), "explicit", L, T, process)
    ours, true = (
        [np.diagonal(covariance(replace(each, output=output))) for output in ("path", "increments")]
        for each in (asked, replace(asked, method="exact", order=None))
    )
    ratios, steps, found = ours[0][1:] / true[0][1:], np.mean(ours[1] / true[1]), fidelity(asked)
    assert found.variance_ratio == pytest.approx(ratios[np.abs(ratios - 1).argmax()], rel=1e-9)
    off = max(abs(found.variance_ratio - 1), abs(steps - 1)) > 0.05
    assert bool(found.warnings) == (off or (process != "ou" and found.relative_error > 0.01))


@pytest.mark.parametrize("H", ["0.05", "0.3", "0.45", "0.6", "0.75", "0.85", "0.99"])
@pytest.mark.parametrize(
    ("process", "T"), [("fbm", 1), ("ou", 0.1), ("ou", 5), ("ou", 60), ("riemann-liouville", 3)]
)
def test_each_remedy_ends_the_warning(H, process, T):
    grids = [even_times(points, T) for points in (2, 33, 1025)] + [
        T * np.array([1e-4, 0.01, 0.5, 0.51])
    ]
    asked = [model(H, times, "explicit", L, T, process) for L in (4, 64) for times in grids]
    warned = [each for each in asked if fidelity(each).warnings]
    assert warned
    for each in warned:
        for name, after in remedied(each):
            assert fidelity(after).warnings == (), (
                name,
                each.order,
                len(each.times),
                after.order,
                len(after.times),
            )


@pytest.mark.parametrize(
    ("H", "L", "points", "process", "expected"),
    [
        ("0.1", 1024, 129, "riemann-liouville", {"exact"}),
        ("0.5", 256, 65, "fbm", {"exact", "L", "points"}),
        ("0.7", 64, 129, "ou", {"exact", "L", "points"}),
        ("0.8", 16, 9, "bridge", {"exact", "projection", "L"}),
        ("0.99", 256, 129, "ou", {"exact", "projection"}),
    ],
)
def test_a_warning_names_the_remedies_that_there_are(H, L, points, process, expected):
    assert (
        dict(remedied(model(H, even_times(points, 1), "explicit", L, process=process))).keys()
        == expected
    )


def test_a_fast_ornstein_uhlenbeck_process_warns_even_without_noise():
    [warning] = fidelity(
        model("0.7", even_times(5, 1), "explicit", 256, process="ou", rate=500.0, sigma=0.0)
    ).warnings
    assert "rate x T" in str(warning)
    assert "variance" not in str(warning)
