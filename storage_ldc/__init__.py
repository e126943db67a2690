"""Archives that survive bit insertions and deletions and are read one record at a time.

The names below are the whole public interface. Every submodule is private and may change.
"""

from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from storage_ldc.api import corrupt, decode, encode, open, open_async, repair, verify
    from storage_ldc.archive.reader import AsyncArchive
    from storage_ldc.archive.sync import Archive
    from storage_ldc.codes.outer.base import OuterCode
else:
    # Loaded on first use, so that the command line can set the process up before numpy starts.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'storage_ldc' has no attribute {name!r}")
        from storage_ldc import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
