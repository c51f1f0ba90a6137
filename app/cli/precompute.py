"""`fbmserve precompute`: fill the store ahead of requests."""

import os
import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from types import FrameType
from typing import Annotated

from pydantic import Field

from fbmserve import numerals
from fbmserve.inputs.parameters import Alpha, Beta, Hurst, Order
from fbmserve.limits import Limits
from fbmserve.messages import Message, Setting
from fbmserve.numerics.matrices.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.settings import Settings
from fbmserve.store import catalog, jobs
from fbmserve.store.database import Database, StoreError
from fbmserve.tasks.matrix import Named, NamedWindow
from fbmserve.worker.process import supervised

MAX_MATRICES = 100_000
# Jobs queued at a time: enough to keep several workers busy, and few to take back on Ctrl-C.
_WINDOW = 8


class Flags(Named):
    H: Annotated[list[Hurst], Field(max_length=MAX_MATRICES)] = Field(
        default_factory=lambda: list(PAPER_HURSTS)
    )
    alpha: Annotated[list[Alpha], Field(max_length=MAX_MATRICES, default_factory=list)]
    beta: Annotated[list[Beta], Field(max_length=MAX_MATRICES, default_factory=list)]
    L: Annotated[list[Order], Field(max_length=MAX_MATRICES, default_factory=list)]


def specs(
    name: str, lists: Mapping[str, list[str] | None], method: str, limits: Limits
) -> list[Spec]:
    """The matrices that the flags name, read by the API's own rules."""
    pairs = [(flag, _expand(flag, text)) for flag, texts in lists.items() for text in texts or []]
    flags = Flags.read([("name", name), *pairs], limits)
    family = flags.family
    symbol = family.domain.symbol
    if not (points := getattr(flags, symbol)):
        raise flags.left_out(symbol, limits)
    sizes = flags.L or [min(max(PAPER_ORDERS), limits.max_order)]
    if len(points) * len(sizes) > MAX_MATRICES:
        raise FbmError("L", f"That is over {MAX_MATRICES} matrices. Ask for fewer in one run.")
    asked = (
        NamedWindow.read([(symbol, str(x)), ("L", str(n)), ("method", method)], limits)
        for x in points
        for n in sizes
    )
    return list(dict.fromkeys(one.select(family, limits).spec for one in asked))


def _expand(name: str, text: str) -> str:
    """Write out the ranges in a list: start:stop:step, with both ends."""

    def spelled_out(item: str) -> str:
        if ":" not in item:
            return item
        try:
            start, stop, step = map(numerals.rational, item.split(":"))
            count = (stop - start) // step + 1
        except (ValueError, ZeroDivisionError):
            count = 0
        if not 0 < count <= MAX_MATRICES:
            raise FbmError(
                name,
                Message(
                    Setting(**{name: item}),
                    f" is not a range of 1 to {MAX_MATRICES} values. Write start:stop:step, as in "
                    "0.1:0.9:0.1. Separate ranges with spaces if they have decimal commas.",
                ),
            )
        return " ".join(str(start + n * step) for n in range(count))

    words = text.replace(";", " ").split()
    items = [
        item
        for word in words
        for item in (word.split(",") if ":" in word and "." in word else [word])
    ]
    return " ".join(map(spelled_out, items))


def precompute(
    database: Database,
    settings: Settings,
    specs: Sequence[Spec],
    pin: bool,
    report: Callable[[float], None],
) -> int:
    """Store those that are missing, and return how many that was. `report` takes the number finished."""

    stop_if_asked = _defer_interrupts()

    def stored(spec: Spec) -> bool:
        stop_if_asked()
        record = catalog.lookup(database, [spec]).get(spec)
        if record and pin:
            catalog.pin(database, record.id, True)
        return record is not None

    missing = [spec for spec in specs if not stored(spec)]
    if not missing:
        report(len(specs))
        return 0
    caller, waiting, active = f"precompute {os.getpid()}", missing[::-1], dict[int, list[Spec]]()
    # On SQLite this worker stands by while a server's has the store.
    with supervised("The worker", "fbmserve.worker.main", settings, threading.Event()):
        try:
            while waiting or active:
                while waiting and len(active) < _WINDOW:
                    job = jobs.submit(database, waiting[-1], caller, settings, jobs.BACKGROUND)
                    active.setdefault(job.id, []).append(waiting.pop())
                time.sleep(0.05)
                stop_if_asked()
                now = jobs.get(database, active).values()
                for job in now:
                    if job.state in ("failed", "cancelled"):
                        raise StoreError(f"{job.spec} was not stored. {job.reason}")
                    if job.state == "done":
                        for spec in active.pop(job.id):
                            stored(spec)
                under_way = sum(job.progress for job in now if job.active)
                report(len(specs) - len(waiting) - sum(map(len, active.values())) + under_way)
        finally:
            for job in jobs.get(database, active).values():
                if (
                    job.caller == caller and job.priority == jobs.BACKGROUND
                ):  # else a user waits for it too
                    jobs.cancel(database, job.id)
    return len(missing)


def _defer_interrupts() -> Callable[[], None]:
    """From now on SIGINT and SIGTERM raise KeyboardInterrupt only in the function returned. A second one kills.

    Raised in the middle of a statement, it can leave SQLite's write lock with a connection that no one will close.
    Every writer would then wait for us, and so would we, to take our jobs back.
    """
    asked = False

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal asked
        asked = True
        signal.signal(number, signal.SIG_DFL)

    def stop_if_asked() -> None:
        if asked:
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, note)
    return stop_if_asked
