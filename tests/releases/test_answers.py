"""Today's server gives a release's answers to a wide set of requests. The database plays no part, so it is SQLite."""

import pytest

from tests.releases.asking import send
from tests.releases.comparing import assert_kept, contents
from tests.releases.conftest import releases_since
from tests.releases.tolerances import tolerance_for_http
from tests.releases.wide_requests import SUBJECTS

pytestmark = pytest.mark.timeout(900)  # the first run installs each release


@releases_since("7dcbf43")
@pytest.mark.parametrize("subject", SUBJECTS)
def test_todays_server_gives_the_same_answers(subject, old, sqlite_server, same_libraries):
    for url, body in subject():
        place = str((url, body))[:300]
        before = send(old, f"{url}&wait=150", body)
        assert before.status_code == 200, f"The release does not serve {place}: {before.text}"
        after = send(sqlite_server, f"{url}&wait=150", body)
        assert after.status_code == 200, f"Today's server does not serve {place}: {after.text}"

        assert_kept(
            contents(before), contents(after), place, tolerance_for_http(url, body, same_libraries)
        )
        # An estimate has more checks than it had, so it may gain a warning. Nothing may lose one.
        if "fbm-warning" in before.headers or not url.startswith("estimate"):
            assert ("fbm-warning" in after.headers) == ("fbm-warning" in before.headers), place
