"""What H is estimated from: series that share their stretches of time, and what is assumed of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.numerics import Array

KINDS = ("path", "increments")
# Even steps up to this many get the exact likelihood too. Below it, Whittle's intervals are too narrow at small H.
EXACT_STEPS = 4096


@dataclass(frozen=True)
class Assumptions:
    """Under the names of the parameters that state them."""

    model: str = "fbm"
    noise: float | Literal["fit"] | None = None
    exposure: float = 0.0
    drift: float | None = None
    season: int | None = None
    ar_order: int = 0
    ma_order: int = 0


@dataclass(frozen=True)
class Series:
    kind: str
    values: Array  # a row for each series, without gaps
    # Of each step. Where increments are missing, one does not start where the last ended.
    starts: Array
    ends: Array
    even: bool  # whether the steps have one length, and no gaps between them

    @property
    def count(self) -> int:
        return len(self.starts)

    def only(self, rows: list[int]) -> "Series":
        return self if len(rows) == len(self.values) else replace(self, values=self.values[rows])

    def steps(self) -> Array:
        return np.diff(self.values) if self.kind == "path" else self.values

    def other_steps(self) -> Array:
        """As many, if the values were of the other kind."""
        return (
            self.values[:, 1:]
            if self.kind == "path"
            else np.diff(self.values, prepend=self.values[:, :1])
        )


@dataclass(frozen=True)
class Design:
    """The steps of one or more tracks, one after the other, in units of a mean step and of the largest one."""

    kind: str
    steps: Array  # a row for each series, less the slope
    levels: Array  # of a path before each step, less their mean
    lengths: Array
    gaps: Array  # before each step. A track begins after an infinite one
    ends: Array  # from the start of its track
    even: bool
    unit: float
    # For each row, what was taken off the data and what it was divided by.
    slope: Array
    mean: Array
    scale: Array

    @staticmethod
    def of(tracks: Sequence[Series], drift: float | None) -> "Design":
        lengths = np.concatenate([each.ends - each.starts for each in tracks])
        unit, steps = float(lengths.mean()), np.hstack([each.steps() for each in tracks])
        even = len(tracks) == 1 and tracks[0].even
        starts, ends = (
            np.concatenate([getattr(each, side) - each.starts[0] for each in tracks]) / unit
            for side in ("starts", "ends")
        )
        lengths = np.ones(len(lengths)) if even else lengths / unit
        slope = steps.mean(axis=1) if drift is None else np.full(len(steps), drift * unit)
        steps = steps - np.outer(slope, ends - starts)
        levels = np.hstack([each.values[:, : each.count] for each in tracks])
        mean, scale = levels.mean(axis=1), np.abs(steps).max(axis=1)
        gaps = (
            np.concatenate([np.r_[np.inf, each.starts[1:] - each.ends[:-1]] for each in tracks])
            / unit
        )
        steps, levels = steps / scale[:, None], (levels - mean[:, None]) / scale[:, None]
        return Design(
            tracks[0].kind, steps, levels, lengths, gaps, ends, even, unit, slope, mean, scale
        )

    def row(self, row: int) -> "Design":
        own = {
            name: getattr(self, name)[row : row + 1]
            for name in ("steps", "levels", "slope", "mean", "scale")
        }
        return replace(self, **own)

    @lazy
    def tick(self) -> float:
        """The usual step."""
        return float(np.quantile(self.lengths, 0.25, method="lower"))

    def places(self, times: Array) -> NDArray[np.intp]:
        return np.rint(times / self.tick).astype(np.intp)

    def phases(self, times: Array, period: int | None) -> Array:
        """A row for each phase but the first, with 1 at its times."""
        return np.equal.outer(np.arange(1, period or 1), self.places(times) % (period or 1)).astype(
            float
        )
