"""The list of commands, and the turning of errors into one line and an exit status."""

import logging
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from storage_ldc.cli import analyze, archives, laboratory, reading, reports, simulate
from storage_ldc.cli.console import MessageHandler, say
from storage_ldc.cli.options import ChannelCommand
from storage_ldc.errors import Error, StorageError

app = typer.Typer(
    name="storage-ldc",
    help="Archives that survive inserted and deleted bits, and give up one record in a few ranged "
    "reads. Every location is a path, an fsspec URL, or - for standard input or output.",
    epilog="Exit status: 0 done; 1 the data cannot be recovered; 2 bad arguments or input; 3 the "
    "storage failed; 4 (verify only) damaged but repairable.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"storage-ldc {version('storage-ldc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


app.command()(laboratory.demo)
app.command()(archives.encode)
app.command(cls=ChannelCommand)(reading.get)
app.command()(archives.decode)
app.command()(reports.info)
app.command()(reports.verify)
app.command()(archives.repair)
app.command()(reading.correct)
app.command(cls=ChannelCommand)(laboratory.corrupt)
app.command(cls=simulate.SimulateCommand)(simulate.simulate)
app.command()(simulate.plot)
app.command()(analyze.analyze)


def main() -> NoReturn:
    logger = logging.getLogger("storage_ldc")
    logger.setLevel(logging.INFO)
    logger.addHandler(MessageHandler())
    # A polite kill then clears up unfinished output, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="storage-ldc")
    except Error as error:
        say(f"storage-ldc: {error}")
        sys.exit(error.exit_status)
    except OSError as error:  # standard output is the one file that the storage layer does not see
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say(f"storage-ldc: {error}")
        sys.exit(StorageError.exit_status)
    sys.exit(0)
