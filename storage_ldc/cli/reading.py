"""The commands that read locally: get and correct."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Annotated

import typer

from storage_ldc.archive.options import ReadOptions
from storage_ldc.archive.reader import AsyncArchive
from storage_ldc.archive.sync import Archive
from storage_ldc.cli import options
from storage_ldc.cli.console import write
from storage_ldc.errors import InputError, OutOfRangeError
from storage_ldc.storage.backends import Backend, open_backend
from storage_ldc.storage.location import Location, refuse_same, spooled
from storage_ldc.storage.ranges import split
from storage_ldc.storage.reader import Request

# A range up to this long is printed whole or not at all; a longer one is streamed.
_PRINT_BYTES = 64 << 20

Locator = Annotated[
    str | None,
    typer.Option(
        metavar="guided|noisy",
        help="Predict where blocks are, or run the paper's noisy binary search. "
        "[default: the profile's]",
    ),
]
Decoder = Annotated[
    str | None,
    typer.Option(
        metavar="direct|smooth",
        help="Trust a block that decodes, or always decode from random lines, which outvotes "
        "forged blocks. [default: the profile's]",
    ),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Make each oracle query one request.")]
StatsFile = Annotated[
    str | None, typer.Option("--stats", metavar="FILE", help="Write the counters as JSON.")
]
TraceFile = Annotated[
    str | None, typer.Option("--trace", metavar="FILE", help="Write each request as a CSV row.")
]
Channels = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="SPEC",
        help="Read the archive as if this damage had struck it; nothing is written. Repeatable.",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        help="Fixes the decoder's coins, and the channels' damage as for `corrupt`.",
    ),
]
ScanLimit = Annotated[
    str,
    typer.Option(
        metavar="SIZE", help="Before giving up, read a blob of up to this size whole; 0 for never."
    ),
]
SampleFactor = Annotated[
    float, typer.Option(metavar="C", help="The noisy locator takes N = C log^2 n samples a round.")
]


def get(
    archive: options.Archive,
    record: Annotated[
        int | None, typer.Option(metavar="N", help="The record with this number, from 0.")
    ] = None,
    key: Annotated[
        str | None, typer.Option(metavar="VALUE", help="The record with this key.")
    ] = None,
    span: Annotated[
        str | None,
        typer.Option("--bytes", metavar="START:END", help="These bytes; END is excluded."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a csv or jsonl record as one JSON value.")
    ] = False,
    locator: Locator = None,
    decoder: Decoder = None,
    no_cache: NoCache = False,
    stats: StatsFile = None,
    trace: TraceFile = None,
    channels: Channels = None,
    seed: Seed = None,
    scan_limit: ScanLimit = str(ReadOptions.scan_bytes),
    sample_factor: SampleFactor = 1.0,
    parameters: options.Parameters = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Print one record, or a range of the original file."""
    if [record, key, span].count(None) != 2:
        raise InputError("give exactly one of --record N, --key VALUE and --bytes START:END")
    if as_json and span is not None:
        raise InputError("--json prints a record: use it with --record or --key")
    bounds = None if span is None else options.byte_range(span)
    how = _read_options(locator, decoder, no_cache, seed, scan_limit, sample_factor, parameters)
    with _opened(archive, storage_option, how, channels, stats, trace) as opened:
        if bounds is not None:
            start, end = bounds[0], opened.size if bounds[1] is None else bounds[1]
            if max(start, end) > opened.size:
                raise OutOfRangeError(f"--bytes {span} goes past the file's end, at {opened.size}")
            for left, right in split(start, end, _PRINT_BYTES):
                write(opened.read(left, right - left))
        else:
            data = opened.lookup(key or "") if record is None else opened.record(record)
            write(f"{opened.to_json(data)}\n".encode() if as_json else data)


def correct(
    archive: options.Archive,
    span: Annotated[
        str,
        typer.Option(
            "--bytes", metavar="START:END", help="Bytes of the undamaged blob; END is excluded."
        ),
    ],
    locator: Locator = None,
    decoder: Decoder = None,
    no_cache: NoCache = False,
    stats: StatsFile = None,
    trace: TraceFile = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Fixes the decoder's coins.")
    ] = None,
    scan_limit: ScanLimit = str(ReadOptions.scan_bytes),
    sample_factor: SampleFactor = 1.0,
    parameters: options.Parameters = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Print bytes of the undamaged blob, reading the damaged one locally."""
    start, end = options.byte_range(span)
    if end is None:
        raise InputError("--bytes needs an END here; `storage-ldc repair` writes the whole blob")
    how = _read_options(locator, decoder, no_cache, seed, scan_limit, sample_factor, parameters)
    with _opened(archive, storage_option, how, None, stats, trace) as opened:
        write(opened.correct(start, end))


def _read_options(
    locator: str | None,
    decoder: str | None,
    no_cache: bool,
    seed: int | None,
    scan_limit: str,
    sample_factor: float,
    parameters: str | None,
) -> ReadOptions:
    return ReadOptions(
        locator=locator,
        decoder=decoder,
        cache_bytes=0 if no_cache else ReadOptions.cache_bytes,
        seed=seed,
        scan_bytes=options.amount("--scan-limit", scan_limit),
        sample_factor=sample_factor,
        parameters=parameters,
    )


@contextmanager
def _opened(
    url: str,
    storage_option: list[str] | None,
    how: ReadOptions,
    channels: list[str] | None,
    stats: str | None,
    trace: str | None,
) -> Iterator[Archive]:
    """The open archive. Its counters are written afterwards, also if the read fails."""
    settings = options.storage_options(storage_option)
    location = Location(url, settings)
    reports = [None if name is None else Location(name, settings) for name in (stats, trace)]
    for report in filter(None, reports):
        from storage_ldc.storage.writes import check_destination

        refuse_same(location, report)
        check_destination(report, force=True)
    requests: list[Request] = []
    with ExitStack() as stack:
        source: Location | Backend = location
        if channels:
            from storage_ldc.simulation.channels import DamagedBackend

            backend = open_backend(stack.enter_context(spooled(location)))
            source = DamagedBackend(backend, channels, how.seed or 0, storage_options=settings)
        pending = AsyncArchive(source, how, trace=requests if trace else None)
        archive = stack.enter_context(Archive(pending))
        try:
            yield archive
        finally:
            rows = [f"{each.round},{each.start},{each.end},{each.outcome}\n" for each in requests]
            _save(reports[0], f"{json.dumps(asdict(archive.stats), indent=2)}\n")
            _save(reports[1], "".join(["round,start,end,outcome\n", *rows]))


def _save(location: Location | None, text: str) -> None:
    if location is not None:
        from storage_ldc.storage.writes import atomic_writer

        with atomic_writer(location, force=True) as out:
            out.write(text.encode())
