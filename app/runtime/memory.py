"""One budget for the memory of all work in flight. A request reserves what it needs before it allocates it."""

import asyncio
import time
from dataclasses import dataclass, field

from fbmserve.app.runtime import allocator
from fbmserve.app.runtime.ledger import Ledger
from fbmserve.numerics.progress import checkpoint

MIB = 2**20
# A request that needs no more than this never waits. The threads bound how many such requests compute at once.
SMALL = 24 * MIB
_LOOK_SECONDS = 0.05


class Busy(Exception):
    """The budget is taken for now."""

    def __init__(self, needed: int) -> None:
        super().__init__(
            f"This request needs {needed / MIB:.0f} MiB of memory, which other requests are using. Ask again, as "
            "`curl -f --retry 20` does, pass a larger wait, or ask for less at a time."
        )
        self.needed = needed


class TooLarge(Exception):
    """The request needs more than the whole budget."""


class Budget:
    """That of the whole host. For use on the event loop only."""

    def __init__(self, work_bytes: int, ledger: Ledger | None = None) -> None:
        # The rest is for small requests, and for what malloc keeps.
        self.capacity = work_bytes - work_bytes // 8
        self._ledger = ledger or Ledger()
        self._waiting: dict[Share, tuple[int, asyncio.Future[bool]]] = {}

    @property
    def reserved(self) -> int:
        return self._ledger.total("reserved")

    async def grow(self, share: "Share", total: int, seconds: float) -> None:
        """Whoever fits goes ahead, so that one large request does not hold up the others."""
        if total > self.capacity:
            raise TooLarge(
                f"This request needs {total / MIB:.0f} MiB of memory, and this server has {self.capacity / MIB:.0f} "
                "MiB for one. Ask for less at a time, or ask the operator to raise FBMSERVE_WORK_BYTES."
            )
        if self._claim(share, total):
            return
        granted, deadline = asyncio.get_running_loop().create_future(), time.monotonic() + seconds
        self._waiting[share] = total, granted
        try:
            # Another process cannot wake us, and neither does a caller who leaves.
            while True:
                self._admit()
                await asyncio.wait(
                    [granted], timeout=min(deadline - time.monotonic(), _LOOK_SECONDS)
                )
                if granted.done() or time.monotonic() >= deadline:
                    break
                checkpoint()
        finally:
            self._waiting.pop(share, None)
            self._publish()
        if not (granted.done() and granted.result()):
            raise Busy(total)

    def shrink(self, share: "Share", total: int) -> None:
        self._ledger["reserved"] += total - share.reserved
        share.reserved = total
        if self._waiting:
            self._admit()

    def turn_away(self) -> None:
        """End every wait."""
        while self._waiting:
            self._waiting.popitem()[1][1].set_result(False)

    def _claim(self, share: "Share", total: int) -> bool:
        """Written first and checked then, so that two processes cannot both take the last room."""
        more = total - share.reserved
        if self.reserved + more > self.capacity:
            return False
        self._ledger["reserved"] += more
        if self.reserved > self.capacity:
            self._ledger["reserved"] -= more
            return False
        share.reserved = total
        return True

    def _admit(self) -> None:
        for share, (total, granted) in list(self._waiting.items()):
            if self._claim(share, total):
                del self._waiting[share]
                granted.set_result(True)
        self._publish()
        # Where all that is reserved belongs to those who wait for more, the latest of them must give way.
        stuck = self._ledger.each("stuck")
        if (
            stuck[self._ledger.row]
            and sum(stuck) == self.reserved
            and not any(stuck[self._ledger.row + 1 :])
        ):
            self._waiting.pop([share for share in self._waiting if share.reserved][-1])[
                1
            ].set_result(False)
            self._publish()

    def _publish(self) -> None:
        self._ledger["waiting"], self._ledger["stuck"] = (
            len(self._waiting),
            sum(each.reserved for each in self._waiting),
        )


@dataclass(eq=False)
class Share:
    """What one request holds, by purpose. The gate releases it."""

    budget: Budget
    seconds: float  # for which it may wait, from its arrival
    arrived: float = field(default_factory=time.monotonic)
    reserved: int = 0
    _large: bool = False
    _parts: dict[str, int] = field(default_factory=dict)

    async def hold(self, purpose: str, size: int, lasting: bool = False) -> None:
        """Set the bytes for one purpose. What is `lasting` stays while the caller likes, so it is never small."""
        self._parts[purpose] = size
        total = sum(self._parts.values())
        if total <= self.reserved or (total <= SMALL and not lasting):
            self.budget.shrink(self, min(total, self.reserved))
        else:
            self._large |= total > SMALL
            await self.budget.grow(
                self, total, max(self.arrived + self.seconds - time.monotonic(), 0)
            )

    def keep_only(self, size: int) -> None:
        """For when all that is left is to send these bytes."""
        if (
            self._large
        ):  # or others would be let in while malloc still holds what this one has freed
            allocator.trim()
        self._parts.clear()
        self.budget.shrink(self, min(size, self.reserved))

    def release(self) -> None:
        self.keep_only(0)
