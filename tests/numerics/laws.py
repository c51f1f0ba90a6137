"""Laws of paths, exactly: with the identity for normals, the rows of the output factor the covariance."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import numpy as np

from fbmserve.limits import Limits
from fbmserve.numerics.matrices.build import in_memory
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.tasks.paths.methods import METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.preparation import prepare

stored = cache(in_memory)


@dataclass(frozen=True, eq=False)
class Asked(PathModel):
    """A model with the output of its batch."""

    output: str = "path"
    output_options: dict = field(default_factory=dict)

    def __post_init__(self):
        vars(self)["quantity"] = OUTPUTS[self.output].quantity


def model(H, times, method="grid", L=None, T=1, process="fbm", given=(), output="path", **options):
    process, times = PROCESSES[process], np.array(times, float)
    options = {**process.defaults, **options}
    return Asked(
        Fraction(H),
        Fraction(T),
        method,
        process,
        options,
        times,
        given,
        order=L,
        output=output,
        sequential=method == "exact" and process.is_fbm,
    )


def plan(*models, correlation=None, max_order=2048):
    def load(model):
        M, errors = stored(model.matrix)
        return lambda: iter([M]), errors[-1]

    batch = Batch(
        models, correlation, output=models[0].output, options=models[0].output_options, seed=0
    )
    strategy = METHODS[batch.model.method].choose_strategy(batch)
    sampler, fidelity = prepare(strategy, load, Limits(max_order=max_order))
    return SimpleNamespace(sampler=sampler, fidelity=fidelity)


def law(*models, **options):
    """The mean, and the factor whose Gram matrix is the covariance."""
    sampler = plan(*models, **options).sampler
    mean = sampler.transform(np.zeros((1, sampler.normals_per_path)))[0]
    return mean, sampler.transform(np.eye(sampler.normals_per_path)) - mean


def covariance(*models, **options):
    _, factor = law(*models, **options)
    return factor.T @ factor
