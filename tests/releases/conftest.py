"""The fixtures that give a test each release in turn."""

from importlib.metadata import version

import pytest

from tests.harness import Server
from tests.releases.asking import call
from tests.releases.installing import RELEASES, installed


def releases_since(commit):
    """Return a mark that runs a test only for this release and the later ones."""
    return pytest.mark.parametrize("release", RELEASES[RELEASES.index(commit) :], indirect=True)


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    """The folder with the release's `fbmserve` and `python`."""
    return installed(request.param)


@pytest.fixture(scope="session")
def old(release, tmp_path_factory):
    """A shared server of the release, on SQLite."""
    with Server(
        tmp_path_factory.mktemp("old") / "store.db", command=[release / "fbmserve", "serve"]
    ) as server:
        yield server.listening()


@pytest.fixture(scope="session")
def same_libraries(release):
    """Whether the release has today's versions of NumPy and SciPy, which decide the last bits of many results."""
    code = "from importlib.metadata import version; print(version('numpy'), version('scipy'))"
    return call(release / "python", "-c", code).split() == [version("numpy"), version("scipy")]
