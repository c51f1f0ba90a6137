"""The client's build hook. It adds the code that the client shares with the library.

In a checkout, fbmserve_client/shared is a symbolic link to that code. A build must not depend on the
link, since git on Windows checks it out as a plain file.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TARGET = "fbmserve_client/shared"


class BuildHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add the shared files. Hatch's `version` is the kind of build: "standard" or "editable"."""
        # This is a link in a checkout, and a folder in a source distribution.
        own_copy = Path(self.root, TARGET)
        if version == "editable":
            if not own_copy.is_dir():
                raise SystemExit(
                    f"An editable install needs {TARGET} to be a symbolic link, and here it is not. "
                    "Install without -e, or clone again with `git clone -c core.symlinks=true`."
                )
            return

        source = own_copy if own_copy.is_dir() else Path(self.root, "../fbmserve/shared")
        source = source.resolve()
        if not source.is_dir():
            raise SystemExit(
                "The client needs fbmserve/shared, which lies outside its own folder. "
                "Build it in a whole checkout of fbmserve."
            )
        for file in source.rglob("*.py"):
            place = file.relative_to(source).as_posix()
            build_data["force_include"][str(file)] = f"{TARGET}/{place}"
