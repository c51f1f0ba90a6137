"""Every setting, once, with its default and its help. Each is read from the variable FBMSERVE_<NAME>."""

import difflib
import logging
import os
from typing import Annotated, Any, Literal

import platformdirs
from pydantic import BeforeValidator, ByteSize, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from fbmserve.numerics.operator import MAX_ORDER

PREFIX = "FBMSERVE_"
MIB = 2**20


def _default_database() -> str:
    return str(platformdirs.user_data_path("fbmserve") / "store.db")


def _path_prefix(text: str) -> str:
    return f"/{text.strip().strip('/')}".rstrip("/")


class Limits(BaseSettings):
    """The settings that callers run into, and that /v1/about lists."""

    max_order: int = Field(8192, ge=1, le=MAX_ORDER, description="The largest order `L`.")
    max_digits: int = Field(1000, ge=1, le=5000, description="The largest `digits`.")
    max_total_digits: int = Field(50_000_000, ge=1, description="Entries times `digits` in one answer.")
    max_error_values: int = Field(10_000, ge=1, description="Errors in one answer.")
    max_error_matrices: int = Field(256, ge=1, description="Matrices that one list of errors may draw on.")
    max_paths: int = Field(1_000_000, ge=1, description="Paths in one answer.")
    max_values: int = Field(2**27, ge=1, description="Paths times the values or times of each, in one answer.")
    max_points: int = Field(2**22 + 1, ge=2, description="Times evenly spaced from 0, with `method=grid`.")
    max_uneven_times: int = Field(
        4096,
        ge=1,
        description="Any other times with `method=grid`, and those of `multifractional`. Given times count too. "
        "Also the steps of an uneven or gapped series.",
    )
    max_polynomial_points: int = Field(2**17 + 1, ge=2, description="Times with a polynomial method.")
    max_multiscale_times: int = Field(2**18 + 1, ge=2, description="Times with `method=multiscale`.")
    max_multiscale_values: int = Field(
        2**22, ge=1, description="Its paths times dimensions times their times, with the given ones and 12 more."
    )
    max_signature_order: int = Field(2048, ge=1, description="The largest `L` with `output=signature`.")
    max_signature_work: int = Field(
        320_000_000_000, ge=1, description="The work for the signatures of one answer, in multiplications."
    )
    max_given: int = Field(4096, ge=0, description="Values in `given`.")
    max_polynomial_given: int = Field(1024, ge=0, description="The same, with a polynomial method.")
    max_series: int = Field(10_000, ge=1, description="Series in one request for estimates.")
    max_series_values: int = Field(2**21 + 1, ge=1, description="Values in one of those series.")
    max_picture_paths: int = Field(100, ge=1, description="Paths in one picture.")
    max_body_bytes: ByteSize = Field(ByteSize(64 * MIB), gt=0, description="The size of a request's body.")
    max_wait: float = Field(600, ge=0, description="The longest `wait`, in seconds.")
    max_queue: int = Field(256, ge=1, description="Jobs queued or running, for all callers together.")
    max_queue_per_caller: int = Field(16, ge=1, description="The same, for one key or address.")
    disk_budget: ByteSize = Field(
        ByteSize(20 * 1024 * MIB), ge=0, description="Bytes of matrices to keep. 0 means no limit."
    )


class Settings(Limits):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, str_strip_whitespace=True)

    database: str = Field(
        default_factory=_default_database,
        repr=False,
        description="A SQLite file's path, a `postgresql://` URL, or libpq's `host=... dbname=...` keywords.",
    )
    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=1, le=65535, description="The port to listen on.")
    public: bool = Field(False, description="Let anyone read and queue without a key.")
    root_path: Annotated[str, BeforeValidator(_path_prefix)] = Field(
        "", description="The path prefix under which a proxy serves the API, such as `/fbm`."
    )
    trusted_proxies: str = Field(
        "127.0.0.1,::1", description="Addresses whose `X-Forwarded-For` is believed, separated by commas."
    )
    cors_origins: str = Field("", description="Origins whose pages may call the API, separated by commas.")
    cache_bytes: ByteSize = Field(ByteSize(256 * MIB), ge=0, description="The API's memory cache.")
    work_bytes: ByteSize = Field(ByteSize(2048 * MIB), gt=0, description="The API's memory for requests in flight.")
    stall_timeout: float = Field(
        60, ge=1, description="Seconds after which a caller who takes nothing, or sends nothing, is dropped."
    )
    worker: bool = Field(True, description="Whether `serve` starts a worker.")
    warm: bool = Field(True, description="Whether `serve` queues the paper's grid at low priority.")
    processes: int = Field(
        1,
        ge=1,
        le=256,
        description="Jobs that a worker runs at once. One more process takes only small jobs.",
    )
    max_attempts: int = Field(3, ge=1, description="Crashes after which a job has failed.")
    worker_timeout: float = Field(
        15, ge=1, description="Seconds of silence after which a worker, its child, or a download counts as dead."
    )
    job_retention: float = Field(7 * 86400, ge=1, description="Seconds for which ended jobs are kept.")
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = Field(
        "info", description="`debug`, `info` (a line for each request), `warning` or `error`."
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
            logging.getLogger("fbmserve").warning("%s is not a setting. Did you mean %s?", variable, meant)
    try:
        return Settings(**flags)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in flags else PREFIX + name.upper()
        field = Settings.model_fields[name]
        given = f"{source}={fault['input']}" if field.repr else source
        raise SettingsError(f"{given} is not allowed: {fault['msg']}. {field.description}") from None
