"""The commands that describe an archive: info and verify."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

import storage_ldc
from storage_ldc.cli import options
from storage_ldc.cli.console import progress_bars, show, show_json, size
from storage_ldc.types import Range

if TYPE_CHECKING:
    from storage_ldc.archive.verify import Report

_VERIFY_STATUS = {"intact": 0, "unrecoverable": 1, "repairable": 4}
_SHOWN_RANGES = 5


@click.command()
@click.argument("archive")
@options.as_json
@options.parameters
@options.storage_options
def info(archive: str, as_json: bool, **how: Any) -> None:
    """Show an archive's sizes, its codes and their promises."""
    with storage_ldc.open(archive, **how) as opened:
        facts = opened.info()
    if as_json:
        show_json(facts)
    else:
        show(*(f"{name:<12}{text}" for name, text in _info_rows(facts)))


def _info_rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def listed(values: dict[str, Any], *left_out: str) -> str:
        kept = {k: v for k, v in values.items() if k not in left_out and v is not None}
        return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in kept.items())

    records, inner, outer = facts["records"], facts["inner"], facts["outer"]
    survives, paper = facts["survives"], facts["paper"]
    yield "profile", f"{facts['profile']} (format {facts['format']}, identity {facts['identity']})"
    yield "file", f"{size(facts['size'])}, {facts['record_count']:,} records"
    yield "records", listed(records)
    yield "blob", f"{size(facts['expected_blob_size'])} at rate {facts['rate']:.3f}"
    if change := facts["blob_size"] - facts["expected_blob_size"]:
        yield "", f"now {abs(change):,} bytes {'longer' if change > 0 else 'shorter'} than written"
    yield "blocks", f"{facts['blocks']:,} of {facts['block_bytes']:,} bytes, spans {facts['spans']}"
    yield "outer code", f"{outer['code']}: {listed(outer, 'code')}"
    proven = f", always corrects {inner['guaranteed_edits']} edits" * (
        inner["guaranteed_edits"] > 0
    )
    yield "inner code", f"{inner['code']}: rate {inner['rate']:.3f}{proven}"
    yield "survives", f"about {size(survives['typical_stretch_bytes'])} lost at once in each span"
    yield "", f"(guaranteed: {size(survives['any_stretch_bytes'])})"
    yield "on purpose", f"any {survives['any_lost_blocks']:,} lost blocks are safe"
    if inner["checksums"]:
        yield "", "that is a fixed number, not a fixed fraction of the blob"
        yield "", "checksums stop accidents, not forgers"
    yield "", f"--decoder smooth outvotes any {survives['any_forged_blocks']:,} forged blocks"
    yield (
        "paper",
        ", ".join(
            f"{name} {paper[name]:.3g}"
            for name in ("tau", "alpha", "beta", "delta_in", "delta_out")
        ),
    )
    for each in paper["constraints"]:
        verdict = "holds" if each["holds"] else "fails"
        sides = f"[{each['left']:.3g}, {each['right']:.3g}]"
        yield "", f"({each['number']}) {verdict}: {each['name']}  {sides}"
    if paper["proven_delta"] is None:
        yield "", "no proven delta: the codes guarantee no radius"
    else:
        yield (
            "",
            (
                f"proven delta {paper['proven_delta']:.2g}, at the paper's own alpha of "
                f"{paper['paper_alpha']:.2g}"
            ),
        )
    yield "parameters", facts["parameters"]


@click.command()
@click.argument("archive")
@options.as_json
@click.option("--sample", metavar="N", type=int, help="Estimate from N reads at random places.")
@click.option("--seed", metavar="N", type=int, help="Fixes the places of --sample.")
@options.parameters
@options.scheduler
@options.storage_options
def verify(as_json: bool, **arguments: Any) -> int:
    """Report intact, corrected and lost blocks, and the margin.

    Exit status: 0 intact, 4 damaged but repairable, 1 beyond repair.
    """
    with progress_bars() as progress:
        report = storage_ldc.verify(**arguments, progress=progress)
    if as_json:
        show_json(asdict(report))
    else:
        show(*(f"{name:<12}{text}" for name, text in _report_rows(report)))
    return _VERIFY_STATUS[report.status]


def _report_rows(report: "Report") -> Iterator[tuple[str, str]]:
    estimated = f" (estimated from {report.samples:,} reads)" if report.samples else ""
    yield "status", report.status + estimated
    yield "blob", f"{report.blob_size:,} bytes, written as {report.expected_blob_size:,}"
    yield "intact", f"{report.intact:,} of {report.blocks:,} blocks"
    yield "corrected", f"{report.corrected:,}{_where(report.corrected_ranges)}"
    if report.lost_interval:
        yield "lost", "{:,} (95% interval {:,} to {:,})".format(report.lost, *report.lost_interval)
    else:
        yield "lost", f"{report.lost:,}{_where(report.lost_ranges)}"
    if report.outvoted:
        yield "forged", f"{report.outvoted:,} blocks decoded to wrong data and were outvoted"
    if report.unreadable_ranges:
        yield "unreadable", f"the storage failed{_where(report.unreadable_ranges)}"
    if report.missing_ranges:
        yield "missing", f"from the file{_where(report.missing_ranges)}"
    if report.status == "unrecoverable":
        yield "next", "`storage-ldc decode --salvage` saves what is left"
        return
    yield "margin", f"about {size(report.margin_bytes)} more can be lost at once"
    if not report.samples:
        yield "", f"{report.guaranteed_margin_blocks:,} more blocks for certain, whichever they are"
        yield "", f"the worst codeword has lost {report.worst_codeword_lost:,} blocks"
    if report.samples and report.lost and not report.margin_bytes:
        yield "next", "this may be beyond repair: run `storage-ldc verify` without --sample"
    elif report.status == "repairable":
        yield "next", "`storage-ldc repair` writes an undamaged copy"


def _where(ranges: list[Range]) -> str:
    shown = " ".join(f"{start}:{end}" for start, end in ranges[:_SHOWN_RANGES])
    return f", at bytes {shown}{' ...' * (len(ranges) > _SHOWN_RANGES)}" if ranges else ""
