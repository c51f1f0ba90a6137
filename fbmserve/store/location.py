"""Read the `database` setting: a SQLite file, or a PostgreSQL database as libpq or SQLAlchemy would name it.

No message here quotes the text, since any part of a mistyped one may be a password.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qs, quote, unquote, urlencode

import sqlalchemy as sa

from fbmserve.store.errors import StoreError

_FORMS = (
    "Write postgresql://USER:PASSWORD@HOST:PORT/NAME, with %40 for an @ in the password, or "
    "\"host=HOST dbname=NAME user=USER password='PASSWORD'\"."
)
# Enough of libpq's keywords to tell its strings from files' names, also where it is not installed.
_KEYWORD = (
    r"(?:host|hostaddr|port|dbname|user|password|passfile|service|options|ssl\w+"
    r"|application_name|connect_timeout|target_session_attrs)\s*="
)
_HOST = r"(?:[^/@:,?\[]*|\[[^]/@]*\])(?::\d*)?"
_PASSWORD = re.compile(r"(password|pwd)\s*=", re.IGNORECASE)
_ACCOUNT = re.compile(r":.*@", re.DOTALL)
_MISTYPED_URL = re.compile(
    r"\W*(postgres(ql)?|sqlite|file|jdbc)(\+\w+)?(:|//)|[\w+]+:/|[\w.@-]+:\d{4,5}/", re.I
)


@dataclass(frozen=True)
class Postgres:
    """The location of a PostgreSQL database. Raises StoreError if the options are malformed."""

    options: dict[str, str] = field(repr=False)  # libpq's keywords
    # The URL has another @ after its password's end. So what was read as the host may be the password's tail.
    host_may_be_secret: bool = False

    def __str__(self) -> str:
        """Return a URL without the password."""
        account = quote(self.options.get("user", ""), safe="")
        if self.options.get("password"):
            account += ":***"
        if self.host_may_be_secret:
            return f"postgresql://{account}@***"

        addresses = []
        for host, port in zip(self._hosts, self._ports, strict=True):
            address = f"[{host}]" if ":" in host else quote(host, safe="")
            addresses.append(f"{address}:{port}" if port else address)
        url = f"postgresql://{account}@" if account else "postgresql://"
        url += ",".join(addresses)
        if self.options.get("dbname"):
            url += f"/{self.options['dbname']}"
        if self.options.get("service"):
            url += f"?service={self.options['service']}"
        return url

    def url(self, defaults: dict[str, str]) -> sa.URL:
        """Return the URL for SQLAlchemy, with `defaults` for the options that are not set."""
        query = defaults | self.options
        password = query.pop("password", None)
        if "," in query.get("port", ""):
            # SQLAlchemy reads several hosts from the query, and wants as many as there are ports.
            return sa.URL.create(
                "postgresql+psycopg",
                password=password,
                query=query | {"host": ",".join(self._hosts)},
            )
        host = query.pop("host", None)
        port = query.pop("port", None)
        return sa.URL.create(
            "postgresql+psycopg",
            password=password,
            host=host,
            port=int(port) if port else None,
            query=query,
        )

    @property
    def _hosts(self) -> list[str]:
        return (self.options.get("host") or self.options.get("hostaddr", "")).split(",")

    @property
    def _ports(self) -> list[str]:
        ports = self.options.get("port", "").split(",")
        return ports * len(self._hosts) if len(ports) == 1 else ports

    def __post_init__(self) -> None:
        for keyword, value in self.options.items():
            misplaced = _PASSWORD.search(value) or (
                keyword in ("host", "dbname") and _ACCOUNT.search(value)
            )
            if misplaced and "password" not in keyword:
                raise _malformed(f"its {keyword} seems to hold a password")
        if not all(re.fullmatch(r"\s*[0-9]{1,5}\s*|", port) for port in self._ports):
            raise _malformed("its port is not a number")
        if len(self._ports) != len(self._hosts):
            raise _malformed("it needs one port, or one for each host")


def parse(text: str) -> Path | Postgres:
    """Return the SQLite file or the PostgreSQL database that the text names.

    Text that only resembles a connection string is refused. Otherwise a typing error would create
    an empty SQLite store, perhaps with a password in its name.
    """
    text = text.strip()
    if url := re.fullmatch(r"(\w+)(?:\+\w*)?://(.*)", text, re.DOTALL):
        scheme, after_scheme = url.groups()
        if scheme in ("postgres", "postgresql"):
            return _from_url(after_scheme)
        if scheme == "sqlite":
            return _from_sqlite_url(text)
        raise StoreError(
            f"{scheme} is not supported. Use a SQLite file's path, or a postgresql:// URL."
        )
    if _is_plainly_a_file(text):
        return _file(text)
    if re.match(r"\w+\s*=", text) and re.search(rf"(^|\s){_KEYWORD}", text):
        return Postgres(_libpq(text))
    if _resembles_a_connection_string(text):
        raise StoreError(
            f"The database looks like a connection string, but is none. {_FORMS} "
            "For a SQLite file of such a name, begin its path with ./"
        )
    return _file(text)


def _from_sqlite_url(url: str) -> Path:
    try:
        return _file(sa.make_url(url).database or "")
    except ValueError:
        raise StoreError("The SQLite URL is malformed. Give the file's path.") from None


def _resembles_a_connection_string(text: str) -> bool:
    starts_with_keyword = re.match(rf"\W*{_KEYWORD}", text, re.IGNORECASE)
    return bool(_may_hold_a_password(text) or _MISTYPED_URL.match(text) or starts_with_keyword)


def _is_plainly_a_file(text: str) -> bool:
    if text.startswith(("/", "./", "../", "~")):
        return "://" not in text and not _PASSWORD.search(text)
    try:
        return not _may_hold_a_password(text) and Path(text).is_file()
    except OSError:
        return False


def _may_hold_a_password(text: str) -> bool:
    return bool("://" in text or _PASSWORD.search(text) or _ACCOUNT.search(text))


def _file(name: str) -> Path:
    if name in ("", ":memory:"):
        raise StoreError(
            "The store must be a file, since the API and the worker share it. Give a path."
        )
    return Path(name).expanduser().resolve()


def _from_url(text: str) -> Postgres:
    """Read the part of a PostgreSQL URL that follows `://`.

    SQLAlchemy accepts some things that libpq does not, such as a / in the password. So the URL is
    taken apart, and put together again with those escaped, for libpq to read.
    """
    # An @ in the query, as in ?user=me@lab, does not end a password.
    without_account = re.match(rf"(?:{_HOST},)*{_HOST}/[^?@]*(?=\?\w+=)", text)
    before_query = without_account[0] if without_account else re.split(rf"\?{_KEYWORD}", text)[0]
    account = re.match(r"(?:(?!\[)([^:/]*)(?::([^@]*))?@)?", before_query)
    assert account
    user, password = account.groups("")
    rest = text[account.end() :]
    address, _, query_text = rest.partition("?")
    hosts, _, name = address.partition("/")
    if "@" in hosts:
        raise _malformed("it has more than one @ before its host")

    query = {}
    for keyword, values in parse_qs(query_text).items():
        query[keyword] = ",".join(values) if keyword in ("host", "port") else values[-1]
    # SQLAlchemy writes several hosts as ?host=a:5432&host=b:5433.
    if re.search(r"(^|,)[^:,]+:\d+(,|$)", query.get("host", "")):
        hosts = quote(query.pop("host"), safe=":,")
    hosts = re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", hosts)  # the zone of an IPv6 address
    user, password, name = (quote(unquote(part), safe="") for part in (user, password, name))
    options = _libpq(
        f"postgresql://{user}:{password}@{hosts}/{name}?{urlencode(query, quote_via=quote)}"
    )
    return Postgres(options, host_may_be_secret=bool(password) and "@" in rest)


def _libpq(text: str) -> dict[str, str]:
    """Return the options that libpq reads from a URL or a connection string."""
    try:
        import psycopg
    except ImportError:
        raise StoreError(
            "PostgreSQL needs the `postgres` extra. In fbmserve's checkout, run: pip install '.[postgres]'"
        ) from None
    try:
        return {
            keyword: str(value)
            for keyword, value in psycopg.conninfo.conninfo_to_dict(text).items()
        }
    except UnicodeError:
        raise _malformed("it is not UTF-8") from None
    except psycopg.ProgrammingError as error:
        # Keep libpq's message only up to where it quotes the text.
        words = str(error).replace('"=" after', "= after a word").partition('"')[0]
        raise _malformed(words.strip(": \n")) from None


def _malformed(reason: str) -> StoreError:
    return StoreError(f"The database's URL or connection string is malformed: {reason}. {_FORMS}")
