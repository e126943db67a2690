"""Units and labels that the plots share."""

import textwrap
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.figure import Figure

_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)


def byte_unit(largest: float) -> tuple[int, str]:
    """The unit in which to show amounts up to `largest`, and its name."""
    power = min(max(int(largest).bit_length() - 1, 0) // 10, len(_UNITS) - 1)
    return 1024**power, _UNITS[power]


def in_bytes(count: float) -> str:
    scale, unit = byte_unit(count)
    return "1 byte" if count == 1 else f"{count / scale:.4g} {unit}"


def wrapped(text: str, width: int) -> str:
    """Text from the user's file, made fit to print in up to three lines."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(text, width, max_lines=3, break_on_hyphens=False)


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Below the axes, where it hides nothing; the figure grows to make room."""
    labels = [wrapped(label, 100) for _, label in entries]
    columns = min(max(100 // (max(map(len, labels)) + 8), 1), len(labels))
    figure.set_figheight(figure.get_figheight() + 0.22 * (len(labels) // columns))
    figure.legend([each for each, _ in entries], labels, loc="outside lower center", ncols=columns)
