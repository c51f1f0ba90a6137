"""Compile the C files of this folder into one shared library.

Each kernel is compiled once for every code path, which is a set of processor instructions. The
library then runs on any processor of its architecture, and `loader` picks the best path.

hatch_build.py runs this file before fbmserve or its dependencies are installed, so it may import
only the standard library.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parent
LIBRARY_NAME = "fbmserve.dll" if sys.platform == "win32" else "libfbmserve.so"

# The instructions that each code path may use, from the slowest path to the fastest. Only x86-64
# has more than the baseline. processor.c checks for the same instructions.
CODE_PATHS = {
    "baseline": [],
    "avx2": ["-mavx2", "-mfma", "-mbmi2"],
    "avx512": ["-mavx2", "-mfma", "-mbmi2", "-mavx512f", "-mavx512dq", "-mavx512vl"],
}

# CFLAGS is not used, since a flag such as -ffast-math or -march=native would spoil the library.
_FLAGS = [
    "-std=c11",
    "-O3",
    "-funroll-loops",
    "-fno-fast-math",  # in case CC holds the opposite
    "-ffp-contract=off",  # the bits of matrices and normals depend on each product being rounded
    "-fno-math-errno",  # so that a square root is one instruction
    "-fvisibility=hidden",
    "-fPIC",
]
_WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion"]

# The only C file that is not a kernel. It runs before a code path has been chosen.
_PROCESSOR_FILE = FOLDER / "processor.c"
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


class BuildError(Exception):
    """The compiler failed. The message has its command and its output."""


@dataclass(frozen=True)
class Compiler:
    """A C compiler that takes GCC's flags."""

    command: Sequence[str]  # with the flags that choose the target
    for_x86: bool = _IS_X86
    avx512_flags: Sequence[str] = ()  # what it needs beyond the usual ones

    @property
    def code_paths(self) -> dict[str, list[str]]:
        """The flags for each code path of its target."""
        if not self.for_x86:
            return {"baseline": []}
        return CODE_PATHS | {"avx512": [*CODE_PATHS["avx512"], *self.avx512_flags]}

    def run(self, *arguments: str | Path) -> None:
        """Run the compiler, and raise BuildError if it fails."""
        command = [*self.command, *map(str, arguments)]
        try:
            result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise BuildError(f"{command[0]} could not be started: {error}") from None
        if result.returncode != 0:
            raise BuildError(f"This command failed: {shlex.join(command)}\n{result.stderr}")
        sys.stderr.write(result.stderr)


# The `ziglang` package holds Clang and the headers of the C library, so it needs nothing from the
# system. Its version is fixed, since its flags change from release to release.
ZIG_REQUIREMENT = "ziglang==0.15.2"


def zig_compiler(target: str | None = None) -> Compiler:
    """Return Zig's C compiler, for this platform or for a target such as aarch64-linux-gnu."""
    # Unless it is told otherwise, Zig compiles for the very processor that it runs on.
    command = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    for_x86 = _IS_X86
    if target:
        command += ["-target", target]
        for_x86 = target.startswith("x86_64")
    # Zig leaves the 512-bit registers off unless they are named apart from the instructions.
    return Compiler(command, for_x86, avx512_flags=["-mevex512"])


def system_compiler() -> Compiler | None:
    """Return the compiler that CC names, or else `cc`, if it works. Return None if neither does."""
    # Some compilers are configured for a newer processor than the baseline.
    baseline = ["-march=x86-64"] if _IS_X86 else []
    for command in (os.environ.get("CC", "").strip(), "cc"):
        if command:
            compiler = Compiler([*shlex.split(command, posix=os.name == "posix"), *baseline])
            if _works(compiler):
                return compiler
    return None


def _works(compiler: Compiler) -> bool:
    """Build a small library, which shows that the headers, the linker and our flags all work."""
    newest_instructions = compiler.code_paths.get("avx512", [])
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, LIBRARY_NAME)
        try:
            compiler.run(
                *_FLAGS, *newest_instructions, "-shared", _PROCESSOR_FILE, "-o", library, "-lm"
            )
        except BuildError:
            return False
    return True


def _c_files() -> list[Path]:
    """Return the sources and headers, without the hidden files that editors leave beside them."""
    return sorted(FOLDER.glob("[a-z]*.[ch]"), key=lambda file: file.name)


def source_digest() -> str:
    """Return a hash of all that the library is built from. The library holds a copy of it."""
    digest = hashlib.sha256()
    for file in [*_c_files(), FOLDER / "build.py"]:
        digest.update(file.read_bytes())
    return digest.hexdigest()


def compile_library(compiler: Compiler, library: Path, extra_flags: Sequence[str] = ()) -> None:
    """Build the shared library at this path. The tests use `extra_flags` for sanitizers."""
    flags = [*_FLAGS, *_WARNINGS, *extra_flags]
    jobs = [(_PROCESSOR_FILE, [f"-DSOURCE_DIGEST={source_digest()}"])]
    kernels = [file for file in _c_files() if file.suffix == ".c" and file != _PROCESSOR_FILE]
    for source in kernels:
        for code_path, instructions in compiler.code_paths.items():
            jobs.append((source, [f"-DCODE_PATH={code_path}", *instructions]))

    with tempfile.TemporaryDirectory(prefix=".build-", dir=library.parent) as folder:

        def compile_object(number: int) -> Path:
            source, own_flags = jobs[number]
            target = Path(folder, f"{number}.o")
            compiler.run(*flags, *own_flags, "-c", source, "-o", target)
            return target

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_object, range(len(jobs))))
        linked = Path(folder, library.name)
        compiler.run(*flags, "-shared", *objects, "-o", linked, "-lm")
        # Writing over the old library would crash any process that has it loaded.
        linked.replace(library)
