"""What can go wrong, sorted by whose move it is. Each class carries its exit status."""


class Error(Exception):
    """Base of every error this package raises on purpose."""

    exit_status = 2


class UnrecoverableError(Error):
    """The damage is beyond the code's reach."""

    exit_status = 1


class InputError(Error, ValueError):
    """An argument or an input file is wrong."""


class StorageError(Error, OSError):
    """The back end failed. This says nothing about the state of the data."""

    exit_status = 3


class NotFoundError(InputError, FileNotFoundError):
    """The object does not exist."""


class ExistsError(InputError, FileExistsError):
    """The destination exists and may not be replaced."""


class OutOfRangeError(InputError, IndexError):
    """A record number or a range lies outside the archive."""


class MissingKeyError(Error, KeyError):
    """No record has the key."""

    def __str__(self) -> str:
        # KeyError would print the message in quotes.
        return str(self.args[0])


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the '{extra}' extra: run pip install '.[{extra}]' in the storage-ldc "
        "checkout"
    )
