"""The causes of a wrong estimate that have a name, and the weights by which they are ranked.

One fault in the data sets off the tests for several causes. An outlier, for example, also looks
like noise. So each test reports a *gain*: by how much the log likelihood rises if its cause is
allowed for. The warning names the cause with the highest

    rank = factor * gain + bonus.

Gains alone would rank wrongly, because some tests measure only a part of theirs, and some models
can imitate others. The weights correct that. They were tuned on the simulated series of
`python -m benchmarks advice`, which shows the effect of any change to them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from fbmserve.messages import Changes, Part
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.diagnostics.spectral_fit import SpectralFit

# The share of clean series of which each test for a cause may warn, unless it says otherwise.
FALSE_ALARM_RATE = 0.001
# One more parameter fits "far better" if it gains this much, which chance does once in 300 times.
FAR_BETTER = 4.4

# A smooth path that reverts and a rough path that was smoothed can have almost the same spectrum,
# but their H is far apart. Reversion is advised only if its gain is higher by this much.
CLEAR_LEAD = 2.0

SLOW_SWING_DESCRIPTION = (
    "The series has a slow swing or a bend that the model lacks. Subtract it, and ask again."
)

Gain = TypeVar("Gain", float, Array)


@dataclass(frozen=True, eq=False)
class Cause:
    """The weights of a cause. Its test must also find at least `least_gain`."""

    factor: float = 1.0
    bonus: float = 0.0
    least_gain: float = -math.inf

    def rank(self, gain: Gain) -> Gain:
        return self.factor * gain + self.bonus


# The values themselves show these two, and they distort every other test. They always come first.
FILLED_GAPS = Cause(bonus=math.inf)
DEPENDENT_TRACKS = Cause(bonus=math.inf)

# Noise, mean reversion and short memory can all imitate the other kind, which is the simpler cause.
WRONG_KIND = Cause(factor=1.1, bonus=4)
# The test sees only the highest peak, but a season has harmonics too. One that is not a whole number
# of steps, or that is not exactly periodic, has fewer.
SEASON = Cause(factor=3)
CYCLE = Cause(factor=2)
# Much else raises the lowest frequencies, so a slow swing gets no advantage.
SLOW_SWING = Cause()
# These tests keep the fitted H, which the fault has distorted, and so they understate their gains.
OUTLIER = Cause(factor=1.5)
NEEDS_LOGARITHMS = Cause(factor=1.5, least_gain=5)
# These two have no remedy, so a cause that has one is preferred at the same gain.
JUMP = Cause()
HEAVY_TAILS = Cause()
# Rounding is certain once the values show it, although its noise may be too small for a spectrum to
# show. It is dropped only if allowing for it fits far worse.
ROUNDING = Cause(bonus=2 * FAR_BETTER, least_gain=-FAR_BETTER)
# A trend has one parameter. A shift also chooses its time, so it gains more by chance.
TREND = Cause(least_gain=3.6)
SHIFT = Cause(bonus=-4, least_gain=9.5)

# Of two models that fit alike, the more common one in real data is named, so each has a penalty.
# Noise and averaged paths are the most common, and even weak signs of them bias H a lot. They need
# less evidence than the others, and the rare ones need more.
NOISE = Cause(bonus=-1, least_gain=2.8)
MEAN_REVERSION = Cause(bonus=-1, least_gain=FAR_BETTER)
AVERAGED_PATH = Cause(least_gain=2.8)
AVERAGED_INCREMENTS = Cause(bonus=-2, least_gain=FAR_BETTER)
WANDERING_STEPS = Cause(bonus=-3, least_gain=FAR_BETTER + 1)
AR_IN_INCREMENTS = Cause(bonus=-2, least_gain=FAR_BETTER)
MA_IN_INCREMENTS = Cause(bonus=-3, least_gain=FAR_BETTER + 1)
# In a path, a positive ar term is smoothing, which is common. Any other short memory in a path is
# mostly an imitation of noise or averaging.
SMOOTHED_PATH = Cause(bonus=-2, least_gain=FAR_BETTER)
AR_IN_PATH = Cause(bonus=-5, least_gain=FAR_BETTER + 3)
MA_IN_PATH = Cause(bonus=-6, least_gain=FAR_BETTER + 4)


@dataclass(frozen=True)
class Finding:
    """A sign of one cause in one series.

    Attributes
    ----------
    row
        The series, as a row of the evidence.
    cause, gain
        See the module's docstring.
    description
        Complete sentences that say what was found. Without `changes`, they also say what to do.
    changes
        The parameters that allow for the cause, if there are any.
    condition
        When those changes are right, such as "If it is wrong". If there is none, they must all be
        assumptions, and the warning quotes the H that they give.
    refitted
        For a cause that changes the shape of the spectrum: returns the fit that allows for it.
    """

    row: int
    cause: Cause
    gain: float
    description: Part
    changes: Changes = field(default_factory=dict)
    condition: str = ""
    refitted: Callable[[], SpectralFit] | None = None

    @property
    def is_significant(self) -> bool:
        return self.gain > self.cause.least_gain

    @property
    def rank(self) -> float:
        return self.cause.rank(self.gain)
