"""What `--database` takes, what it refuses, and that neither shows a password."""

import os
import traceback
from urllib.parse import quote

import pytest
from psycopg.conninfo import conninfo_to_dict

from fbmserve.settings import SettingsError, load
from fbmserve.store import schema
from fbmserve.store.database import Database, StoreError

OUR_OPTIONS = {
    "context",
    "connect_timeout",
    "keepalives_idle",
    "tcp_user_timeout",
    "client_encoding",
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def options(location):
    """What the driver would be given."""
    engine = Database(location).engine
    given = engine.dialect.create_connect_args(engine.url)[1]
    return {keyword: str(value) for keyword, value in given.items() if keyword not in OUR_OPTIONS}


@pytest.mark.parametrize(
    ("location", "name"),
    [
        ("postgresql://me:Qx%40Zy@db:5433/fbm?sslmode=require", "postgresql://me:***@db:5433/fbm"),
        ("postgres://", "postgresql://"),
        (
            "postgresql://a:1,[::1]:2,c/fbm?target_session_attrs=primary",
            "postgresql://a:1,[::1]:2,c/fbm",
        ),
        ("postgresql://%2Frun%2Fpostgresql/fbm", "postgresql://%2Frun%2Fpostgresql/fbm"),
        ("postgresql:///fbm?host=/run/postgresql", "postgresql://%2Frun%2Fpostgresql/fbm"),
        (
            "postgresql://db:5433/fbm?user=me@lab&password=Qx@Zy",
            "postgresql://me%40lab:***@db:5433/fbm",
        ),
        (
            "postgresql://h:5432/db?channel_binding=require&user=me@lab",
            "postgresql://me%40lab@h:5432/db",
        ),
        ("postgresql://db/fbm?ssl=true", "postgresql://db/fbm"),
        ("host=db user=me password='Qx \\'://Zy@' dbname = fbm", "postgresql://me:***@db/fbm"),
        ("host=a,b port=5433 sslpassword=Qx", "postgresql://a:5433,b:5433"),
        ("host=a,b port=1,2", "postgresql://a:1,b:2"),
        ("service=lab", "postgresql://?service=lab"),
    ],
)
def test_what_libpq_accepts_means_the_same_here(location, name):
    assert options(location) == conninfo_to_dict(location)
    assert str(Database(location)) == name


@pytest.mark.parametrize(
    ("location", "meaning"),
    [
        ("postgresql+psycopg2://me@db/fbm", "user=me host=db dbname=fbm"),
        ("postgresql://me:a/b?c=#d%:e@db/fbm", "user=me password=a/b?c=#d%:e host=db dbname=fbm"),
        ("postgresql://me@lab:pw@db/my@fbm", "user=me@lab password=pw host=db dbname=my@fbm"),
        ("postgresql:///fbm?host=a:1&host=b:2", "host=a,b port=1,2 dbname=fbm"),
        ("postgresql:///fbm?host=a:1", "host=a port=1 dbname=fbm"),
        ("postgresql://[fe80::1%eth0]/fbm", "host=fe80::1%eth0 dbname=fbm"),
        (
            "postgresql://db?options=-c+search_path=fbm&sslmode=",
            "host=db options='-c search_path=fbm'",
        ),
    ],
)
def test_what_sqlalchemy_accepts_keeps_its_meaning(location, meaning):
    assert options(location) == conninfo_to_dict(meaning)


@pytest.mark.parametrize(
    "name",
    [
        "store.db",
        "H=0.7/store.db",
        "backup 12:30.db",
        "me@lab.db",
        "postgres.db",
        "./host=a",
        "sqlite:///a.db",
    ],
)
def test_a_files_name_is_a_file(tmp_path, name):
    assert Database(name).path == tmp_path / name.removeprefix("sqlite:///")


def test_a_store_that_exists_opens_whatever_its_name(tmp_path):
    schema.migrate(Database("./user=me/store.db"))
    assert Database("user=me/store.db").path == tmp_path / "user=me/store.db"


@pytest.mark.parametrize(
    "location",
    [
        "postgresql:/one-slash",
        "postgresql:/me:QxZy@db/fbm",
        "postgresql//me:QxZy@db/fbm",
        "postgresql:///me:QxZy@db/fbm",
        "me:QxZy@db/fbm",
        "localhost:5432/fbm",
        "sqlite:store.db",
        "'postgresql://me:QxZy@db/fbm'",
        "DATABASE_URL=postgresql://me:QxZy@db/fbm",
        "/data/postgresql://me:QxZy@db/fbm",
        "jdbc:postgresql://db/fbm?password=QxZy",
        "mysql://me:QxZy@db/fbm",
        "postgresql://me:Qx@Zy@db/fbm",
        "postgresql://me:Qx@Zy?x=y@db/fbm",
        "postgresql://me:QxZy/fbm",
        "postgresql://me:QxZy@[::1/fbm",
        "postgresql://db/fbm?password=Qx&Zy=1",
        "postgresql://db/fbm&password=QxZy",
        "host=db password=Qx Zy",
        "host=db password='Qx Zy",
        "host=db pasword=QxZy",
        "host=db user= password=QxZy",
        "host=db;password=QxZy",
        "Server=db;Uid=me;Pwd=QxZy",
        '"host=db dbname=fbm"',
        "dbname=postgresql://me:QxZy@db/fbm",
        "host=a,b,c port=1,2 password=QxZy",
        "host=db password=QxZy\udcff",
    ],
)
def test_what_only_looks_like_a_connection_string_is_refused_without_its_password(location):
    with pytest.raises(StoreError, match="postgresql://") as refusal:
        Database(location)
    assert not any(
        part in "".join(traceback.format_exception(refusal.value)) for part in ("Qx", "Zy")
    )


def test_a_password_is_not_shown_where_its_tail_passes_for_the_database(postgres):
    with pytest.raises(StoreError, match="%40") as refusal:
        schema.migrate(Database(f"postgresql://postgres:Qx@127.0.0.1:{postgres.port}/Zy@db/fbm"))
    assert not any(part in str(refusal.value) for part in ("Qx", "127", "Zy"))


def test_a_setting_that_cannot_be_read_is_not_repeated():
    with pytest.raises(SettingsError, match=r"^--database is not allowed") as refusal:
        load({"database": os.fsdecode(b"password=Qx\xff")})
    assert "Qx" not in str(refusal.value)


def test_each_form_reaches_the_server(postgres, tmp_path):
    name = postgres.new_database().rpartition("/")[2]
    port, absent = postgres.port, str(tmp_path)
    forms = [
        f"host=127.0.0.1 port={port} user=postgres dbname={name}",
        f"hostaddr=127.0.0.1,127.0.0.1 port={port},{port} user=postgres dbname={name}",
        f"postgresql://postgres@{quote(absent, safe='')}:1,127.0.0.1:{port}/{name}",
    ]
    assert [schema.migrate(Database(form)) for form in forms] == [True, False, False]
