"""A process whose output goes to a terminal."""

import os
import pty
import re
import select
import subprocess
from contextlib import suppress

from tests.harness import environment, until


class Terminal:
    """Runs a command on a pseudo-terminal. Without `shows_errors`, its standard error is dropped."""

    def __init__(self, *command, cwd=None, shows_errors=True):
        self._ours, theirs = pty.openpty()
        env = environment() | {"TERM": "xterm", "COLUMNS": "100"}
        errors = theirs if shows_errors else subprocess.DEVNULL
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=theirs, stderr=errors, env=env, cwd=cwd
        )
        os.close(theirs)
        self._seen = b""

    @property
    def text(self):
        with suppress(OSError):
            while select.select([self._ours], [], [], 0)[0]:
                self._seen += os.read(self._ours, 2**16)
        return re.sub(r"\x1b\[[\d;?]*\w", "", self._seen.decode(errors="replace"))

    def status(self):
        until(lambda: (self.text, self.process.poll())[1] is not None)
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        os.close(self._ours)
