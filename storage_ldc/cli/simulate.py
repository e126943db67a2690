"""The commands that run experiments and draw them: simulate and plot."""

from typing import Annotated, Any

import typer

from storage_ldc.archive.options import ReadOptions
from storage_ldc.cli import options
from storage_ldc.cli.console import progress_bars, say, show
from storage_ldc.cli.reading import SampleFactor, ScanLimit
from storage_ldc.errors import InputError


class SimulateCommand(options.ChannelCommand):
    """Its help goes on to the storage models."""

    def reference(self) -> str:
        from storage_ldc.simulation.network import model_help

        return f"{super().reference()}\n\n{model_help()}"


def _list(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="LIST", help=help)


_Texts = list[str] | None


def simulate(
    out: Annotated[
        str,
        typer.Option(
            metavar="FILE.csv", help="One row for each point. An unfinished file is continued."
        ),
    ],
    archive: Annotated[
        str | None,
        typer.Argument(
            metavar="[ARCHIVE]", help="Your own undamaged archive, in place of --size; only read."
        ),
    ] = None,
    sizes: Annotated[_Texts, _list("--size", "Sizes of virtual files, such as 1MiB,1TiB.")] = None,
    channels: Annotated[
        _Texts,
        typer.Option(
            "--channel",
            metavar="SPEC",
            help="The damage, as listed below; slip:rate=1e-4/1e-3 sweeps two values. Several "
            "apply in order.",
        ),
    ] = None,
    reads: Annotated[
        int, typer.Option(metavar="N", help="Reads for each point, at random places.")
    ] = 200,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same rows.")] = 0,
    damages: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Spread the reads over this many draws of the damage. [default: one for each "
            "read; 10 for a warm cache and for download]",
        ),
    ] = None,
    profiles: Annotated[_Texts, _list("--profile", "Of default, compact, harsh, paper.")] = None,
    outers: Annotated[
        _Texts,
        _list("--outer", "Of lifted, reed-muller, hadamard, stripes. [default: the profile's]"),
    ] = None,
    settings: Annotated[
        _Texts,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="One of the codes' numbers, as for `encode`."
        ),
    ] = None,
    locators: Annotated[
        _Texts, _list("--locator", "Of guided, noisy. [default: the profile's]")
    ] = None,
    decoders: Annotated[
        _Texts, _list("--decoder", "Of direct, smooth. [default: the profile's]")
    ] = None,
    windows: Annotated[
        _Texts, _list("--window", "What guided reads to find a block. [default: two blocks]")
    ] = None,
    caches: Annotated[
        _Texts,
        _list(
            "--cache",
            "Of cold (a new reader for each read; the default), warm (one for each damage) and "
            "none (cold, and each oracle query is a request).",
        ),
    ] = None,
    lengths: Annotated[_Texts, _list("--read-length", "Bytes in a read. [default: 200]")] = None,
    read_at: Annotated[
        str | None,
        typer.Option(
            metavar="OFFSET", help="Read here each time, as at an adversary's target byte."
        ),
    ] = None,
    storages: Annotated[
        _Texts,
        typer.Option(
            "--storage",
            metavar="MODEL",
            help="The storage model, as listed below. Repeat it to sweep. [default: object-store]",
        ),
    ] = None,
    baselines: Annotated[
        _Texts,
        _list(
            "--baseline",
            "More rows: plain (the file, with an offset index), download (fetch and decode the "
            "whole blob), stripes (Reed-Solomon at fixed offsets).",
        ),
    ] = None,
    scan_limit: ScanLimit = str(ReadOptions.scan_bytes),
    sample_factor: SampleFactor = 1.0,
    give_up: Annotated[
        str,
        typer.Option(
            metavar="SIZE",
            help="Stop a point early once its failed reads, three or more, have fetched this much.",
        ),
    ] = "128MiB",
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. [default: one for each core, up to 8]"),
    ] = None,
    scheduler: options.Scheduler = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, and replace the output if it exists.")
    ] = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Measure reads under damage: success, requests, time and cost.

    The real decoder runs on a virtual archive, or on yours, through simulated damage and storage.
    Each LIST is separated by commas, and every combination is a point, up to 10,000 of them.
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes: leave it out with --scheduler")
    from storage_ldc.cli.summary import summary
    from storage_ldc.simulation.sweep import Sweep, run_sweep

    sweep = Sweep(
        sizes=_amounts("--size", sizes),
        archive=archive,
        channels=channels or (),
        profiles=_items("--profile", profiles),
        outers=_items("--outer", outers),
        settings={
            key: options.amount(f"--set {key}", value)
            for key, value in options.pairs("--set", settings).items()
        },
        locators=_items("--locator", locators),
        decoders=_items("--decoder", decoders),
        windows=_amounts("--window", windows),
        caches=_items("--cache", caches) or Sweep.caches,
        read_lengths=_amounts("--read-length", lengths) or Sweep.read_lengths,
        read_at=None if read_at is None else options.amount("--read-at", read_at),
        storages=storages or Sweep.storages,
        baselines=_items("--baseline", baselines),
        reads=reads,
        damages=damages,
        seed=seed,
        scan_bytes=options.amount("--scan-limit", scan_limit),
        sample_factor=sample_factor,
        give_up_bytes=options.amount("--give-up", give_up),
        storage_options=options.storage_options(storage_option),
    )
    with progress_bars() as progress:
        rows = run_sweep(
            sweep, out, workers=workers, scheduler=scheduler, force=force, progress=progress
        )
    for line in summary(rows):
        (say if out in ("-", "/dev/stdout") else show)(line)


def plot(
    table: Annotated[
        str,
        typer.Argument(metavar="FILE.csv", help="From `simulate`, `get --trace` or `analyze`."),
    ],
    out: Annotated[str, typer.Option(metavar="FILE.png", help="The picture: .png, .svg or .pdf.")],
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="success (against noise), requests (against size), trace or damage. "
            "[default: by the file's columns]",
        ),
    ] = None,
    force: options.Force = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Draw a sweep, the trace of a read, or a damage map."""
    from storage_ldc.simulation.plots import plot as draw

    settings = options.storage_options(storage_option)
    draw(table, out, kind=kind, force=force, storage_options=settings)


def _items(flag: str, texts: _Texts) -> list[str]:
    items = [item.strip() for text in texts or () for item in text.split(",")]
    if not all(items):
        raise InputError(f"{flag} has an empty item: separate its values with single commas")
    return items


def _amounts(flag: str, texts: _Texts) -> list[int]:
    return [options.amount(flag, item) for item in _items(flag, texts)]
