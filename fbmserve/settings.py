"""Every setting, once, with its default and its help. Each is read from the variable FBMSERVE_<NAME>."""

import difflib
import logging
import os
from typing import Annotated, Any, Literal

import platformdirs
from pydantic import BeforeValidator, ByteSize, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from fbmserve.limits import MIB, Limits

PREFIX = "FBMSERVE_"


def _default_database() -> str:
    return str(platformdirs.user_data_path("fbmserve") / "store.db")


def _path_prefix(text: str) -> str:
    return f"/{text.strip().strip('/')}".rstrip("/")


class Settings(Limits, BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, str_strip_whitespace=True
    )

    database: str = Field(
        default_factory=_default_database,
        repr=False,
        description="The store: a SQLite file, a `postgresql://` URL, or libpq's `host=... dbname=...` keywords.",
    )
    host: str = Field("127.0.0.1", description="The address on which the server listens.")
    port: int = Field(8000, ge=1, le=65535, description="The port on which the server listens.")
    public: bool = Field(
        False, description="Whether callers without a key may read results and start jobs."
    )
    root_path: Annotated[str, BeforeValidator(_path_prefix)] = Field(
        "", description="The path prefix under which a proxy serves the API, such as `/fbm`."
    )
    trusted_proxies: str = Field(
        "127.0.0.1,::1",
        description="The addresses of proxies whose header `X-Forwarded-For` is trusted, separated by commas.",
    )
    cors_origins: str = Field(
        "",
        description="The websites whose pages may call the API from a browser, separated by commas.",
    )
    cache_bytes: ByteSize = Field(
        ByteSize(256 * MIB), ge=0, description="The size of the API's memory cache."
    )
    work_bytes: ByteSize = Field(
        ByteSize(2048 * MIB),
        gt=0,
        description="The memory that the API may use for the requests in progress.",
    )
    stall_timeout: float = Field(
        60,
        ge=1,
        description="The seconds after which a caller who neither reads nor sends anything is disconnected.",
    )
    head_timeout: float = Field(
        10,
        ge=0.1,
        description="The seconds within which the URL and the headers of a request must arrive.",
    )
    max_connections: int = Field(
        4096,
        ge=1,
        description="The largest number of open connections. A further one gets status 503.",
    )
    api_processes: int = Field(
        1,
        ge=1,
        le=256,
        description="The number of processes that answer requests. They share the memory budgets.",
    )
    worker: bool = Field(True, description="Whether `serve` starts a worker.")
    warm: bool = Field(
        True,
        description="Whether `serve` computes the matrices for the tables of the paper in the background.",
    )
    processes: int = Field(
        1,
        ge=1,
        le=256,
        description="The number of jobs that a worker runs at once, in addition to one small job.",
    )
    max_attempts: int = Field(
        3, ge=1, description="The number of crashes after which a job counts as failed."
    )
    worker_timeout: float = Field(
        15,
        ge=1,
        description="The seconds without a sign of life after which a worker, its child or a download counts as dead.",
    )
    job_timeout: float = Field(
        120,
        ge=1,
        description="The seconds of processor time after which a small job is stopped. Larger jobs get more.",
    )
    job_retention: float = Field(
        7 * 86400, ge=1, description="The seconds for which the record of a finished job is kept."
    )
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)
    ] = Field(
        "info",
        description="How much is logged: `debug`, `info` (a line for each request), `warning` or `error`.",
    )

    def environment(self) -> dict[str, str]:
        """These settings as variables for a child process. Arguments would show a password in `ps`."""
        return {PREFIX + name.upper(): str(value) for name, value in self.model_dump().items()}


class SettingsError(Exception):
    """The settings cannot work. The message says why, and what to change."""


def load(flags: dict[str, Any]) -> Settings:
    """The settings from the environment, overridden by these."""
    known = [PREFIX + name.upper() for name in Settings.model_fields]
    for variable in os.environ.keys() - known:
        # Only near misses: the client and docker-compose.yml have variables with this prefix too.
        for meant in difflib.get_close_matches(variable, known, n=1, cutoff=0.9):
            logging.getLogger("fbmserve").warning(
                "%s is not a setting. Did you mean %s?", variable, meant
            )
    try:
        return Settings(**flags)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in flags else PREFIX + name.upper()
        field = Settings.model_fields[name]
        given = f"{source}={fault['input']}" if field.repr else source
        raise SettingsError(
            f"{given} is not allowed: {fault['msg']}. {field.description}"
        ) from None
