"""The models that can be fitted to a series.

base        What every model provides: its parameters, covariance, spectrum and fields.
continuous  fBm and the Ornstein-Uhlenbeck process, which are defined at any times.
kernels     Their covariances, as sums of decaying exponentials.
modes       The rates and the weights of those exponentials.
stationary  The covariances of evenly spaced steps, for any kernel.
arfima      Fractionally integrated noise with short memory, at evenly spaced times.
"""

from fbmserve.numerics.estimation.models.arfima import ArfimaModel
from fbmserve.numerics.estimation.models.base import SeriesModel
from fbmserve.numerics.estimation.models.continuous import FbmModel, OrnsteinUhlenbeckModel
from fbmserve.numerics.estimation.series import Assumptions, Design

MODELS: dict[str, type[SeriesModel]] = {
    "fbm": FbmModel,
    "ou": OrnsteinUhlenbeckModel,
    "arfima": ArfimaModel,
}


def model_for(assumed: Assumptions, design: Design) -> SeriesModel:
    """Return the model that the assumptions name, for this design."""
    return MODELS[assumed.model](assumed, design)
