"""Run a task in this process, so that Ctrl-C stops it at once and a terminal sees its progress."""

import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextvars import Context
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fbmserve.formats import Rendering
from fbmserve.formats.answer import Answer, Blocks
from fbmserve.library.blas import ONE_THREAD
from fbmserve.library.host import LocalHost
from fbmserve.limits import UNLIMITED
from fbmserve.numerics.progress import WATCH, Watch, checkpoint
from fbmserve.tasks.task import Task

T = TypeVar("T")

_MANY = 2**21
_QUIET_SECONDS = 0.5
_LOOK_SECONDS = 0.1


def run(
    task: Task[Any],
    pairs: Iterable[tuple[str, Any]],
    format: str,
    use: Callable[[Answer, Rendering, LocalHost], T],
) -> T:
    """`format` holds unless the pairs have one. `use` takes the answer's rows, which is often most of the work."""

    def work() -> T:
        asked, host = task.request.read(pairs, UNLIMITED), LocalHost()
        rendering = asked.rendering(asked.format or format)
        with ONE_THREAD:
            try:
                task.run(asked, host, rendering.format).send(None)
            except StopIteration as end:
                host.require("rows", end.value.delivery.memory_bytes)
                return use(_watched(end.value), rendering, host)
        raise RuntimeError("a task has waited for something")

    return _beside(work)


def _watched(answer: Answer) -> Answer:
    if answer.values.count > _MANY:
        np.empty(
            _MANY
        )  # once glibc has freed that much, it keeps the memory of blocks, which else takes long to map

    def watched(rows: Callable[[int, int], Blocks], start: int, stop: int) -> Blocks:
        done = 0
        for block in rows(start, stop):
            checkpoint("Sampling" if answer.is_sampled else "Writing", done / answer.values.count)
            done += block.size
            yield block

    values = answer.values
    rows = partial(watched, values.rows)
    chunks = partial(watched, values.chunks) if values.chunks else None
    return replace(answer, values=replace(values, rows=rows, chunks=chunks))


def _beside(work: Callable[[], T]) -> T:
    """On a thread of its own, since Python sees Ctrl-C only between calls of compiled code.

    The empty context keeps the caller's settings of NumPy and gmpy2 apart from ours.
    """
    watch, outcome = Watch(), Future[T]()

    def main() -> None:
        WATCH.set(watch)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=Context().run, args=(main,), name="fbmserve", daemon=True).start()
        if wait([outcome], _QUIET_SECONDS).not_done and sys.stderr and sys.stderr.isatty():
            _show(watch, outcome)
        while wait([outcome], _LOOK_SECONDS).not_done:  # on Windows, Ctrl-C ends no wait
            pass
        return outcome.result()
    finally:
        watch.stopped = True


def _show(watch: Watch, outcome: Future[Any]) -> None:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, redirect_stderr=False
    ) as bar:
        line = bar.add_task(watch.doing, total=None)
        while wait([outcome], _LOOK_SECONDS).not_done:
            bar.update(
                line,
                description=watch.doing,
                total=None if watch.done is None else 1,
                completed=watch.done or 0,
            )
