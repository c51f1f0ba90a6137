"""Run a task in this process, for a public function or a command."""

from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

import numpy as np

from fbmserve.formats import Rendering
from fbmserve.formats.answer import Answer, with_checkpoints
from fbmserve.library.blas import ONE_THREAD
from fbmserve.library.host import LocalHost
from fbmserve.library.waiting import run_interruptibly
from fbmserve.limits import UNLIMITED
from fbmserve.numerics.progress import HELPER_SETTINGS
from fbmserve.tasks.task import Task

ResultT = TypeVar("ResultT")

# An answer with more values than this is computed in many blocks. They take 16 MiB as floats, which
# is within the 32 MiB up to which glibc adapts its threshold: see `_keep_freed_blocks`.
_LARGE_ANSWER_VALUES = 2**21


def run(
    task: Task[Any],
    pairs: Iterable[tuple[str, Any]],
    format: str,
    use: Callable[[Answer, Rendering, LocalHost], ResultT],
) -> ResultT:
    """Read a request, run its task, and return what `use` makes of the answer.

    Parameters
    ----------
    task
        The task to run.
    pairs
        The name and the value of each parameter, as `RequestModel.read` takes them.
    format
        The name of the answer's format, unless `pairs` has one.
    use
        Reads the answer's values. They are computed only then, which is often most of the work.
        So `use` runs as the task does: with one BLAS thread, and until Ctrl-C.
    """

    def work() -> ResultT:
        request = task.request.read(pairs, UNLIMITED)
        rendering = request.rendering(request.format or format)
        host = LocalHost()
        HELPER_SETTINGS.set(ONE_THREAD)
        with ONE_THREAD:
            answer = _run_to_end(task.run(request, host, rendering.format))
            host.require("rows", answer.delivery.memory_bytes)
            if answer.values.count > _LARGE_ANSWER_VALUES:
                _keep_freed_blocks()
            return use(with_checkpoints(answer), rendering, host)

    return run_interruptibly(work)


def _run_to_end(coroutine: Coroutine[Any, Any, Answer]) -> Answer:
    """Return a task's answer. This needs no event loop, since `LocalHost` never suspends a task."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        answer: Answer = end.value
        return answer
    raise RuntimeError("A task has awaited something other than its host.")


def _keep_freed_blocks() -> None:
    """Make glibc's malloc reuse the memory of one block for the next, which saves mapping it anew.

    Malloc returns a large allocation to the system when it is freed, but raises its threshold for
    "large" to the size of that allocation. So it is enough to allocate one array and drop it.
    """
    np.empty(_LARGE_ANSWER_VALUES)
