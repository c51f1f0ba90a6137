"""Each test here runs once on every code path that this processor can run.

tests/compiling runs these tests again on other builds of the library, which it names in the
variable TEST_LIBRARY.
"""

import os
from pathlib import Path

import pytest

from fbmserve.native import build, loader

LIBRARY = Path(os.environ.get("TEST_LIBRARY", build.FOLDER / build.LIBRARY_NAME))


@pytest.fixture(autouse=True, scope="module", params=list(build.CODE_PATHS))
def code_path(request):
    library = loader.Library(LIBRARY, cap=request.param)
    if library.code_path != request.param:
        pytest.skip(f"This processor cannot run the code path {request.param}.")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loader, "library", lambda: library)
        yield request.param
