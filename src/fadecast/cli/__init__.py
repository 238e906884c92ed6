"""The `fadecast` command. Each subcommand imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from fadecast.cli import (
    check,
    demo,
    export,
    forget,
    init,
    inspect,
    prune,
    report,
    reproduce,
    run,
    serve,
    sql,
    status,
    train_prior,
    whatif,
)
from fadecast.cli.signals import ending_on_signals
from fadecast.storage.errors import FadecastError, UsageError

_OBJECTS_PER_COLLECTION = 500_000  # at Python's default of 700, imports spend much of their time collecting

app = typer.Typer(
    help="Health, faults and remaining life for battery fleets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command()(run.run)
app.command()(run.rerun)
app.command()(serve.serve)
app.command()(status.status)
app.command()(inspect.inspect)
app.command()(init.init)
app.command()(export.export)
app.command()(forget.forget)
app.command()(check.check)
app.command()(prune.prune)
app.command()(sql.sql)
app.command()(whatif.whatif)
app.command()(reproduce.reproduce)
app.command()(report.report)
app.command()(train_prior.train_prior)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"fadecast {version('fadecast')}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Run the command in `sys.argv`. A user's error is printed as one line, with exit status 2 for bad usage or 1."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or NumPy starts a thread per core when it is imported
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # or Python spends most of a second collecting what the system frees anyway
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a cell's name may not fit the terminal's code page
    with ending_on_signals():
        try:
            app()
        except (FadecastError, OSError) as error:
            from fadecast.cli.terminal import printable

            print(f"fadecast: {printable(str(error))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, UsageError) else 1)
