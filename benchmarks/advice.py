"""Whether the advice of an estimate works, on simulated series with one fault each.

Each series is estimated, and its first remedy is applied up to three times. It ends *wrong in silence* if the last
95% interval misses the true H, and the last estimate has no warning. A perfect method would do so 5% of the time.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.signal import butter, lfilter, medfilt

import fbmserve
from benchmarks.measure import Row

STEPS = 1000
MAX_REMEDIES = 3
_PROMISE = re.compile(r"gives? H = (\d\.\d+): use")


class Simulator:
    """Makes one series from a seed. Paths have STEPS + 1 values, and steps of standard deviation 1."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.random = np.random.default_rng(seed)

    def path(self, H: float, steps: int = STEPS, **options: Any) -> np.ndarray:
        options = {"T": steps, "method": "exact", "seed": self.seed} | options
        return fbmserve.paths(H, points=steps + 1, **options).data[0]

    def increments(self, H: float, steps: int = STEPS) -> np.ndarray:
        return np.diff(self.path(H, steps))

    def white(self, count: int = STEPS + 1) -> np.ndarray:
        return self.random.standard_normal(count)

    def with_gaps(self, values: np.ndarray, share: float) -> np.ndarray:
        """Return the values with NaN for this share of them, but not for the first or the last."""
        is_gap = self.random.random(len(values)) < share
        is_gap[[0, -1]] = False
        return np.where(is_gap, np.nan, values)

    def with_spikes(self, values: np.ndarray, count: int, size: float) -> np.ndarray:
        spiked = values.copy()
        places = self.random.choice(len(values), count, replace=False)
        spiked[places] += size * self.random.choice([-1, 1], count)
        return spiked


def interpolated(values: np.ndarray) -> np.ndarray:
    present = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), present, values[present])


def held(values: np.ndarray) -> np.ndarray:
    latest_present = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return values[latest_present]


def moving_average(values: np.ndarray, width: int) -> np.ndarray:
    return np.convolve(values, np.ones(width) / width, "valid")


def low_pass(values: np.ndarray, period: float) -> np.ndarray:
    return lfilter(*butter(4, 2 / period), values)


def cycle(period: float, count: int = STEPS + 1) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(count) / period)


def ramp(count: int) -> np.ndarray:
    return np.linspace(0, 1, count)


@dataclass(frozen=True)
class Case:
    """A fault, the true H and the kind of a series with it, and a function that makes that series from them."""

    name: str
    H: float
    kind: str
    make: Callable[[Simulator, float], np.ndarray]


NAMED_CASES = [
    Case("Noise as large as a step", 0.5, "path", lambda s, H: s.path(H) + s.white()),
    Case("Means over each step", 0.5, "path", lambda s, H: s.path(H, 32_000, T=STEPS)[1:].reshape(-1, 32).mean(axis=1)),
    Case("AR(1) at 0.5", 0.5, "increments", lambda s, H: lfilter([1], [1, -0.5], s.white())),
    Case("Reverting at 0.1 a step", 0.7, "path", lambda s, H: s.path(H, process="ou", rate=0.1)),
    Case("One value 20 standard deviations off", 0.7, "path", lambda s, H: s.with_spikes(s.path(H), 1, 20)),
    Case("Five such values", 0.7, "path", lambda s, H: s.with_spikes(s.path(H), 5, 20)),
    Case("Ticks as large as a step", 0.5, "path", lambda s, H: s.path(H).round()),
    Case("A volatile price", 0.5, "path", lambda s, H: np.exp(0.05 * s.path(H))),
    Case("A season of 12 steps", 0.6, "path", lambda s, H: s.path(H) + 2 * cycle(12)),
    Case("A shift of half a standard deviation", 0.5, "increments", lambda s, H: s.white() + 0.5 * (ramp(1001) > 0.4)),
    Case("A path taken for increments", 0.4, "increments", lambda s, H: s.path(H)),
    Case("Increments taken for a path", 0.6, "path", lambda s, H: s.increments(H)),
    Case("A rise of 2 standard deviations in 101 values", 0.5, "increments", lambda s, H: s.white(101) + 2 * ramp(101)),
    Case("A rise of 1 in 1000 values", 0.6, "increments", lambda s, H: s.increments(H) + ramp(STEPS)),
    Case("30% interpolated", 0.3, "path", lambda s, H: interpolated(s.with_gaps(s.path(H), 0.3)).round(3)),
    Case("30% repeated", 0.7, "path", lambda s, H: held(s.with_gaps(s.path(H), 0.3)).round(3)),
    Case("20% repeated increments", 0.5, "increments", lambda s, H: held(s.with_gaps(s.white(), 0.2))),
]  # fmt: skip

# No test knows these causes, so they are left to the general checks.
UNNAMED_CASES = [
    Case("A moving average of 3", 0.3, "path", lambda s, H: moving_average(s.path(H), 3)),
    Case("A moving average of 5 increments", 0.7, "increments", lambda s, H: moving_average(s.increments(H), 5)),
    Case("Exponential smoothing", 0.3, "path", lambda s, H: lfilter([0.4], [1, -0.6], s.path(H))),
    Case("A low-pass filter at 8 steps", 0.5, "increments", lambda s, H: low_pass(s.white(), 8)),
    Case("The envelope of filtered noise", 0.5, "increments", lambda s, H: np.abs(low_pass(s.white(4000), 16))),
    Case("A running median of 5", 0.4, "path", lambda s, H: medfilt(s.path(H), 5)[2:-2]),
    Case("A sharpening filter", 0.7, "path", lambda s, H: np.convolve(s.path(H), [-0.3, 1.6, -0.3], "valid")),
    Case("Correlated noise", 0.7, "path", lambda s, H: s.path(H) + lfilter([1], [1, -0.5], s.white())),
    Case("An echo after 5 steps", 0.5, "increments", lambda s, H: lfilter([1, 0, 0, 0, 0, 0.6], [1], s.white())),
    Case("A resonance", 0.5, "increments", lambda s, H: lfilter([1], [1, -1, 0.6], s.white())),
    Case("A hum with a period of 7.3", 0.6, "path", lambda s, H: s.path(H) + cycle(7.3)),
    Case("A curved trend", 0.5, "increments", lambda s, H: s.white() + 4 * (ramp(1001) - 0.5) ** 2),
    Case("Heavy tails", 0.5, "increments", lambda s, H: s.random.standard_t(3, STEPS)),
    Case("Clipping at one standard deviation", 0.7, "increments", lambda s, H: s.increments(H).clip(-1, 1)),
    Case("Smoothing, and 2% gaps", 0.3, "path", lambda s, H: s.with_gaps(moving_average(s.path(H), 3), 0.02)),
    Case("Noise, and reverting", 0.7, "path", lambda s, H: s.path(H, process="ou", rate=0.05) + 0.5 * s.white()),
]  # fmt: skip


@dataclass(frozen=True)
class Outcome:
    """Where the advice for one series has led."""

    last: fbmserve.Estimate
    remedies: list[dict[str, Any]]
    broken_promises: int
    has_circled: bool


def follow_advice(series: np.ndarray, kind: str) -> Outcome:
    arguments: dict[str, Any] = {"kind": kind}
    requests = [arguments]
    remedies = []
    broken_promises = 0
    [estimate] = fbmserve.estimate(series, **arguments)
    while estimate.remedies and len(remedies) < MAX_REMEDIES:
        promise = _PROMISE.search(estimate.warnings[0])
        remedies.append(estimate.remedies[0])
        arguments = arguments | estimate.remedies[0]
        requests.append({name: value for name, value in arguments.items() if value is not None})
        [estimate] = fbmserve.estimate(series, **arguments)
        if promise and promise[1] != f"{estimate.H:.2f}":
            broken_promises += 1
    has_circled = any(request in requests[:number] for number, request in enumerate(requests))
    return Outcome(estimate, remedies, broken_promises, has_circled)


def advice(count: int = 200) -> Iterator[Row]:
    failures = 0
    with warnings.catch_warnings(action="ignore"):
        for case in NAMED_CASES + UNNAMED_CASES:
            all_series = (case.make(Simulator(seed), case.H) for seed in range(count))
            outcomes = [follow_advice(series, case.kind) for series in all_series]
            failures += sum(outcome.broken_promises + outcome.has_circled for outcome in outcomes)

            is_right = np.array(
                [outcome.last.low <= case.H <= outcome.last.high for outcome in outcomes]
            )
            is_warned = np.array([bool(outcome.last.warnings) for outcome in outcomes])
            clean_share = np.mean(is_right & ~is_warned)
            figures = (
                f"{clean_share:.0%} end right with no warning, {is_warned.mean():.0%} still warn"
            )
            wrong_in_silence = 100 * float(np.mean(~is_right & ~is_warned))
            yield Row(f"{case.name}: wrong in silence", figures, wrong_in_silence, "%", at_most=10)
    yield Row("Promises of H that were broken, and circles", "", failures, "", at_most=0)


def false_alarms(count: int = 1000) -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        for steps, H, kind in product(
            (101, 1000), (0.1, 0.3, 0.5, 0.7, 0.9), ("path", "increments")
        ):
            # A path starts high enough to have logarithms, so that their test runs too.
            clean = fbmserve.paths(
                H,
                method="exact",
                points=steps + 1,
                T=steps,
                x0=3 * steps**H,
                output=kind,
                paths=count,
                seed=1,
            )
            estimates = fbmserve.estimate(clean.data, kind=kind)
            warned = 100 * float(np.mean([bool(estimate.warnings) for estimate in estimates]))
            yield Row(
                f"Clean {kind} of {steps} steps at H = {H} that warn", "", warned, "%", at_most=4
            )
