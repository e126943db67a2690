"""The commands that write a file: encode, decode and repair."""

from typing import Annotated

import typer

import storage_ldc
from storage_ldc.cli import options
from storage_ldc.cli.console import progress_bars, say, size
from storage_ldc.errors import UnrecoverableError


def encode(
    src: options.Source,
    dst: options.Destination,
    profile: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="default; compact (rare slips, less overhead); harsh (one slip in 100 bits); or "
            "paper (the theorem as written, for small files).",
        ),
    ] = "default",
    records: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="lines, jsonl, csv, tsv, fixed:N or none; auto goes by the file's extension.",
        ),
    ] = "auto",
    key: Annotated[
        str | None, typer.Option(metavar="FIELD", help="The field that `get --key` searches.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The text's encoding, such as cp1252.")
    ] = None,
    delimiter: Annotated[
        str | None, typer.Option(metavar="CHAR", help="What separates a table's fields.")
    ] = None,
    header: Annotated[
        int | None,
        typer.Option(metavar="LINE", help="The line of a table's header, from 1; 0 for none."),
    ] = None,
    newline: Annotated[
        str | None, typer.Option(metavar="KIND", help="What ends a line: lf, crlf, cr or any.")
    ] = None,
    no_quotes: Annotated[
        bool, typer.Option("--no-quotes", help='Take " in a table as an ordinary character.')
    ] = False,
    outer: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Another outer code than the profile's: lifted, reed-muller, hadamard or stripes.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="One of the codes' numbers: q, variables, degree, k, parity, tau, payload_bytes, "
            "span_bytes, redundancy or buffer_bits. Repeatable.",
        ),
    ] = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Store a file as an archive."""
    numbers = {
        k: options.amount(f"--set {k}", v) for k, v in options.pairs("--set", settings).items()
    }
    with progress_bars() as progress:
        encoded = storage_ldc.encode(
            src,
            dst,
            profile,
            records,
            options.storage_options(storage_option),
            key=key,
            encoding=encoding,
            delimiter=delimiter,
            header=header,
            newline=newline,
            quotes=not no_quotes,
            outer=outer,
            settings=numbers,
            force=force,
            scheduler=scheduler,
            progress=progress,
        )
    for note in encoded.notes:
        say(note)
    say(
        f"stored {size(encoded.size)} ({encoded.record_count:,} records) in "
        f"{size(encoded.blob_size)}, rate {encoded.size / encoded.blob_size:.3f}"
    )


def decode(
    archive: options.Archive,
    dst: options.Destination,
    salvage: Annotated[
        bool,
        typer.Option(
            "--salvage",
            help="Write what survives, with zeros for what does not, and list the missing ranges.",
        ),
    ] = False,
    force: options.Force = False,
    parameters: options.Parameters = None,
    scheduler: options.Scheduler = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Write the original file, checked against its SHA-256."""
    with progress_bars() as progress:
        missing = storage_ldc.decode(
            archive,
            dst,
            options.storage_options(storage_option),
            salvage=salvage,
            force=force,
            parameters=parameters,
            scheduler=scheduler,
            progress=progress,
        )
    for start, end in missing:
        say(f"missing {start}:{end}")
    if missing:
        raise UnrecoverableError(
            f"{size(sum(end - start for start, end in missing))} in {len(missing):,} ranges could "
            "not be recovered and were written as zeros"
        )


def repair(
    archive: options.Archive,
    dst: options.Destination,
    force: options.Force = False,
    parameters: options.Parameters = None,
    scheduler: options.Scheduler = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Write the archive as it was before any damage, bit for bit."""
    with progress_bars() as progress:
        storage_ldc.repair(
            archive,
            dst,
            options.storage_options(storage_option),
            force=force,
            parameters=parameters,
            scheduler=scheduler,
            progress=progress,
        )
