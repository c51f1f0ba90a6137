"""The build hook. It compiles the C kernels, and puts three top-level folders inside the package.

app, worker and migrations are installed under our own name, where they cannot hide a user's
modules. In a checkout, symbolic links in fbmserve/ do that. A wheel must not depend on those links,
since git on Windows checks them out as plain files.
"""

import runpy
import tempfile
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

LINKED_FOLDERS = ("app", "worker", "migrations")

# The package cannot be imported while it is being built, so this one module is run from its file.
native = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent / "fbmserve/native/build.py")))


class BuildHook(BuildHookInterface):
    @cached_property
    def system_compiler(self) -> Any:
        return native.system_compiler()

    def dependencies(self) -> list[str]:
        """Ask for a compiler from the package index, if the machine has none that works."""
        return [] if self.system_compiler else [native.ZIG_REQUIREMENT]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile the library. Hatch's `version` is the kind of wheel: "standard" or "editable"."""
        compiler = self.system_compiler or native.zig_compiler()
        self.app.display_info(f"Compiling the kernels with: {' '.join(compiler.command)}")
        if version == "editable":
            self.require_links()
            native.compile_library(compiler, native.FOLDER / native.LIBRARY_NAME)
            return

        # This folder is deleted when the build's process ends.
        self.output_folder = tempfile.TemporaryDirectory()
        library = Path(self.output_folder.name, native.LIBRARY_NAME)
        native.compile_library(compiler, library)
        build_data["force_include"][str(library)] = f"fbmserve/native/{library.name}"
        for name in LINKED_FOLDERS:
            build_data["force_include"][name] = f"fbmserve/{name}"
        # The library does not use Python's C API, so one wheel serves every version of Python.
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{plain_platform_tag()}"

    def require_links(self) -> None:
        """Refuse an editable install that could not import the commands or the server."""
        for name in LINKED_FOLDERS:
            if not Path(self.root, "fbmserve", name).is_dir():
                raise SystemExit(
                    f"An editable install needs fbmserve/{name} to be a symbolic link to "
                    f"../{name}, and here it is not. Install without -e, as in `pip install .`, "
                    "or clone again with `git clone -c core.symlinks=true`."
                )


def plain_platform_tag() -> str:
    """Return this platform's tag. A manylinux or musllinux tag would promise more than we check."""
    return next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
