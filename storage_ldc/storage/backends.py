"""What a back end must do, and which one serves a location."""

from typing import NamedTuple, Protocol

from storage_ldc.errors import InputError, StorageError
from storage_ldc.storage.location import Location


class Reply(NamedTuple):
    """The answer to one ranged read."""

    data: bytes
    size: int
    """Of the whole object."""
    version: object = None
    """A picklable value that changes when the object does."""
    requests: int = 1
    """More than one if the answer took a redirect or a look-up."""


class TransientError(StorageError):
    """A request failed in a way that is worth a retry. The message is the bare reason."""


class Backend(Protocol):
    """One stored object. Retries, counting and checks for changes are the caller's job.

    A back end whose `fetch` never suspends may set `immediate = True`, which spares it the tasks
    that run requests side by side.
    """

    @property
    def name(self) -> str:
        """What messages call the object; free of credentials."""

    async def fetch(self, start: int, end: int) -> Reply:
        """Make one attempt to read a non-empty range, clipped at the end of the object."""

    async def close(self) -> None:
        """Release files and connections."""


def open_backend(location: Location) -> Backend:
    """The back end for a location. No I/O happens until its first `fetch`."""
    # Imported on demand: a local read should not wait for fsspec, aiohttp and botocore to load.
    match location.protocol:
        case "-":
            raise InputError("standard input cannot be read at an offset: save it to a file first")
        case "file":
            from storage_ldc.storage.local import LocalBackend

            return LocalBackend(location)
        case "memory":
            from storage_ldc.storage.memory import MemoryBackend

            return MemoryBackend(location)
        case "http" | "https":
            from storage_ldc.storage.http import HttpBackend

            return HttpBackend(location)
        case "s3":
            from storage_ldc.storage.s3 import S3Backend

            return S3Backend(location)
        case _:
            from storage_ldc.storage.generic import GenericBackend

            return GenericBackend(location)


def changed(name: str) -> StorageError:
    return StorageError(f"{name} changed while it was being read: try again once it is at rest")
