"""Protection against cross-site request forgery.

A page of any site can make its visitor's browser send a POST to this server, even on loopback. The
browser then names that site in Origin or Sec-Fetch-Site. Programs send neither header.
"""

from fbmserve.app.http.problems import Problem
from fbmserve.refusal import shown
from fbmserve.settings import Settings


def allowed_origins(settings: Settings) -> list[str]:
    """Return the other sites whose pages may use the API, or "*" for all."""
    origins = settings.cors_origins.replace(",", " ").split()
    return [origin.rstrip("/") for origin in origins]


def require_own_site(headers: dict[bytes, bytes], settings: Settings) -> None:
    """Raise 403 if a browser sends this request for a page of a site that is not allowed."""
    origin = headers.get(b"origin", b"").decode("latin-1")
    if not _is_from_another_site(headers, origin):
        return
    allowed = allowed_origins(settings)
    if origin in allowed or "*" in allowed:
        return
    raise Problem(
        403,
        f"A page of another site ({shown(origin) or 'unnamed'}) may not send this. The operator can allow that "
        "site in FBMSERVE_CORS_ORIGINS.",
    )


def _is_from_another_site(headers: dict[bytes, bytes], origin: str) -> bool:
    fetch_site = headers.get(b"sec-fetch-site")
    if fetch_site:
        return fetch_site not in (b"same-origin", b"none")
    if not origin:
        return False

    # Browsers send Sec-Fetch-Site only over TLS or to localhost, and a proxy may have replaced
    # Host. But another site's page cannot add a header without the server's consent, so our own
    # pages prove themselves with one.
    if b"x-requested-with" in headers:
        return False
    origin_host = origin.partition("://")[2].encode("latin-1")
    our_hosts = (headers.get(b"host"), headers.get(b"x-forwarded-host"))
    return not origin_host or origin_host not in our_hosts
