"""The commands that read locally: get and correct."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

import click

from storage_ldc.archive.options import ReadOptions
from storage_ldc.archive.reader import AsyncArchive
from storage_ldc.archive.sync import Archive
from storage_ldc.cli import options
from storage_ldc.cli.console import progress_bars, write
from storage_ldc.errors import InputError, OutOfRangeError
from storage_ldc.storage.backends import Backend, open_backend
from storage_ldc.storage.location import Location, refuse_same, spooled
from storage_ldc.storage.ranges import split
from storage_ldc.storage.reader import Request

# A range up to this long is printed whole or not at all; a longer one is streamed.
_PRINT_BYTES = 64 << 20

_READ_OPTIONS = (
    click.option(
        "--locator",
        metavar="guided|noisy",
        help="Predict where blocks are, or run the paper's noisy binary search. "
        "[default: the profile's]",
    ),
    click.option(
        "--decoder",
        metavar="direct|smooth",
        help="Trust a block that decodes, or always decode from random lines, which outvotes "
        "forged blocks. [default: the profile's]",
    ),
    click.option("--no-cache", is_flag=True, help="Make each oracle query one request."),
    click.option("--stats", metavar="FILE", help="Write the counters as JSON."),
    click.option("--trace", metavar="FILE", help="Write each request as a CSV row, for `plot`."),
    click.option(
        "--channel",
        "channels",
        metavar="SPEC",
        multiple=True,
        help="Read the archive as if this damage had struck it; nothing is written. Repeatable.",
    ),
    click.option(
        "--seed",
        metavar="N",
        type=int,
        help="Fixes the decoder's coins, and the channels' damage as for `corrupt`.",
    ),
    options.scan_limit,
    options.sample_factor,
    options.parameters,
    options.storage_options,
)


def _read_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_READ_OPTIONS):
        command = option(command)
    return command


@click.command(cls=options.ChannelCommand)
@click.argument("archive")
@click.option("--record", metavar="N", type=int, help="The record with this number, from 0.")
@click.option("--key", metavar="VALUE", help="The record with this key.")
@click.option("--bytes", "span", metavar="START:END", help="These bytes; END is excluded.")
@click.option(
    "--json", "as_json", is_flag=True, help="Print a csv or jsonl record as one JSON value."
)
@_read_options
def get(record: int | None, key: str | None, span: str | None, as_json: bool, **how: Any) -> None:
    """Print one record, or a range of the original file."""
    if [record, key, span].count(None) != 2:
        raise InputError("give exactly one of --record N, --key VALUE and --bytes START:END")
    if as_json and span is not None:
        raise InputError("--json prints a record: use it with --record or --key")
    bounds = None if span is None else options.byte_range(span)
    with _opened(**how) as opened:
        if bounds is not None:
            start, end = bounds[0], opened.size if bounds[1] is None else bounds[1]
            if max(start, end) > opened.size:
                raise OutOfRangeError(f"--bytes {span} goes past the file's end, at {opened.size}")
            with progress_bars() as progress:
                for left, right in split(start, end, _PRINT_BYTES):
                    write(opened.read(left, right - left))
                    if right < end:
                        progress("reading", right - start, end - start)
        else:
            data = opened.lookup(key or "") if record is None else opened.record(record)
            write(f"{opened.to_json(data)}\n".encode() if as_json else data)


@click.command(cls=options.ChannelCommand)
@click.argument("archive")
@click.option(
    "--bytes",
    "span",
    metavar="START:END",
    required=True,
    help="Bytes of the undamaged blob; END is excluded.",
)
@_read_options
def correct(span: str, **how: Any) -> None:
    """Print bytes of the undamaged blob, in a few reads."""
    start, end = options.byte_range(span)
    if end is None or end - start > _PRINT_BYTES:
        raise InputError(
            f"--bytes takes START:END of at most {_PRINT_BYTES >> 20} MiB here; "
            "`storage-ldc repair` writes the whole blob"
        )
    with _opened(**how) as opened:
        write(opened.correct(start, end))


@contextmanager
def _opened(
    archive: str,
    storage_options: dict[str, Any],
    channels: tuple[str, ...],
    stats: str | None,
    trace: str | None,
    no_cache: bool,
    **choices: Any,
) -> Iterator[Archive]:
    """The open archive. Its counters are written afterwards, also if the read fails."""
    how = ReadOptions(cache_bytes=0 if no_cache else ReadOptions.cache_bytes, **choices)
    location = Location(archive, storage_options)
    reports = [None if name is None else Location(name, storage_options) for name in (stats, trace)]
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
            source = DamagedBackend(
                backend, channels, how.seed or 0, storage_options=storage_options
            )
        pending = AsyncArchive(source, how, trace=requests if trace else None)
        opened = stack.enter_context(Archive(pending))
        try:
            yield opened
        finally:
            rows = [f"{each.round},{each.start},{each.end},{each.outcome}\n" for each in requests]
            _save(reports[0], f"{json.dumps(asdict(opened.stats), indent=2)}\n")
            _save(reports[1], "".join(["round,start,end,outcome\n", *rows]))


def _save(location: Location | None, text: str) -> None:
    if location is not None:
        from storage_ldc.storage.writes import atomic_writer

        with atomic_writer(location, force=True) as out:
            out.write(text.encode())
