"""All that a batch of paths needs before its normals: its sampler, and how faithful that is."""

from fbmserve.limits import Limits
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.polynomial import accuracy
from fbmserve.numerics.sampling.polynomial.advice import Room
from fbmserve.numerics.sampling.polynomial.series import Load
from fbmserve.numerics.sampling.sampler import Sampler
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS


def prepare(batch: Batch, load: Load, limits: Limits) -> tuple[Sampler, Fidelity]:
    method, output = METHODS[batch.model.method], OUTPUTS[batch.output]
    if method.is_polynomial:
        area = output.area_ratio(batch, load) if output.area_ratio else None
        fidelity = accuracy.assess(batch, load, _room(batch, limits), area)
    else:
        fidelity = method.assess(batch)
    return output.finish(batch, method.sampler(batch, load)).tuned(), fidelity


def _room(batch: Batch, limits: Limits) -> Room:
    """What a polynomial's warning may advise."""
    model, own_normals = batch.model, batch.own_normals is not None
    is_cut = model.terms not in (None, model.order)
    dropped = ["normals"] * own_normals + ["terms"] * is_cut
    try:
        EXACT.require(batch, limits)
    except FbmError:
        dropped += ["start" if model.start else "times"] + ["given"] * bool(model.given)
    exactly = f"method={EXACT.name}" + " with output=path" * (
        model.quantity not in EXACT.makes(model.process)
    )
    return Room(
        OUTPUTS[batch.output].largest_order(batch, limits),
        exactly + (f" without {' or '.join(dropped)}" if dropped else ""),
        projection=model.quantity in METHODS["projection"].makes(model.process),
        free=not (own_normals or is_cut) and len(batch.distinct) == 1,
    )
