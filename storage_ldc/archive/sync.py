"""An open archive, for code that does not use asyncio."""

import asyncio
import weakref
from collections.abc import Iterable
from typing import Any, Self

from storage_ldc.archive.reader import AsyncArchive
from storage_ldc.storage.loop import run
from storage_ldc.types import Bytes


async def _open(archive: AsyncArchive) -> asyncio.AbstractEventLoop:
    await archive
    return asyncio.get_running_loop()


def _close_soon(loop: asyncio.AbstractEventLoop, archive: AsyncArchive) -> None:
    """The collector may run on any thread, that of the loop too, so this must not wait."""
    asyncio.run_coroutine_threadsafe(archive.close(), loop)


class Archive:
    """Reads parts of an archive, from any number of threads. Get one from `open`."""

    def __init__(self, archive: AsyncArchive) -> None:
        self._archive = archive
        self._forgotten = weakref.finalize(self, _close_soon, run(_open(archive)), archive)
        self._forgotten.atexit = False
        self.size = archive.size
        """The bytes in the original file."""
        self.record_count = archive.record_count
        self.stats = archive.stats

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._forgotten.detach()
        run(self._archive.close())

    def read(self, offset: int, length: int) -> bytes:
        """`length` bytes of the original from `offset` on; fewer only at the end of the file."""
        return run(self._archive.read(offset, length))

    def read_many(self, places: Iterable[tuple[int, int]]) -> list[bytes]:
        """`read` for each pair of offset and length, fetched concurrently."""
        return run(self._archive.read_many(list(places)))

    def record(self, number: int) -> bytes:
        """The exact bytes of a record, line ending included. Records count from 0."""
        return run(self._archive.record(number))

    def records(self, numbers: Iterable[int]) -> list[bytes]:
        """These records, fetched concurrently."""
        return run(self._archive.records(list(numbers)))

    def lookup(self, key: str) -> bytes:
        """The record with this key; `KeyError` if there is none."""
        return run(self._archive.lookup(key))

    def to_json(self, record: bytes) -> str:
        """A record of this `csv` or `jsonl` archive as one JSON value."""
        return run(self._archive.to_json(record))

    def correct(self, start: int, end: int) -> bytes:
        """Bytes start:end of the blob as it was before any damage."""
        return run(self._archive.correct(start, end))

    def correct_bits(self, start: int, end: int) -> Bytes:
        """Bits start:end of the blob as it was before any damage, as an array of 0 and 1."""
        return run(self._archive.correct_bits(start, end))

    def info(self) -> dict[str, Any]:
        """The archive's sizes, codes and promises, as `storage-ldc info --json` prints them."""
        return run(self._archive.info())
