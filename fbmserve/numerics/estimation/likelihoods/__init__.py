"""The log likelihood of a model, as a function of its points.

| Class               | Module    | Times | What it computes                     | Cost of a point |
|---------------------|-----------|-------|--------------------------------------|-----------------|
| `EvenLikelihood`    | `even`    | even  | The exact restricted likelihood      | n x modes       |
| `GeneralLikelihood` | `general` | any   | The same                             | n x modes^2     |
| `WhittleLikelihood` | `whittle` | even  | An approximation, by the periodogram | log n x modes   |

`base` has what they all return, and `exact` has the regression that the first two share.
"""

from fbmserve.numerics.estimation.likelihoods.even import EvenLikelihood
from fbmserve.numerics.estimation.likelihoods.exact import ExactLikelihood
from fbmserve.numerics.estimation.likelihoods.general import GeneralLikelihood
from fbmserve.numerics.estimation.models.base import SeriesModel


def exact_likelihood(model: SeriesModel) -> ExactLikelihood:
    """Return the exact likelihood, by the fastest algorithm that applies."""
    if EvenLikelihood.applies_to(model):
        return EvenLikelihood(model)
    return GeneralLikelihood(model)
