"""Archives that survive bit insertions and deletions and are read one record at a time.

The names below are the whole public interface. Every submodule is private and may change.
"""

from storage_ldc.api import corrupt, decode, encode, open, open_async, repair, verify
from storage_ldc.archive.reader import AsyncArchive
from storage_ldc.archive.sync import Archive
from storage_ldc.codes.outer.base import OuterCode
from storage_ldc.errors import Error, InputError, StorageError, UnrecoverableError

__all__ = [
    "Archive",
    "AsyncArchive",
    "Error",
    "InputError",
    "OuterCode",
    "StorageError",
    "UnrecoverableError",
    "corrupt",
    "decode",
    "encode",
    "open",
    "open_async",
    "repair",
    "verify",
]
