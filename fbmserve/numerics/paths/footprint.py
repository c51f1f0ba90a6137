"""How much memory a batch of paths takes, known before any of it is computed.

The factors count arrays of float64, the libraries' own among them. benchmarks/memory.py holds them against the truth.
"""

from dataclasses import dataclass

from fbmserve.numerics import BAND
from fbmserve.numerics.paths import conditioning, coordinates, multiscale, polynomial, signature
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.grid import Nodes, block_on


@dataclass(frozen=True)
class Footprint:
    """In bytes."""

    held: int  # by the plan
    planning: int  # on top of that, while it is made
    block: int  # on top of that, while one block of paths is computed


def footprint(batch: Batch) -> Footprint:
    counts = _grid(batch, batch.nodes) if batch.nodes else (_polynomial if batch.model.order else _multiscale)(batch)
    return Footprint(*(8 * count for count in counts))


def _multiscale(batch: Batch) -> tuple[int, int, int]:
    model, count, given = batch.model, len(batch.models), len(batch.model.conditions)
    nodes = len(model.times) + given
    held = count * ((4 + given) * nodes + given**2)
    planning = 8 * nodes + (_dense(given, False) + 14 * min(given * nodes, 2**16) if given else 0)
    return held, planning, 6 * multiscale.block_size(model, count) * count * nodes + 2**16


def _polynomial(batch: Batch) -> tuple[int, int, int]:
    model, copies = batch.model, len(batch.distinct)
    L, times, given = model.order or 0, len(model.times), len(model.conditions)
    basis = min(L * times, polynomial.BASIS_VALUES)
    # The matrix passes in bands, or is read whole into the cache.
    matrix = L * L if L <= 2900 else 2 * BAND * L
    held = copies * (basis + 2 * given * L) + 3 * times
    planning = matrix + max(8 * L * min(times, 320), 3 * basis, 7 * given * (L + given))
    rows = max(polynomial.block_size(model), len(batch.models))
    block = rows * (5 * L + 3 * times) + (matrix + 2 * basis if L * times > basis else 0)
    if shape := model.signature:
        count = len(batch.models)
        held += L * L * (shape.depth > 2)
        planning += 6 * L * L * (count > 1)
        products = max((count + 1) ** 2 * shape.depth * L, signature.AT_ONCE)
        block += matrix + rows * (6 * L + 3 * signature.width(shape, count) // count) + 7 * products * (shape.depth > 2)
    return held, planning, block


def _grid(batch: Batch, nodes: Nodes) -> tuple[int, int, int]:
    model, law, count = batch.model, batch.model.definition.law, len(batch.models)
    n, given, copies = nodes.steps, len(model.conditions), len(batch.distinct)
    # A row of normals is padded, mixed, transformed, summed and selected from.
    row = 2 * nodes.normals + 2 * n + 2 * len(model.times)
    held, planning, scratch = 2 * len(model.times) + (1 + copies) * n, 0, 0
    if nodes.fast:
        scratch = fft_scratch(2 * n, padded=law.has_driver)
        held += copies * n * (2 * law.even_normals if law.has_driver else 2)
        planning = scratch + n * (6 + law.even_normals + 16 * model.equation.stationary)
    if batch.is_coupled:
        held += count**2 * n
        planning += 6 * count**2 * n
    if not nodes.fast or (batch.is_coupled and count * n <= coordinates.DENSE_STEPS):
        side = n * (count if batch.is_coupled else 1)
        held += side**2 * (1 if batch.is_coupled else copies) * (1 + law.has_driver)
        planning += _dense(side, law.has_driver)
    if given and conditioning.is_few(model, n + 1):
        held += copies * given * n
        planning = max(planning, (given + 10) * n + 8 * given**2)
    elif given:
        held += given**2
        row += nodes.normals + 3 * n
        planning = max(planning, _dense(given, law.has_driver), row + scratch)
    return held, planning, max(block_on(model, nodes), count) * row + scratch


def _dense(steps: int, driver: bool) -> int:
    """The covariance and its factor, and bands or modes on the way to it."""
    return steps**2 * (4 if driver else 2) + steps * (16 * min(steps, BAND) + 4000 * driver)


def fft_scratch(length: int, padded: bool) -> int:
    """NumPy goes by way of a convolution of four times the size where a length has a large prime factor."""
    rest, factor = length, 2
    while factor * factor <= rest:
        rest, factor = (rest // factor, factor) if rest % factor == 0 else (rest, factor + 1)
    return length * (16 if rest * rest > length and not padded else 2)
