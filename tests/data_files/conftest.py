import pytest

import fbmserve


@pytest.fixture
def estimate(tmp_path):
    """Estimate from the content of a file, as a path unless `kind` says otherwise."""

    def estimate(content, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return fbmserve.estimate(tmp_path / "data", **{"kind": "path", **options})

    return estimate
