"""Plots along a blob: where one read went, and where the damage lies."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from storage_ldc.simulation.plots import axes as look
from storage_ldc.simulation.plots.table import Table
from storage_ldc.types import Floats

# A map is drawn in at most this many steps, about one for each two pixels.
_STEPS = 500
_MANY_REQUESTS = 2000


def trace(figure: Figure, table: Table) -> None:
    """Each request as its range of offsets, on the line of its round."""
    parts = [
        [
            *(batch.numbers(name, whole=True) for name in ("round", "start", "end")),
            np.array([outcome.lower() == "ok" for outcome in batch.texts("outcome")]),
        ]
        for batch in table.batches()
    ]
    rounds, starts, ends, ok = np.hstack(parts)
    scale, unit = look.byte_unit(ends.max())
    axes, many = figure.subplots(), len(rounds) > _MANY_REQUESTS
    entries: list[tuple[Artist, str]] = []
    for at, colour, marker, label in (
        (ok == 1, look.BLUE, "|", "answered"),
        (ok == 0, look.RED, "x", "failed or cancelled"),
    ):
        if at.any():
            left, right = starts[at] / scale, ends[at] / scale
            # A range may be far thinner than a pixel, so each also gets a mark.
            wide = right - left > ends.max() / scale / (4 * _STEPS)
            axes.hlines(rounds[at][wide], left[wide], right[wide], colour, lw=4, rasterized=many)
            (marks,) = axes.plot(
                (left + right) / 2, rounds[at], marker, color=colour, ms=8, rasterized=many
            )
            entries.append((marks, f"{label} ({at.sum():,})"))
    asked = look.in_bytes(max((ends - starts).sum(), 0))
    axes.set(
        title=f"{len(rounds):,} requests for {asked} in {rounds.max():,.0f} rounds, with opening",
        xlabel=f"offset in the stored blob ({unit})",
        ylabel="round (each waits for the one before)",
        ylim=(rounds.max() + 0.7, rounds.min() - 0.7),
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    look.legend(figure, entries)


def damage_map(figure: Figure, table: Table) -> None:
    """Edits, drift and the state of the blocks along the undamaged blob."""
    offsets, drifts, edits, *flags = _blocks(table)
    firsts = np.unique(np.arange(_STEPS) * len(offsets) // _STEPS)
    counts = np.diff(firsts, append=len(offsets))
    end = offsets[-1] + (offsets[-1] - offsets[-2] if len(offsets) > 1 else 1)
    scale, unit = look.byte_unit(end)
    edges = np.append(offsets[firsts], end) / scale

    def means(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, firsts) / counts)

    figure.set_figheight(7)
    top, middle, bottom = figure.subplots(3, sharex=True)
    worst = top.stairs(np.maximum.reduceat(edits, firsts), edges, fill=True, color="0.8")
    usual = top.stairs(means(edits), edges, color="0.1")
    top.set_yscale("symlog", linthresh=1, linscale=0.4)
    top.yaxis.set_major_formatter("{x:,.0f}")
    top.set(ylabel="edits in a block (bits)", ylim=(0, 2 * max(edits.max(), 5)))
    top.set_title(f"{len(offsets):,} blocks, up to {counts.max():,} in each step")
    entries: list[tuple[Artist, str]] = [(usual, "mean edits"), (worst, "most edits")]

    drift_scale, drift_unit = look.byte_unit(np.abs(drifts).max())
    middle.stairs(means(drifts) / drift_scale, edges, baseline=None, color="0.1")
    middle.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    middle.set_ylabel(f"displacement ({drift_unit})")

    gamma_good, locally_good, decoded = flags
    for good, colour, filled, label in (
        (locally_good, look.SKY, True, "not locally good"),
        (gamma_good, look.ORANGE, True, "not gamma-good"),
        (decoded, "#8B0000", False, "not decoded"),
    ):
        steps = bottom.stairs(100 * (1 - means(good)), edges, color=colour, fill=filled)
        entries.append((steps, f"{label} ({1 - good.mean():.2%})"))
    bottom.set(
        xlabel=f"offset in the undamaged blob ({unit})", ylabel="bad blocks (%)", ylim=(-3, 103)
    )
    look.legend(figure, entries)


def _blocks(table: Table) -> Floats:
    """Shape (6, blocks), in the order of the offsets: offset, drift, edits and three flags."""
    blocks = np.hstack(
        [
            [
                offsets := batch.numbers("offset_bytes", whole=True),
                batch.numbers("received_offset_bytes", whole=True) - offsets,
                batch.numbers("edits", whole=True),
                *(
                    batch.numbers(n, 1, whole=True)
                    for n in ("gamma_good", "locally_good", "decoded")
                ),
            ]
            for batch in table.batches()
        ]
    )
    in_order = (np.diff(blocks[0]) >= 0).all()
    return blocks if in_order else blocks[:, blocks[0].argsort()]
