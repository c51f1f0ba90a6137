"""The task `paths`: sample paths of fBm, and of the processes that it drives.

A request goes through these modules in turn:

1. `request` has the parameters, each valid on its own.
2. `batches` checks them together, with `times` and `coordinates`, and has the method choose its
   strategy. Nothing large has been computed yet.
3. `preparation` builds the sampler, which is cached.
4. `presentation` describes the answer.

`methods` and `outputs` define what a request may name. `remedies` sees to it that a refusal or a
warning offers only changes that suit the rest of the request.
"""

from dataclasses import replace
from functools import partial

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.numerics import FLOAT_BYTES
from fbmserve.numerics.sampling.strategy import Strategy
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths import batches, preparation, presentation, remedies, times
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.request import PathsRequest, PathsRequestWithOptions
from fbmserve.tasks.sampling import Plan
from fbmserve.tasks.task import Host, Task

# Checking the times sorts them and compares them with an even grid, which takes seven copies.
_CHECKING_BYTES_PER_TIME = 7 * FLOAT_BYTES
# Up to these sizes, checking a request is quicker than handing it to a thread.
_QUICK_TIMES = 2**11
_QUICK_GIVEN = 16


async def run(request: PathsRequest, host: Host, format: Format) -> Answer:
    """The paths are of fBm, or of a related process. A seed gives the same path number k, however \
many paths you ask for. Read the warnings: the polynomial methods give paths that are too smooth \
at fine scales."""
    try:
        return await _answer(request, host, format)
    except FbmError as refusal:
        message = remedies.screened(refusal.message, request, host.limits)
        raise FbmError(refusal.parameter, message, **refusal.details) from None


async def _answer(request: PathsRequest, host: Host, format: Format) -> Answer:
    strategy = await _checked_strategy(request, host, format)
    batch = strategy.batch
    output = OUTPUTS[batch.output]
    matrices = await host.matrices(model.matrix for model in batch.distinct if model.matrix)
    memory = output.memory_bound(batch, strategy.memory_bound())
    sampler, fidelity = await preparation.prepare_cached(strategy, matrices, memory, host)
    if fidelity.warnings:
        warnings = [
            remedies.screened(warning, request, host.limits) for warning in fidelity.warnings
        ]
        fidelity = replace(fidelity, warnings=tuple(warnings))

    shape: tuple[int, ...] = (len(batch.numbers), sampler.values_per_path)
    if batch.dimensions and not output.is_flat:
        shape = (len(batch.numbers), batch.dimensions, sampler.values_per_path // batch.dimensions)
    origin = None
    if request.seed is not None:
        origin = f"{batch.identity} {[matrix.fingerprint for matrix in matrices.values()]}"
    plan = Plan(
        draws=batch,
        sampler=sampler,
        memory=memory,
        shape=shape,
        present=partial(presentation.present, shape, fidelity),
        origin=origin,
        dtype=request.dtype,
        format=format,
        work_bytes=host.work_bytes,
    )
    return plan.answer()


async def _checked_strategy(request: PathsRequest, host: Host, format: Format) -> Strategy:
    """Check the request, and return its strategy. A large request is checked in a thread."""
    size = times.checked_size(request, host.limits)
    await host.reserve("rows", _CHECKING_BYTES_PER_TIME * size.resident_times)

    check = partial(batches.checked_strategy, request, format, host.limits, size.is_streamed)
    has_tables = request.has("normals") or request.has("correlation")
    if size.resident_times > _QUICK_TIMES or len(request.given) > _QUICK_GIVEN or has_tables:
        return await host.compute(check)
    return check()


TASK = Task(PathsRequestWithOptions, run)
