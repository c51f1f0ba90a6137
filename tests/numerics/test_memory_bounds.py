"""Each strategy's memory bound covers the measured peak of its arrays.

tracemalloc sees every array of NumPy's, to the byte, so these tests do not depend on the machine's
load. It does not see the scratch space of the FFT library, which benchmarks/memory.py measures.
"""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from fbmserve.formats import FORMATS
from fbmserve.limits import UNLIMITED
from fbmserve.numerics import BAND
from fbmserve.numerics.fields import sampler as field_sampling
from fbmserve.numerics.fields.torus import Torus
from fbmserve.numerics.sampling import noise as noise_sampling
from fbmserve.numerics.sampling.noise import PowerLawNoise
from fbmserve.numerics.sampling.sampler import Draws, StreamSampler
from fbmserve.numerics.sampling.strategy import Strategy
from fbmserve.tasks.paths import TASK, batches, times
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.preparation import prepare
from tests.numerics.laws import stored
from tests.subclasses import descendants

# Python's own objects, which no bound counts. The server lets requests of 24 MiB pass unreserved.
OBJECTS_BYTES = 2**18


def uneven(count):
    return ",".join(map(str, np.random.default_rng(count).random(count)))


def given(count):
    return ",".join(f"{k / count}:{k % 3}" for k in range(1, count + 1))


CASES = {
    "DenseCholesky": [
        {"method": "grid", "times": uneven(700)},
        {"method": "grid", "process": "riemann-liouville", "points": 513},
        {"method": "grid", "process": "ou", "times": uneven(400), "given": given(64)},
        {"method": "grid", "process": "multifractional", "hurst_at": "1:0.6", "points": 600},
    ],
    "FourierSynthesis": [
        {"method": "grid", "points": 2**17 + 1},
        {"method": "grid", "points": 1025, "dimensions": 3, "correlation": 0.5},
        {"method": "grid", "points": 2**16 + 1, "given": given(16), "output": "increments"},
        {"method": "grid", "points": 2**16 + 1, "given": given(512)},
        {"method": "grid", "process": "ou", "stationary": "true", "points": 50_001},
        {"method": "grid", "process": "riemann-liouville", "points": 20_001},
    ],
    "BlockedCholesky": [
        {"method": "exact", "points": 4097},
        {"method": "exact", "H": 0.999, "points": 4097, "process": "bridge"},
        {"method": "exact", "H": "0.2,0.8", "points": 2049, "given": given(512)},
    ],
    "SchurCholesky": [
        {"method": "exact", "points": 100_001, "process": "bridge"},
        {"method": "exact", "points": 100_001, "dimensions": 2, "correlation": 0.5},
        {"method": "exact", "points": 2**15 + 1, "given": given(512)},
    ],
    "SemiseparableCholesky": [
        {"method": "exact", "times": uneven(10_000)},
        {"method": "exact", "times": uneven(5000), "given": given(300)},
    ],
    "StreamedCholesky": [{"method": "exact", "points": 2**20, "drift": 1, "output": "increments"}],
    "CoupledCoordinates": [
        {"method": "grid", "H": "0.3,0.5,0.6", "correlation": 0.3, "points": 2**15 + 1},
        {"method": "grid", "H": "0.3,0.6", "correlation": 0.3, "points": 257},
        {"method": "exact", "H": "0.3,0.6", "correlation": 0.3, "times": uneven(400)},
        {"method": "grid", "H": "0.3,0.6", "correlation": 0.3, "points": 4097, "given": given(64)},
    ],
    "Polynomial": [
        {"L": 256, "points": 4001},
        {"L": 256, "points": 20_001, "process": "ou"},
        {"L": 256, "given": given(128)},
        {"L": 256, "points": 4001, "output": "driver"},
        {"L": 256, "dimensions": 4, "output": "signature", "depth": 4},
    ],
    "Multiscale": [
        {"method": "multiscale", "points": 3000, "paths": 4, "dimensions": 2},
        {"method": "multiscale", "points": 1025, "paths": 2, "given": given(256)},
    ],
}


def load(model):
    matrix, errors = stored(model.matrix)
    return lambda: (matrix[row : row + BAND] for row in range(0, len(matrix), BAND)), errors[-1]


def sample_one_block(sampler, draws):
    block = sampler.split(draws.numbers)[0]
    if isinstance(sampler, StreamSampler):
        for _ in sampler.chunks(draws, block, prefetch=True):
            pass
    else:
        sampler.block(draws, block)


def assert_within(bound, build, draws):
    """Check the peak while the sampler is built, what it keeps, and the peak during a block."""
    sample_one_block(build(), Draws(seed=1))  # so that no import is measured
    tracemalloc.start()
    try:
        sampler = build()
        resident, setup_peak = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        sample_one_block(sampler, draws)
        _, block_peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert resident <= bound.resident + OBJECTS_BYTES
    assert setup_peak <= bound.resident + bound.setup + OBJECTS_BYTES
    assert block_peak <= bound.resident + bound.block + OBJECTS_BYTES
    # A bound that is far too high would refuse requests that fit.
    assert bound.peak <= 8 * max(setup_peak, block_peak) + 16 * 2**20


@pytest.mark.parametrize(
    ("name", "parameters"), [(name, case) for name, cases in CASES.items() for case in cases]
)
def test_a_strategy_stays_within_its_bound(name, parameters):
    parameters = {"H": 0.3, "paths": 300, "seed": 1} | parameters
    request = TASK.request.read([(key, str(value)) for key, value in parameters.items()], UNLIMITED)
    is_streamed = times.checked_size(request, UNLIMITED).is_streamed
    strategy = batches.checked_strategy(request, FORMATS["npy"], UNLIMITED, is_streamed)
    assert type(strategy).__name__ == name

    bound = OUTPUTS[request.output].memory_bound(strategy.batch, strategy.memory_bound())
    assert_within(bound, lambda: prepare(strategy, load, UNLIMITED)[0], strategy.batch)


def test_every_strategy_has_a_case():
    final_subclasses = {cls.__name__ for cls in descendants(Strategy) if not cls.__subclasses__()}
    assert final_subclasses == set(CASES)


@pytest.mark.parametrize(
    "noise",
    [
        PowerLawNoise(d=0.5, points=4096, sigma=1),
        PowerLawNoise(d=0.99, points=3800, sigma=1, damping=1e-12, ar=(0.5,)),
        PowerLawNoise(d=1.4, points=2**19, sigma=1, ar=(0.9,), ma=(0.3,)),
    ],
)
def test_noise_stays_within_its_bound(noise):
    draws = Draws(numbers=range(300), seed=1)
    assert_within(noise_sampling.memory_bound(noise), lambda: noise_sampling.sampler(noise), draws)


@pytest.mark.parametrize("shape", [(600, 600), (40, 40, 40)])
def test_a_field_stays_within_its_bound(shape):
    torus = Torus(Fraction("0.8"), shape, (1.0,) * len(shape))
    bound = field_sampling.memory_bound(torus)
    assert_within(bound, lambda: field_sampling.sampler(torus, 1.0), Draws(seed=1))
