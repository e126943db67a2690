"""The functions that the package exports.

Each takes paths or fsspec URLs. Those that go through a whole file import their machinery when
called, so that reading one record starts quickly.
"""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from storage_ldc.archive.options import ReadKeywords, ReadOptions
from storage_ldc.archive.reader import AsyncArchive
from storage_ldc.archive.sync import Archive
from storage_ldc.codes.outer.base import OuterCode
from storage_ldc.storage.location import Location
from storage_ldc.types import Progress, Range, no_progress

if TYPE_CHECKING:
    from storage_ldc.archive.verify import Report
    from storage_ldc.archive.writer import Encoded
    from storage_ldc.simulation.corrupt import Corruption

Url: TypeAlias = str | os.PathLike[str]
StorageOptions: TypeAlias = Mapping[str, Any] | None


def encode(
    src: Url,
    dst: Url,
    profile: str = "default",
    records: str = "lines",
    storage_options: StorageOptions = None,
    *,
    key: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    newline: str | None = None,
    quotes: bool = True,
    outer: str | OuterCode | None = None,
    settings: Mapping[str, int] | None = None,
    force: bool = False,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> "Encoded":
    """Store the file `src` as the archive `dst`.

    `records` is `lines`, `jsonl`, `csv`, `tsv`, `fixed:N`, `none`, or `auto` to go by the file's
    extension. `key` names the field that `lookup` searches, and the next five override what is
    guessed about a text. `outer` and `settings` change the profile's outer code and its numbers.
    """
    from storage_ldc.archive import writer
    from storage_ldc.archive.profiles import Profile
    from storage_ldc.archive.records import RecordOptions

    return writer.encode(
        Location(src, storage_options),
        Location(dst, storage_options),
        Profile(profile, outer, dict(settings or {})),
        RecordOptions(records, key, encoding, delimiter, header, newline, quotes),
        force=force,
        scheduler=scheduler,
        progress=progress or no_progress,
    )


def open(
    url: Url, storage_options: StorageOptions = None, **options: Unpack[ReadKeywords]
) -> Archive:
    """Open an archive for reading, best in a `with` block."""
    return Archive(open_async(url, storage_options, **options))


def open_async(
    url: Url, storage_options: StorageOptions = None, **options: Unpack[ReadKeywords]
) -> AsyncArchive:
    """Like `open`, for `async with` or `await`."""
    return AsyncArchive(Location(url, storage_options), ReadOptions(**options))


def decode(
    archive: Url,
    dst: Url,
    storage_options: StorageOptions = None,
    *,
    salvage: bool = False,
    force: bool = False,
    parameters: str | None = None,
    outer: OuterCode | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Range]:
    """Write the original file to `dst`, checked against its SHA-256.

    With `salvage`, what is beyond repair is written as zeros, and its ranges are returned.
    """
    from storage_ldc.archive import recovery

    places = Location(archive, storage_options), Location(dst, storage_options)
    options = recovery.JobOptions(scheduler, progress or no_progress, parameters, outer)
    return recovery.decode(*places, options, salvage=salvage, force=force)


def repair(
    archive: Url,
    dst: Url,
    storage_options: StorageOptions = None,
    *,
    force: bool = False,
    parameters: str | None = None,
    outer: OuterCode | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Write to `dst` the archive as it was before any damage, bit for bit."""
    from storage_ldc.archive import recovery

    places = Location(archive, storage_options), Location(dst, storage_options)
    recovery.repair(
        *places,
        recovery.JobOptions(scheduler, progress or no_progress, parameters, outer),
        force=force,
    )


def verify(
    archive: Url,
    storage_options: StorageOptions = None,
    *,
    sample: int | None = None,
    seed: int | None = None,
    parameters: str | None = None,
    outer: OuterCode | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> "Report":
    """Grade every block of an archive, or estimate the grades from `sample` reads."""
    from storage_ldc.archive import recovery
    from storage_ldc.archive.verify import verify as run_verify

    options = recovery.JobOptions(scheduler, progress or no_progress, parameters, outer)
    return run_verify(Location(archive, storage_options), options, sample, seed)


def corrupt(
    src: Url,
    dst: Url,
    channels: Sequence[str],
    storage_options: StorageOptions = None,
    *,
    seed: int = 0,
    log: Url | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> "Corruption":
    """Write a damaged copy of any file through channels such as `slip:rate=1e-3`, in order."""
    from storage_ldc.simulation.corrupt import corrupt as run_corrupt

    return run_corrupt(
        src,
        dst,
        channels,
        seed=seed,
        log=log,
        force=force,
        storage_options=storage_options,
        progress=progress or no_progress,
    )
