"""Estimate H and the other parameters of the caller's own series. Nothing of them is kept.

`run` takes a request through these modules:

request        The parameters, and which of them go together.
preparation    From a table to jobs. It uses `omission`, and `bundles` for series that share times.
other_results  The results under each other plausible reading of the table.
results        Runs the jobs. `source` links their diagnostics to the input and the request.
continuation   The request for paths that continue a series.
curves         The curves that the picture of an estimate shows.
answer         The results as fields, as a table and as a picture.
"""

from functools import partial

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Part, Setting
from fbmserve.refusal import FbmError
from fbmserve.shared.pictures.estimates import MAX_SERIES
from fbmserve.tables import series
from fbmserve.tables.errors import with_sentences
from fbmserve.tasks.estimate import continuation, curves, other_results, preparation
from fbmserve.tasks.estimate.answer import estimates_answer
from fbmserve.tasks.estimate.preparation import Prepared
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.estimate.results import Estimation
from fbmserve.tasks.task import Host, Task

# Each continuation holds up to 1024 given values, so a server makes at most this many at once.
_MAX_CONTINUED = 100
# A server refuses a request that would take one core longer than ten minutes.
_MAX_MICROSECONDS = 600_000_000
# The memory of one result, without and with its continuation.
_RESULT_BYTES = 2**12
_CONTINUED_RESULT_BYTES = 2**18


async def run(request: EstimateRequest, host: Host, format: Format) -> Answer:
    """Each series gets an estimate of H, with a confidence interval. Read the warnings before you rely \
on an estimate."""
    is_picture = format.kind == "picture"
    request.check_combination()
    if request.continuation:
        continuation.require_possible(request, format)
    if request.curves and format.name != "json":
        advice = Message("Leave it out, or use ", Setting(format="json"))
        request.refuse("curves", "only JSON holds them. ", advice)

    await host.reserve("series", preparation.footprint(request, host.limits))
    prepared = await host.compute(partial(_prepare, request, host.limits))
    _require_within_limits(prepared, is_picture, host.limits)
    await host.reserve("series", prepared.resident_bytes())
    others = await other_results.estimate_all(prepared, host)

    result_bytes = _CONTINUED_RESULT_BYTES if request.continuation else _RESULT_BYTES
    thread_count = prepared.thread_count(host.work_bytes)
    needed_bytes = thread_count * prepared.job_bytes + prepared.estimate_count * result_bytes
    needs_curves = request.curves or (is_picture and not request.window)
    if needs_curves:
        needed_bytes += curves.memory_bytes(prepared)
    await host.reserve("rows", needed_bytes)

    estimation = Estimation(prepared, others, needs_curves, thread_count > 1, host.limits)
    is_slow = not all(track.is_even for job in prepared.jobs for track in job.tracks)
    return await host.compute(lambda: estimates_answer(prepared, estimation.run()), slow=is_slow)


def _prepare(request: EstimateRequest, limits: Limits) -> Prepared:
    """Find the series and prepare their jobs. A refusal also tells what was wrong in the file."""
    try:
        series_set = series.find_series(request.data, request.selection(), limits)
        return preparation.prepare(series_set, request, limits)
    except FbmError as refusal:
        raise with_sentences(refusal, *request.data.warnings) from None


def _require_within_limits(prepared: Prepared, is_picture: bool, limits: Limits) -> None:
    """Refuse too many series for a picture or for continuations, and too much work for a server."""
    if is_picture:  # all windows of a series make one curve
        _require_few_series("A picture", prepared.series_count, MAX_SERIES)
    elif prepared.request.continuation:
        most = limits.fixed(_MAX_CONTINUED)
        if prepared.request.window and prepared.estimate_count > most:
            fault = f" takes at most {most} windows, and there are {prepared.estimate_count}."
            message = Message(
                Setting(continuation=True), fault, " Use a larger ", Name("stride"), "."
            )
            raise FbmError("stride", message)
        _require_few_series(Setting(continuation=True), prepared.estimate_count, most)

    times_the_limit = prepared.microseconds() / limits.fixed(_MAX_MICROSECONDS)
    if times_the_limit > 1:
        raise FbmError(
            "data",
            f"This estimate needs {times_the_limit:.2g} times the work that one request may take. "
            "Send fewer or shorter series at a time, or use the Python library.",
        )


def _require_few_series(subject: Part, count: int, most: int) -> None:
    if count > most:
        fault = Message(subject, f" takes at most {most} series, and data has {count}.")
        raise FbmError("column", Message(fault, " Choose some of them with ", Name("column"), "."))


TASK = Task(EstimateRequest, run, argument="data")
