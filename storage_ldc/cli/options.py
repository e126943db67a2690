"""Arguments that several commands share, and their parsing."""

import json
import re
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from storage_ldc.errors import InputError

Archive = Annotated[
    str, typer.Argument(metavar="ARCHIVE", help="The archive: a path or an fsspec URL.")
]
Source = Annotated[str, typer.Argument(metavar="SRC", help="The file to read.")]
Destination = Annotated[str, typer.Argument(metavar="DST", help="The file to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
StorageOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--storage-option",
        metavar="KEY=VALUE",
        help="A setting for the back end, such as endpoint_url=http://127.0.0.1:9000. Repeatable.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over this Dask cluster.")
]
Parameters = Annotated[
    str | None,
    typer.Option(
        metavar="TEXT",
        help="The 'parameters' line of `info`, in place of reading them from the blocks.",
    ),
]


class ChannelCommand(TyperCommand):
    """A command whose help ends with the channels, which are loaded only to print it."""

    def reference(self) -> str:
        from storage_ldc.simulation.channels import channel_help

        return channel_help()

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{self.reference()}\n")


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    result = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not key or not equals:  # the text may be a secret, so it is not repeated
            raise InputError(f"{flag} takes KEY=VALUE")
        result[key.strip()] = value
    return result


def storage_options(texts: list[str] | None) -> dict[str, Any]:
    """Values are JSON where they can be, except credentials, which may look like numbers."""
    options: dict[str, Any] = {}
    for key, value in pairs("--storage-option", texts).items():
        try:
            secret = re.search("key|secret|token|pass|user", key)
            options[key] = value if secret else json.loads(value)
        except (ValueError, RecursionError):
            options[key] = {"True": True, "False": False}.get(value, value)
    return options


def amount(flag: str, text: str) -> int:
    """A whole number, or a size such as 64MiB."""
    if re.fullmatch("[0-9]{1,18}", text):
        return int(text)
    from storage_ldc.simulation.channels import parse_size

    try:
        return parse_size(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def byte_range(text: str) -> tuple[int, int | None]:
    """START:END, where either may be left out."""
    start, colon, end = text.partition(":")
    if not colon:
        raise InputError(f"--bytes takes START:END, such as 0:200, not {text!r}")
    left, right = amount("--bytes", start or "0"), amount("--bytes", end) if end else None
    if right is not None and right < left:
        raise InputError(f"--bytes {text} ends before it starts: give START:END, not a length")
    return left, right
