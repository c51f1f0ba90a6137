"""The C code builds without a warning on each compiler and platform, and each build is right."""

import os
import re
import subprocess
import sys

import pytest

from fbmserve.native import build
from tests.harness import ROOT, environment

pytestmark = pytest.mark.timeout(900)

SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-g"]
# This test compares with SciPy for a long time. `make test` runs it, and it adds little here.
LONGEST_TEST = "a_hundred_million_draws"


GCC = build.Compiler(["gcc"])
CLANG = build.Compiler(["clang"])


def compile_strictly(compiler, folder, flags=(), name=build.LIBRARY_NAME):
    """Build the library with warnings as errors, and return its path."""
    build.compile_library(compiler, folder / name, ["-Werror", *flags])
    return folder / name


def assert_kernel_tests_pass(library, **variables):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-x",
        "--capture=sys",
        "tests/kernels",
        "-k",
        f"not {LONGEST_TEST}",
    ]
    env = environment() | {"TEST_LIBRARY": str(library)} | variables
    result = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(re.search(r"(\d+) passed", result.stdout)[1]) > 200


@pytest.mark.parametrize(
    "compiler", [GCC, CLANG, build.zig_compiler()], ids=["gcc", "clang", "zig"]
)
def test_each_compiler_builds_the_same_kernels_without_a_warning(compiler, tmp_path):
    assert_kernel_tests_pass(compile_strictly(compiler, tmp_path))


@pytest.mark.parametrize(
    "lanes", [[], ["-DLANES=8", "-Wno-psabi"]], ids=["native widths", "width of AVX-512"]
)
def test_the_sanitizers_find_no_fault(lanes, tmp_path):
    """With LANES=8, every code path has the vector width of AVX-512, which this processor may lack."""
    library = compile_strictly(GCC, tmp_path, [*SANITIZERS, "-O1", *lanes])
    # Python was not built with the address sanitizer, so its runtime must be loaded first, and the
    # C++ library with it. Python also leaves memory for the system to free, which is no leak of ours.
    runtimes = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")
    ]
    variables = {"LD_PRELOAD": os.pathsep.join(runtimes), "ASAN_OPTIONS": "detect_leaks=0"}
    assert_kernel_tests_pass(library, **variables)

    # Make sure that the sanitizer was really watching, by a call that writes past its buffer.
    overflow = (
        "import sys, pathlib, numpy; from fbmserve.native.loader import Library; out = numpy.empty(999); "
        "Library(pathlib.Path(sys.argv[1])).normals(1, 0, 0, 1, 1000, out.ctypes.data)"
    )
    result = subprocess.run(
        [sys.executable, "-c", overflow, library],
        env=environment() | variables,
        capture_output=True,
    )
    assert b"heap-buffer-overflow" in result.stderr


@pytest.mark.parametrize(
    ("target", "name", "signature"),
    [
        ("aarch64-linux-gnu", "libfbmserve.so", b"\x7fELF"),
        ("aarch64-macos", "libfbmserve.so", b"\xcf\xfa\xed\xfe"),
        ("x86_64-windows-gnu", "fbmserve.dll", b"MZ"),
    ],
    ids=["Linux on Arm", "macOS on Arm", "Windows"],
)
def test_the_library_compiles_for_other_platforms(target, name, signature, tmp_path):
    content = compile_strictly(build.zig_compiler(target), tmp_path, name=name).read_bytes()
    assert content.startswith(signature)
    assert b"normals_baseline" in content
    assert (b"normals_avx512" in content) == target.startswith("x86_64")
