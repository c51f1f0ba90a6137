"""Drop a caller who has stopped reading, so that its request's memory can be released.

A slow reader is not a stalled one. The operating system buffers megabytes, and asks for more only
when much of that has been read. So progress is measured by all the bytes that are still unsent,
in the system's buffer as well as in ours.
"""

import asyncio
import fcntl
import sys
import termios
from contextlib import suppress

# Most pauses in writing end sooner than this, and so cost no system call.
_FIRST_CHECK_SECONDS = 0.1
# With four checks, a stalled reader is dropped at most a quarter of the timeout late.
_CHECKS_PER_TIMEOUT = 4
_C_INT_BYTES = 4


class StallTimer:
    """Aborts a transport once it has sent nothing for `timeout` seconds, unless it is cancelled."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, transport: asyncio.Transport, timeout: float
    ) -> None:
        self._loop = loop
        self._transport = transport
        self._interval = timeout / _CHECKS_PER_TIMEOUT
        self._last_unsent_bytes: int | None = None
        self._checks_without_progress = 0
        self._next_check = loop.call_later(_FIRST_CHECK_SECONDS, self._check)

    def cancel(self) -> None:
        self._next_check.cancel()

    def _check(self) -> None:
        unsent_bytes = self._unsent_bytes()
        if unsent_bytes == self._last_unsent_bytes:
            self._checks_without_progress += 1
        else:
            self._checks_without_progress = 0
        self._last_unsent_bytes = unsent_bytes

        if self._checks_without_progress == _CHECKS_PER_TIMEOUT:
            self._transport.abort()
        else:
            self._next_check = self._loop.call_later(self._interval, self._check)

    def _unsent_bytes(self) -> int:
        unsent_bytes = self._transport.get_write_buffer_size()
        with suppress(OSError):  # not every system reports the size of its buffer
            descriptor = self._transport.get_extra_info("socket").fileno()
            reply = fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(_C_INT_BYTES))
            unsent_bytes += int.from_bytes(reply, sys.byteorder)
        return unsent_bytes
