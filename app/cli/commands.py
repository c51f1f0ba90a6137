"""The commands. Each imports what it needs, so that --help is quick."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fbmserve import FbmError, __version__, logs, tasks
from fbmserve.app.cli.guards import refuse_stray_passwords, refuse_windows, require_kernels
from fbmserve.messages import Interface

if TYPE_CHECKING:
    from rich.progress import Progress

    from fbmserve.settings import Settings
    from fbmserve.store.database import Database

cli = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
)
keys_cli = typer.Typer(no_args_is_help=True, help="Create, list and revoke keys to the API.")
cli.add_typer(keys_cli, name="keys")

Location = Annotated[
    str | None,
    typer.Option(
        "--database",
        help="A SQLite file, a postgresql:// URL or libpq's keywords. Default: your data folder.",
    ),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fbmserve {__version__}")
        raise typer.Exit


@cli.callback()
def about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Fractional Brownian motion, and a server for it. Each setting of that is also a variable `FBMSERVE_<NAME>`."""


@cli.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on. Default 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Default 8000.")] = None,
    database: Location = None,
    worker: Annotated[
        bool | None, typer.Option(help="Start a worker beside the API. On by default.")
    ] = None,
    warm: Annotated[
        bool | None, typer.Option(help="Queue the paper's grid. On by default.")
    ] = None,
    public: Annotated[
        bool | None, typer.Option(help="Let anyone read and queue without a key.")
    ] = None,
    root_path: Annotated[
        str | None, typer.Option(help="The path prefix behind a proxy, such as /fbm.")
    ] = None,
    api_processes: Annotated[
        int | None, typer.Option(help="API processes behind the port. Default 1.")
    ] = None,
) -> None:
    """Migrate the store, and serve the API with a worker beside it."""
    refuse_windows()
    require_kernels()
    from fbmserve.app.cli import server

    flags = {
        "host": host,
        "port": port,
        "worker": worker,
        "warm": warm,
        "public": public,
        "root_path": root_path,
    }
    server.serve(*_open(True, database=database, api_processes=api_processes, **flags))


@cli.command("worker")
def run_worker(
    database: Location = None,
    processes: Annotated[int | None, typer.Option(help="Jobs to run at once. Default 1.")] = None,
) -> None:
    """Compute the matrices that are queued."""
    refuse_windows()
    require_kernels()
    from fbmserve.worker.main import work

    work(*_open(database=database, processes=processes), threading.Event())


@cli.command()
def precompute(
    hurst: Annotated[
        list[str] | None,
        typer.Option("--H", "-H", help="A list, or a range 0.1:0.9:0.1. Default: the paper's."),
    ] = None,
    alpha: Annotated[list[str] | None, typer.Option(help="In place of --H, for A and F.")] = None,
    beta: Annotated[list[str] | None, typer.Option(help="In place of --H, for P.")] = None,
    order: Annotated[
        list[str] | None, typer.Option("--L", "-L", help="Orders. Default 1024.")
    ] = None,
    name: Annotated[str, typer.Option(help="K, A, P, F or S.")] = "K",
    method: Annotated[str, typer.Option(help="As in the API.")] = "explicit",
    pin: Annotated[bool, typer.Option(help="Keep them from eviction.")] = False,
    database: Location = None,
) -> None:
    """Store matrices ahead of requests. It skips those that are stored, so an interrupted run resumes."""
    refuse_windows()
    require_kernels()
    from fbmserve.app.cli import precompute as command

    store, settings = _open(database=database)
    specs = command.specs(
        name, {"H": hurst, "alpha": alpha, "beta": beta, "L": order}, method, settings
    )
    with _progress() as bar:
        task = bar.add_task("Matrices", total=len(specs))
        quiet = settings.model_copy(update={"log_level": "warning"})
        computed = command.precompute(
            store, quiet, specs, pin, lambda done: bar.update(task, completed=done)
        )
    print(f"{computed} computed, {len(specs) - computed} already stored.")


@cli.command("compile", hidden=True)
def compile_kernels() -> None:
    """Do nothing. The kernels are compiled when fbmserve is installed, but older scripts call this."""


@cli.command()
def migrate(database: Location = None) -> None:
    """Create the store, or bring it to this release's schema."""
    from fbmserve.store import schema

    print(f"The store at {_open(database=database)[0]} has schema {schema.head()}.")


@cli.command()
def verify(
    database: Location = None,
    samples: Annotated[
        int, typer.Option(min=0, help="Entries of each matrix to derive anew, beside its corners.")
    ] = 8,
    repair: Annotated[
        bool, typer.Option(help="Drop damaged matrices, and queue them to be computed again.")
    ] = False,
) -> None:
    """Check every checksum and derive sample entries anew. Exits with 1 on damage."""
    from fbmserve.store import verify as checks

    store, settings = _open(database=database, migrate=False)
    records, damaged = checks.everything(store), 0
    with _progress() as bar:
        for record in bar.track(records, description="Matrices"):
            if fault := checks.fault(store, record, samples):
                damaged += 1
                print(f"Damaged: {fault}")
                if repair:
                    checks.repair(store, record, settings)
    advice = (
        ""
        if not damaged
        else " They are queued for repair."
        if repair
        else " Run again with --repair."
    )
    print(f"{len(records)} matrices checked, {damaged} damaged.{advice}")
    raise typer.Exit(1 if damaged else 0)


@cli.command()
def copy(
    source: Annotated[str, typer.Argument(help="A store, which may be in use.")],
    target: Annotated[
        str, typer.Argument(help="A new SQLite file, or an empty PostgreSQL database.")
    ],
) -> None:
    """Copy a whole store, between SQLite and PostgreSQL or as a backup."""
    from fbmserve.store.copy import copy
    from fbmserve.store.database import Database

    old, new = Database(source), Database(target)
    _prepare(old, migrate=False)
    _prepare(new, migrate=True)
    with _progress() as bar:
        task = bar.add_task("Tiles", total=None)
        copy(old, new, lambda done, total: bar.update(task, completed=done, total=total))
    print(f"Copied {old} to {new}.")


@keys_cli.command("create")
def create_key(
    name: str,
    admin: Annotated[
        bool, typer.Option(help="May also pin, evict and cancel others' jobs.")
    ] = False,
    database: Location = None,
) -> None:
    """Print a new key. From then on /v1 needs one, unless the server is --public."""
    from fbmserve.store import keys

    print(keys.create(_open(database=database)[0], name, admin))
    print(
        "Keep this key: it is not shown again. Send it as `Authorization: Bearer KEY`.",
        file=sys.stderr,
    )


@keys_cli.command("list")
def list_keys(database: Location = None) -> None:
    """List the keys' names. The keys themselves are not stored."""
    from fbmserve.app.http.views import moment
    from fbmserve.store import keys

    for key in keys.listing(_open(database=database, migrate=False)[0]):
        state = f"revoked {moment(key.revoked_at)}" if key.revoked_at else "valid"
        print(
            f"{key.name}\t{'admin' if key.admin else 'user'}\tcreated {moment(key.created_at)}\t{state}"
        )


@keys_cli.command("revoke")
def revoke_key(name: str, database: Location = None) -> None:
    """Revoke a key. When this returns, no server accepts it."""
    from fbmserve.store import keys

    keys.revoke(_open(database=database, migrate=False)[0], name)
    print(f"Revoked the key named {name}.")


def _open(migrate: bool = True, **flags: Any) -> tuple["Database", "Settings"]:
    """The store and the settings, where a flag that was given overrides its variable."""
    from fbmserve.settings import load
    from fbmserve.store.database import Database

    settings = load({name: value for name, value in flags.items() if value is not None})
    logs.configure(settings.log_level)
    database = Database(settings.database, settings.worker_timeout)
    _prepare(database, migrate)
    return database, settings


def _prepare(database: "Database", migrate: bool) -> None:
    """Make the store ready, and name it on standard error, since scripts read the output."""
    from fbmserve.store import schema

    if not migrate:
        schema.require_current(database)
    created = migrate and schema.migrate(database)
    print(f"{'Created a new' if created else 'Using the'} store at {database}.", file=sys.stderr)


def _progress() -> "Progress":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False)


def main() -> None:
    _set_up_process()
    refuse_stray_passwords(sys.argv[1:])
    for name, summary in tasks.SUMMARIES.items():
        options = {
            "context_settings": {"ignore_unknown_options": True},
            "rich_help_panel": "Compute here, with no server",
        }
        if sys.argv[1:2] == [name]:
            from fbmserve.app.cli.tasks import command

            signal.signal(signal.SIGTERM, signal.default_int_handler)
            cli.command(name, **options)(_stoppable(command(name)))  # type: ignore[arg-type]
        else:  # only listed
            cli.command(name, help=f"{summary}.", **options)(lambda: None)  # type: ignore[arg-type]
    try:
        cli()
    except FbmError as error:
        sys.exit(f"fbmserve: {error.message.text(Interface.SHELL)}")
    except Exception as error:
        import sqlalchemy as sa

        from fbmserve.native.loader import KernelsUnavailable
        from fbmserve.settings import SettingsError
        from fbmserve.store.database import StoreError, cause

        if isinstance(error, sa.exc.SQLAlchemyError):
            sys.exit(f"fbmserve: The database failed: {cause(error)}.")
        if isinstance(error, KernelsUnavailable | SettingsError | StoreError):
            sys.exit(f"fbmserve: {error}")
        raise


def _stoppable(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except KeyboardInterrupt:
            os._exit(
                130
            )  # an orderly exit would wait for threads that are in the middle of a block

    return run


def _set_up_process() -> None:
    """This must come before NumPy and matplotlib are imported."""
    # Cores are shared out by request and by job. One BLAS thread also keeps a path's bits the same
    # whatever the number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A picture's bytes must not depend on the operator's settings. Matplotlib even fails on a backend that is
    # not installed, such as the one that Jupyter names.
    os.environ.pop("MPLBACKEND", None)
    os.environ["MATPLOTLIBRC"] = os.devnull
    # The log must not show even single letters of a user's names.
    warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
