"""The commands that run a server or manage its store.

A command's docstring is its help. Each command imports what it needs only when it runs, so that
`--help` and the commands that compute start quickly.
"""

import sys
import threading
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fbmserve import __version__, logs
from fbmserve.app.cli.guards import refuse_windows, require_kernels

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
keys_cli = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")
cli.add_typer(keys_cli, name="keys")

DatabaseOption = Annotated[
    str | None,
    typer.Option(
        "--database",
        help="The store: a SQLite file, a postgresql:// URL or a libpq connection string. "
        "By default, it is a SQLite file in your data folder.",
    ),
]


def _show_version(is_requested: bool) -> None:
    if is_requested:
        print(f"fbmserve {__version__}")
        raise typer.Exit


@cli.callback()
def about(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Sample and estimate fractional Brownian motion, on this machine or as an HTTP server.

    Every server setting can also be set by an environment variable, such as `FBMSERVE_PORT`.
    """


@cli.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on. Default 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The port to listen on. Default 8000.")] = None,
    database: DatabaseOption = None,
    worker: Annotated[
        bool | None, typer.Option(help="Start a worker, which computes matrices. On by default.")
    ] = None,
    warm: Annotated[
        bool | None,
        typer.Option(help="Compute K for H = 0.1, ..., 0.9 in the background. On by default."),
    ] = None,
    public: Annotated[
        bool | None, typer.Option(help="Let anyone read results and queue jobs without a key.")
    ] = None,
    root_path: Annotated[
        str | None,
        typer.Option(help="The path prefix under which a proxy serves the API, such as /fbm."),
    ] = None,
    api_processes: Annotated[
        int | None, typer.Option(help="The number of processes that answer requests. Default 1.")
    ] = None,
) -> None:
    """Serve the API and start a worker. The store is created or upgraded first."""
    refuse_windows()
    require_kernels()
    from fbmserve.app.cli import server

    settings = _load_settings(
        database=database,
        host=host,
        port=port,
        worker=worker,
        warm=warm,
        public=public,
        root_path=root_path,
        api_processes=api_processes,
    )
    server.serve(_open_store(settings, migrate=True), settings)


@cli.command("worker")
def run_worker(
    database: DatabaseOption = None,
    processes: Annotated[
        int | None, typer.Option(help="The number of jobs to run at once. Default 1.")
    ] = None,
) -> None:
    """Compute the matrices that are queued."""
    refuse_windows()
    require_kernels()
    from fbmserve.worker.main import work

    settings = _load_settings(database=database, processes=processes)
    work(_open_store(settings, migrate=True), settings, threading.Event())


@cli.command()
def precompute(
    hurst: Annotated[
        list[str] | None,
        typer.Option(
            "--H",
            "-H",
            metavar="LIST",
            help="The Hurst indices, as a list or as a range start:stop:step. Default 0.1:0.9:0.1.",
        ),
    ] = None,
    alpha: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST", help="The powers of t, which the matrices A and F take in place of --H."
        ),
    ] = None,
    beta: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help="The orders of integration, which the matrix P takes in place of --H.",
        ),
    ] = None,
    order: Annotated[
        list[str] | None,
        typer.Option(
            "--L", "-L", metavar="LIST", help="The orders, as a list or as a range. Default 1024."
        ),
    ] = None,
    name: Annotated[str, typer.Option(help="The matrix: K, A, P, F or S.")] = "K",
    method: Annotated[str, typer.Option(help="The method, as in `fbmserve matrix`.")] = "explicit",
    pin: Annotated[
        bool, typer.Option(help="Never evict these matrices to make room for others.")
    ] = False,
    database: DatabaseOption = None,
) -> None:
    """Store matrices before they are requested.

    Matrices that are already stored are skipped, so you can resume an interrupted run.
    """
    refuse_windows()
    require_kernels()
    from fbmserve.app.cli.matrix_lists import list_matrices
    from fbmserve.app.cli.precompute import store_matrices

    settings = _load_settings(database=database)
    store = _open_store(settings, migrate=True)
    lists = {"H": hurst, "alpha": alpha, "beta": beta, "L": order}
    specs = list_matrices(name, lists, method, settings)

    # The worker's line for each job would break up the progress bar.
    quiet_settings = settings.model_copy(update={"log_level": "warning"})
    with _progress_display() as progress:
        bar = progress.add_task("Matrices", total=len(specs))
        computed = store_matrices(
            store, quiet_settings, specs, pin, lambda done: progress.update(bar, completed=done)
        )
    print(f"{computed} computed, {len(specs) - computed} already stored.")


@cli.command("compile", hidden=True)
def compile_kernels() -> None:
    """Do nothing. The kernels are compiled when fbmserve is installed, but older scripts call this."""


@cli.command()
def migrate(database: DatabaseOption = None) -> None:
    """Create the store, or upgrade it to this release's schema."""
    from fbmserve.store import schema

    store = _open_store(_load_settings(database=database), migrate=True)
    print(f"The store at {store} has schema {schema.head()}.")


@cli.command()
def verify(
    database: DatabaseOption = None,
    samples: Annotated[
        int,
        typer.Option(
            min=0, help="How many entries of each matrix to recompute, besides its corners."
        ),
    ] = 8,
    repair: Annotated[
        bool, typer.Option(help="Delete damaged matrices, and queue them to be computed again.")
    ] = False,
) -> None:
    """Check the stored matrices for damage.

    This checks every checksum and recomputes some entries. The exit status is 1 if a matrix is damaged.
    """
    from fbmserve.store import verify as checks

    settings = _load_settings(database=database)
    store = _open_store(settings, migrate=False)
    records = checks.everything(store)
    damaged = 0
    with _progress_display() as progress:
        for record in progress.track(records, description="Matrices"):
            fault = checks.fault(store, record, samples)
            if fault:
                damaged += 1
                print(f"Damaged: {fault}")
                if repair:
                    checks.repair(store, record, settings)

    summary = f"{len(records)} matrices checked, {damaged} damaged."
    if not damaged:
        print(summary)
        return
    advice = "They are queued for repair." if repair else "Run again with --repair."
    print(f"{summary} {advice}")
    raise typer.Exit(1)


@cli.command()
def copy(
    source: Annotated[str, typer.Argument(help="The store to copy. It may be in use.")],
    target: Annotated[
        str, typer.Argument(help="A new SQLite file, or an empty PostgreSQL database.")
    ],
) -> None:
    """Copy a whole store, to back it up or to move it between SQLite and PostgreSQL."""
    from fbmserve.store.copy import copy as copy_store
    from fbmserve.store.database import Database

    source_store = Database(source)
    target_store = Database(target)
    _prepare_store(source_store, migrate=False)
    _prepare_store(target_store, migrate=True)
    with _progress_display() as progress:
        bar = progress.add_task("Tiles", total=None)
        copy_store(
            source_store,
            target_store,
            lambda done, total: progress.update(bar, completed=done, total=total),
        )
    print(f"Copied {source_store} to {target_store}.")


@keys_cli.command("create")
def create_key(
    name: Annotated[str, typer.Argument(help="A name by which to list and revoke the key.")],
    admin: Annotated[
        bool, typer.Option(help="Also let the key pin and evict matrices, and cancel any job.")
    ] = False,
    database: DatabaseOption = None,
) -> None:
    """Create and print a key. Requests to /v1 then need one, unless the server runs with --public."""
    from fbmserve.store import keys

    store = _open_store(_load_settings(database=database), migrate=True)
    print(keys.create(store, name, admin))
    print(
        "Keep this key: it is not shown again. Send it as `Authorization: Bearer KEY`.",
        file=sys.stderr,
    )


@keys_cli.command("list")
def list_keys(database: DatabaseOption = None) -> None:
    """List the names of the keys. The keys themselves are not stored."""
    from fbmserve.app.http.views import moment
    from fbmserve.store import keys

    store = _open_store(_load_settings(database=database), migrate=False)
    for key in keys.listing(store):
        role = "admin" if key.admin else "user"
        state = f"revoked {moment(key.revoked_at)}" if key.revoked_at else "valid"
        print(f"{key.name}\t{role}\tcreated {moment(key.created_at)}\t{state}")


@keys_cli.command("revoke")
def revoke_key(
    name: Annotated[str, typer.Argument(help="The name of the key.")],
    database: DatabaseOption = None,
) -> None:
    """Revoke a key. Once this command has ended, no server accepts the key."""
    from fbmserve.store import keys

    store = _open_store(_load_settings(database=database), migrate=False)
    keys.revoke(store, name)
    print(f"Revoked the key named {name}.")


def _load_settings(**options: Any) -> "Settings":
    """Return the settings, and start logging at their level.

    An option overrides its environment variable, unless it is None, which means that it was not given.
    """
    from fbmserve.settings import load

    settings = load({name: value for name, value in options.items() if value is not None})
    logs.configure(settings.log_level)
    return settings


def _open_store(settings: "Settings", *, migrate: bool) -> "Database":
    """Return the store that the settings name, after `_prepare_store` has made it ready."""
    from fbmserve.store.database import Database

    store = Database(settings.database, settings.worker_timeout)
    _prepare_store(store, migrate=migrate)
    return store


def _prepare_store(store: "Database", *, migrate: bool) -> None:
    """Create or upgrade the store if `migrate` is true, and otherwise require the current schema.

    The store is named on standard error, since scripts read standard output.
    """
    from fbmserve.store import schema

    is_new = False
    if migrate:
        is_new = schema.migrate(store)
    else:
        schema.require_current(store)
    opening = "Created a new store" if is_new else "Using the store"
    print(f"{opening} at {store}.", file=sys.stderr)


def _progress_display() -> "Progress":
    """Return a display for progress bars on standard error, with a count such as 3/11."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
