"""The series from which H is estimated, what the user assumes of them, and their steps in scaled units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.estimation import spectra

KINDS = ("path", "increments")

# A series has at least this many steps, and a range of scales this many Fourier frequencies.
MIN_STEPS = 8
MIN_FREQUENCIES = 4
# The shortest period that a sampled series can show, in steps.
SHORTEST_PERIOD = 2
# The longest season, in steps. Each of its phases is a regressor as long as the series.
MAX_SEASON = 10_000

# A step counts as a whole number of usual steps if it is this close to one. That admits months of
# 28 to 31 days.
_LATTICE_TOLERANCE = 0.15

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Scales:
    """A range of periods in steps, with both ends included. `longest` is None if it has no end."""

    shortest: int = SHORTEST_PERIOD
    longest: int | None = None

    def __str__(self) -> str:
        return f"{self.shortest}:{self.longest or ''}"

    def frequencies(self, n: int) -> slice:
        """Return the part of the periodogram of n steps that lies in this range.

        Place j - 1 of a periodogram has the period n / j. It ends before the period of 2 steps.
        """
        first = math.ceil(n / self.longest) - 1 if self.longest else 0
        stop = min(n // self.shortest, (n - 1) // 2)
        return slice(first, max(stop, first))

    def count(self, n: int) -> int:
        """Return how many Fourier frequencies of n steps lie in this range."""
        places = self.frequencies(n)
        return int(places.stop - places.start)


@dataclass(frozen=True)
class Assumptions:
    """What the user has said about the model. Each attribute has the name of its parameter."""

    model: str = "fbm"
    noise: float | Literal["fit"] | None = None
    exposure: float = 0.0
    drift: float | None = None
    season: int | None = None
    ar_order: int = 0
    ma_order: int = 0
    trend: bool = False
    scales: Scales | None = None

    @property
    def is_plain(self) -> bool:
        """Whether nothing was said, so that the model is fBm with an unknown drift."""
        return self == _PLAIN

    @property
    def extra_steps(self) -> int:
        """How many steps a series needs for these assumptions, beyond those that H needs."""
        return 2 * ((self.season or 0) + self.ar_order + int(self.trend))


_PLAIN = Assumptions()


@dataclass(frozen=True)
class Series:
    """One or more series whose steps cover the same intervals of time.

    Attributes
    ----------
    kind
        "path" or "increments". A path has one value more than it has steps.
    values : (series, values)
        The values that are present. A gap in a path makes a longer step.
    starts, ends : (steps,)
        The times of each step. Where increments are missing, a step starts later than the one
        before it has ended.
    is_even
        Whether all steps have the same length, and no time passes between them.
    """

    kind: str
    values: Array
    starts: Array
    ends: Array
    is_even: bool

    @property
    def step_count(self) -> int:
        return len(self.starts)

    def select(self, rows: Sequence[int]) -> "Series":
        """Return the series in these rows, which must be in increasing order."""
        if len(rows) == len(self.values):
            return self
        return replace(self, values=self.values[list(rows)])

    def steps(self) -> Array:
        """Return a row of steps for each series."""
        return np.diff(self.values) if self.kind == "path" else self.values


@dataclass(frozen=True)
class Design:
    """The steps that one fit uses, in units that keep all numbers near 1.

    It holds either several series with the same times, one in each row, or a single row in which
    the tracks of a pool follow one another. The unit of time is the mean length of a step. The unit
    of each row's values is its largest step, after a rough drift has been subtracted.

    Attributes
    ----------
    kind
        "path" or "increments".
    steps : (rows, n)
        The steps, less `slope` times their lengths.
    levels : (rows, n)
        The value of a path at the start of each step, less `mean_level`.
    lengths : (n,)
        The duration of each step.
    gaps : (n,)
        The time from the end of the step before. It is infinite at the first step of a track.
    ends : (n,)
        The time at which each step ends, counted from the start of its track.
    is_even
        Whether there is one track, with steps of the same length and no gaps.
    time_unit
        The mean length of a step, in the user's unit of time.
    slope, mean_level, value_unit : (rows,)
        In the user's unit of values: the rough drift of a mean step, the mean of the levels, and
        the number by which `steps` and `levels` were divided.
    """

    kind: str
    steps: Array
    levels: Array
    lengths: Array
    gaps: Array
    ends: Array
    is_even: bool
    time_unit: float
    slope: Array
    mean_level: Array
    value_unit: Array

    @staticmethod
    def of(tracks: Sequence[Series], drift: float | None) -> "Design":
        """Return the design of one `Series`, or of the tracks of a pool. `drift` may be known."""
        durations = np.concatenate([track.ends - track.starts for track in tracks])
        time_unit = float(durations.mean())
        starts = np.concatenate([track.starts - track.starts[0] for track in tracks]) / time_unit
        ends = np.concatenate([track.ends - track.starts[0] for track in tracks]) / time_unit
        gaps = np.concatenate([_gaps_before_steps(track) for track in tracks]) / time_unit
        is_even = len(tracks) == 1 and tracks[0].is_even
        lengths = np.ones(len(durations)) if is_even else durations / time_unit

        steps = np.hstack([track.steps() for track in tracks])
        slope = steps.mean(axis=1) if drift is None else np.full(len(steps), drift * time_unit)
        steps -= np.outer(slope, ends - starts)
        value_unit = np.abs(steps).max(axis=1)
        steps /= value_unit[:, None]

        levels = np.hstack([track.values[:, : track.step_count] for track in tracks])
        mean_level = levels.mean(axis=1)
        levels -= mean_level[:, None]
        levels /= value_unit[:, None]
        return Design(
            kind=tracks[0].kind,
            steps=steps,
            levels=levels,
            lengths=lengths,
            gaps=gaps,
            ends=ends,
            is_even=is_even,
            time_unit=time_unit,
            slope=slope,
            mean_level=mean_level,
            value_unit=value_unit,
        )

    @staticmethod
    def in_given_units(steps: Array) -> "Design":
        """Return the design of rows of evenly spaced increments, which are taken as they are."""
        rows, n = steps.shape
        gaps = np.zeros(n)
        gaps[0] = np.inf
        return Design(
            kind="increments",
            steps=steps,
            levels=steps,
            lengths=np.ones(n),
            gaps=gaps,
            ends=np.arange(1.0, n + 1),
            is_even=True,
            time_unit=1.0,
            slope=np.zeros(rows),
            mean_level=np.zeros(rows),
            value_unit=np.ones(rows),
        )

    @property
    def step_count(self) -> int:
        return len(self.lengths)

    @property
    def row_count(self) -> int:
        return len(self.steps)

    def row(self, row: int) -> "Design":
        """Return the design of one series."""
        if self.row_count == 1:
            return self
        one = slice(row, row + 1)
        return replace(
            self,
            steps=self.steps[one],
            levels=self.levels[one],
            slope=self.slope[one],
            mean_level=self.mean_level[one],
            value_unit=self.value_unit[one],
        )

    @lazy
    def transforms(self) -> spectra.Transforms:
        """The Fourier transforms of the steps, which the fit and the diagnostics share."""
        return spectra.transform(self.steps)

    @lazy
    def track_numbers(self) -> Indices:
        """The track of each step, counted from 0."""
        return np.asarray(np.isinf(self.gaps).cumsum() - 1)

    @property
    def is_pool(self) -> bool:
        return not self.is_even and bool(self.track_numbers[-1] > 0)

    @lazy
    def longest_track(self) -> float:
        """The duration of the longest track."""
        return float(self.ends.max())

    @lazy
    def shortest_step(self) -> float:
        return float(self.lengths.min())

    @lazy
    def usual_step(self) -> float:
        """The length of a step that spans no gap."""
        return 1.0 if self.is_even else _usual_length(self.lengths)

    def in_usual_steps(self, times: Array) -> Indices:
        """Return times or durations as the nearest whole numbers of usual steps."""
        return np.rint(times / self.usual_step).astype(np.intp)

    def phase_indicators(self, times: Array, period: int | None) -> Array:
        """Return a row for each phase of a season but the first, which is 1 at that phase's times.

        The first phase needs no row, since the mean stands for it. No season gives no rows.
        """
        if not period:
            return np.empty((0, len(times)))
        phases = self.in_usual_steps(times) % period
        return np.equal.outer(np.arange(1, period), phases).astype(float)

    def ramp(self) -> Array:
        """Return the steps of a linear trend, whose mean step rises by 1 over the whole track.

        It is 0 in the middle of the track, so the drift keeps its meaning there.
        """
        middles = self.ends - self.lengths / 2
        return np.asarray(self.lengths * (middles / self.longest_track - 0.5))


def is_on_lattice(tracks: Sequence[Series], ar_order: int) -> bool:
    """Return whether the times suit a model in discrete time, with this many ar terms.

    Every step must be a whole number of usual steps, and enough steps must end a run of
    `ar_order` + 1 usual steps without a gap.
    """
    lengths = [track.ends - track.starts for track in tracks]
    usual_length = _usual_length(np.concatenate(lengths))
    multiples = np.concatenate(lengths) / usual_length
    if multiples.min() < 0.5 or np.abs(multiples - np.rint(multiples)).max() > _LATTICE_TOLERANCE:
        return False

    is_usual = np.abs(multiples - 1) < _LATTICE_TOLERANCE
    is_joined = np.concatenate([_gaps_before_steps(track) == 0 for track in tracks])
    is_followed_at_once = np.append(is_joined[1:], False)
    runs = sliding_window_view(is_usual & is_followed_at_once, ar_order + 1)
    return bool(runs.all(axis=1).sum() >= MIN_STEPS - 1)


def _gaps_before_steps(track: Series) -> Array:
    """Return the time before each step since the step before it, which is infinite for the first."""
    return np.concatenate([[np.inf], track.starts[1:] - track.ends[:-1]])


def _usual_length(lengths: Array) -> float:
    """Return the lower quartile, which is the length without a gap unless most steps span one."""
    return float(np.quantile(lengths, 0.25, method="lower"))
