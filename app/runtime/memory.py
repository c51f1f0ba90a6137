"""One budget for the memory of all requests in flight, shared by the API processes of a host.

Each request has a `Share`, and calls `Share.hold` before it allocates. If the `Budget` has no room,
the request waits. Any request that fits goes ahead, so a large one does not hold up the others.

A share grows in steps, so requests can deadlock: each has reserved a part, and waits for more. Each
process therefore publishes in the ledger how many reserved bytes belong to its waiting requests,
as "stuck". If all reserved bytes are stuck, one of those requests is refused, which frees its part.

A share never shrinks while any thread still works for its request, since that thread may be using
the memory. The request's `Watch` knows of all such threads.
"""

import asyncio
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from fbmserve.app.runtime import allocator
from fbmserve.app.runtime.ledger import Ledger
from fbmserve.limits import MIB
from fbmserve.numerics.progress import Watch, checkpoint

# A request that needs at most this many bytes, and only briefly, reserves nothing and never waits. The size of
# `threads.LIGHT` bounds how many such requests compute at once.
SMALL = 24 * MIB
# How often to check for what gives no signal: room that another process has freed, a caller who has
# left, and the end of a request's last thread.
_POLL_SECONDS = 0.05


class Busy(Exception):
    """Other requests have taken the budget for now."""

    def __init__(self, needed: int) -> None:
        super().__init__(
            f"This request needs {needed / MIB:.0f} MiB of memory, which other requests are using. Ask again, as "
            "`curl -f --retry 20` does, pass a larger wait, or ask for less at a time."
        )
        self.needed = needed


class TooLarge(Exception):
    """The request needs more than the whole budget."""


class _Waiter(NamedTuple):
    """A share's wish to grow to `total` bytes. `granted` becomes False if it is refused."""

    total: int
    granted: asyncio.Future[bool]


class Budget:
    """This process's access to the budget of the whole host. Use it only on the event loop."""

    def __init__(self, work_bytes: int, ledger: Ledger | None = None) -> None:
        # An eighth is set aside for small requests, and for the free memory that malloc retains.
        self.capacity = work_bytes - work_bytes // 8
        self._ledger = ledger or Ledger()
        self._waiting: dict[Share, _Waiter] = {}  # in order of arrival

    @property
    def reserved(self) -> int:
        """The bytes that all processes have reserved."""
        return self._ledger.total("reserved")

    async def grow(self, share: "Share", total: int, deadline: float) -> None:
        """Raise a share's reservation to `total` bytes, and wait for room if necessary.

        Raises TooLarge if there can never be room, and Busy if there is none by `deadline`, which
        is a time of `time.monotonic`.
        """
        if total > self.capacity:
            raise TooLarge(
                f"This request needs {total / MIB:.0f} MiB of memory, and this server has {self.capacity / MIB:.0f} "
                "MiB for one. Ask for less at a time, or ask the operator to raise FBMSERVE_WORK_BYTES."
            )
        if self._claim(share, total):
            return

        granted = asyncio.get_running_loop().create_future()
        self._waiting[share] = _Waiter(total, granted)
        try:
            is_granted = await self._poll(granted, deadline)
        finally:
            self._waiting.pop(share, None)
            self._publish_waiting()
        if not is_granted:
            raise Busy(total)

    def shrink(self, share: "Share", total: int) -> None:
        """Lower a share's reservation to `total` bytes, and admit the requests that then fit."""
        self._ledger["reserved"] -= share.reserved - total
        share.reserved = total
        if self._waiting:
            self._admit_waiting()

    async def _poll(self, granted: asyncio.Future[bool], deadline: float) -> bool:
        """Return whether the wait was granted before the deadline."""
        while True:
            self._admit_waiting()
            seconds_left = max(deadline - time.monotonic(), 0)
            await asyncio.wait([granted], timeout=min(seconds_left, _POLL_SECONDS))
            if granted.done():
                return granted.result()
            if time.monotonic() >= deadline:
                return False
            checkpoint()  # which raises if the caller has left

    def _claim(self, share: "Share", total: int) -> bool:
        """Raise a share's reservation if there is room now, and return whether there was."""
        increase = total - share.reserved
        if self.reserved + increase > self.capacity:
            return False
        # Write first and check again, so that two processes cannot both take the last room.
        self._ledger["reserved"] += increase
        if self.reserved > self.capacity:
            self._ledger["reserved"] -= increase
            return False
        share.reserved = total
        return True

    def _admit_waiting(self) -> None:
        """Grant every wait that fits, and break a deadlock among the others."""
        for share, waiter in list(self._waiting.items()):
            if self._claim(share, waiter.total):
                self._end_wait(share, is_granted=True)
        self._publish_waiting()

        if self._must_break_deadlock():
            stuck_shares = [share for share in self._waiting if share.reserved]
            self._end_wait(stuck_shares[-1], is_granted=False)
            self._publish_waiting()

    def _must_break_deadlock(self) -> bool:
        """Return whether there is a deadlock, and this is the last process that is part of it."""
        stuck_bytes = self._ledger.column("stuck")
        row = self._ledger.row
        is_last_stuck_process = stuck_bytes[row] > 0 and not any(stuck_bytes[row + 1 :])
        return is_last_stuck_process and sum(stuck_bytes) == self.reserved

    def _end_wait(self, share: "Share", *, is_granted: bool) -> None:
        waiter = self._waiting.pop(share)
        waiter.granted.set_result(is_granted)

    def _publish_waiting(self) -> None:
        self._ledger["waiting"] = len(self._waiting)
        self._ledger["stuck"] = sum(share.reserved for share in self._waiting)


@dataclass(eq=False)
class Share:
    """The memory that one request has reserved. The gate creates it, and releases it.

    Attributes
    ----------
    seconds
        For how long after its arrival the request may wait for memory.
    watch
        The request's watch, which tracks its threads.
    arrived
        When the request arrived, by `time.monotonic`.
    reserved
        The bytes that the budget has granted. This stays 0 for a small request, unless it is lasting.
    """

    budget: Budget
    seconds: float
    watch: Watch = field(default_factory=Watch)
    arrived: float = field(default_factory=time.monotonic)
    reserved: int = 0
    _was_large: bool = False
    _bytes_by_purpose: dict[str, int] = field(default_factory=dict)

    async def hold(self, purpose: str, size: int, lasting: bool = False) -> None:
        """Reserve `size` bytes for a purpose, in place of any earlier size for the same purpose.

        Memory is `lasting` if a slow caller or slow work can keep it in use. No thread pool bounds the number
        of such requests, so it is reserved however small it is.
        """
        self._bytes_by_purpose[purpose] = size
        total = sum(self._bytes_by_purpose.values())
        is_exempt = total <= SMALL and not lasting
        if total <= self.reserved or is_exempt:
            self._shrink_to(total)
            return
        if total > SMALL:
            self._was_large = True
        await self.budget.grow(self, total, deadline=self.arrived + self.seconds)

    def keep_only(self, size: int) -> None:
        """Release all but `size` bytes, when all that is left to do is to send them."""
        if self._was_large:
            # Otherwise others would be admitted while malloc retains what this request has freed.
            allocator.trim()
        self._bytes_by_purpose.clear()
        self._shrink_to(size)

    def release(self) -> None:
        """Release the whole share, as soon as the request's last thread has stopped.

        This returns at once, so the request's answer does not wait for those threads.
        """
        if self.reserved and self.watch.has_running_work():
            asyncio.get_running_loop().call_later(_POLL_SECONDS, self.release)
        else:
            self.keep_only(0)

    def _shrink_to(self, size: int) -> None:
        if size < self.reserved and not self.watch.has_running_work():
            self.budget.shrink(self, size)
