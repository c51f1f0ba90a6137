"""What H is estimated from: series that share their stretches of time."""

from dataclasses import dataclass, replace

import numpy as np

from fbmserve.numerics import Array

KINDS = ("path", "increments")
# Even steps up to this many get the exact likelihood too. Below it, Whittle's intervals are too narrow at small H.
EXACT_STEPS = 4096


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

    @property
    def unit(self) -> float:
        """The mean length of a step."""
        return float(np.mean(self.ends - self.starts))

    def only(self, rows: list[int]) -> "Series":
        return self if len(rows) == len(self.values) else replace(self, values=self.values[rows])

    def steps(self) -> Array:
        return np.diff(self.values) if self.kind == "path" else self.values

    def other_steps(self) -> Array:
        """As many, if the values were of the other kind."""
        return self.values[:, 1:] if self.kind == "path" else np.diff(self.values, prepend=self.values[:, :1])


def work(steps: int, series: int) -> int:
    """For uneven series with the same times, in multiplications or their equal in time."""
    return (24 + series) * (steps + 1500) * (steps**2 + 200**2) // 6
