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
    options: dict[str, str] = field(repr=False)  # libpq's keywords
    # The URL has another @ after its password's end. So what was read as the host may be the password's tail.
    doubtful: bool = False

    def __str__(self) -> str:
        """A URL that is fit to be shown."""
        get = self.options.get
        account = quote(get("user", ""), safe="") + (":***" if get("password") else "")
        if self.doubtful:
            return f"postgresql://{account}@***"
        hosts = [f"[{host}]" if ":" in host else quote(host, safe="") for host in self._hosts]
        places = ",".join(
            f"{host}:{port}" if port else host
            for host, port in zip(hosts, self._ports, strict=True)
        )
        name = f"/{get('dbname')}" if get("dbname") else ""
        service = f"?service={get('service')}" if get("service") else ""
        return f"postgresql://{account}{'@' if account else ''}{places}{name}{service}"

    def url(self, defaults: dict[str, str]) -> sa.URL:
        """For SQLAlchemy, which reads hosts in a query by rules of its own: it wants a port for each."""
        query = defaults | self.options
        password = query.pop("password", None)
        if "," in query.get("port", ""):
            return sa.URL.create(
                "postgresql+psycopg",
                password=password,
                query=query | {"host": ",".join(self._hosts)},
            )
        host, port = query.pop("host", None), query.pop("port", None)
        return sa.URL.create(
            "postgresql+psycopg", None, password, host, int(port) if port else None, query=query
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
    text = text.strip()
    if url := re.fullmatch(r"(\w+)(?:\+\w*)?://(.*)", text, re.DOTALL):
        if url[1] in ("postgres", "postgresql"):
            return _from_url(url[2])
        if url[1] != "sqlite":
            raise StoreError(
                f"{url[1]} is not supported. Use a SQLite file's path, or a postgresql:// URL."
            )
        try:
            return _file(sa.make_url(text).database or "")
        except ValueError:
            raise StoreError("The SQLite URL is malformed. Give the file's path.") from None
    if not _is_plainly_a_file(text):
        if re.match(r"\w+\s*=", text) and re.search(rf"(^|\s){_KEYWORD}", text):
            return Postgres(_libpq(text))
        if (
            _may_hold_a_password(text)
            or _MISTYPED_URL.match(text)
            or re.match(rf"\W*{_KEYWORD}", text, re.I)
        ):
            raise StoreError(
                f"The database looks like a connection string, but is none. {_FORMS} "
                "For a SQLite file of such a name, begin its path with ./"
            )
    return _file(text)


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
    """Escape what SQLAlchemy lets pass and libpq does not, such as a / in the password, and let libpq read it."""
    # An @ in the query, as in ?user=me@lab, does not end a password.
    plain = re.match(rf"(?:{_HOST},)*{_HOST}/[^?@]*(?=\?\w+=)", text)
    front = plain[0] if plain else re.split(rf"\?{_KEYWORD}", text)[0]
    account = re.match(r"(?:(?!\[)([^:/]*)(?::([^@]*))?@)?", front)
    assert account
    user, password = account.groups("")
    rest = text[account.end() :]
    address, _, query_text = rest.partition("?")
    hosts, _, name = address.partition("/")
    if "@" in hosts:
        raise _malformed("it has more than one @ before its host")
    query = {
        key: ",".join(all) if key in ("host", "port") else all[-1]
        for key, all in parse_qs(query_text).items()
    }
    if re.search(
        r"(^|,)[^:,]+:\d+(,|$)", query.get("host", "")
    ):  # SQLAlchemy's ?host=a:5432&host=b:5433
        hosts = quote(query.pop("host"), safe=":,")
    hosts = re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", hosts)  # the zone of an IPv6 address
    user, password, name = (quote(unquote(part), safe="") for part in (user, password, name))
    options = _libpq(
        f"postgresql://{user}:{password}@{hosts}/{name}?{urlencode(query, quote_via=quote)}"
    )
    return Postgres(options, doubtful=bool(password) and "@" in rest)


def _libpq(text: str) -> dict[str, str]:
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
        # libpq's words, up to where it quotes the text.
        words = str(error).replace('"=" after', "= after a word").partition('"')[0]
        raise _malformed(words.strip(": \n")) from None


def _malformed(reason: str) -> StoreError:
    return StoreError(f"The database's URL or connection string is malformed: {reason}. {_FORMS}")
