"""Whole-file jobs, timed as whole processes."""

import filecmp
import random
import shutil
from pathlib import Path

import storage_ldc
from scripts.benchmarks.common import (
    LDC,
    MIB,
    Command,
    at_least,
    at_most,
    in_turns,
    job,
    par2,
    remove,
    report,
    run,
    write_text,
)


def _cut(file: Path) -> str:
    """5% in whole bytes, since par2 cannot repair a cut that shifts the bits."""
    size = file.stat().st_size
    return f"cut:at={size * 3 // 10},len={size // 20}"


def first_run(folder: Path) -> None:
    """the demo with nothing compiled, and again"""
    first, second = (run(LDC, "demo", NUMBA_CACHE_DIR=str(folder)) for _ in range(2))
    at_most("compiling", first.seconds - second.seconds, 30, " s")
    report("the demo, once compiled", second)
    junk = folder / "junk"
    for name, part in (("zeros", bytes(MIB)), ("random bytes", random.randbytes(MIB))):
        with junk.open("wb") as file:
            file.writelines([part] * 1024)
        refusal = [run(LDC, "decode", junk, folder / "out", check=False) for _ in range(2)][1]
        report(f"refusing 1 GiB of {name}", refusal, "exit 2", refusal.status == 2)


def against_par2(folder: Path) -> None:
    """512 MiB of text beside par2 -r30; medians of 5, in turns"""
    size, source = 512 * MIB, write_text(folder / "source.txt", 512 * MIB)
    archive, copy, parity = (folder / name for name in ("a.ldc", "copy", "copy.par2"))
    shutil.copy(source, copy)
    bare, ours, theirs = in_turns(
        job("encode", source, archive, "--records", "none"),
        job("encode", source, archive),
        ((par2(), "c", "-q", "-r30", parity, copy), lambda: remove(*folder.glob("*.par2"))),
    )
    report("par2 c -r30", f"{theirs}, {size / theirs.seconds / 1e6:.0f} MB/s")
    for name, timed in {"encode": bare, "encode with a line index": ours}.items():
        report(name, f"{timed}, {size / timed.seconds / 1e6:.0f} MB/s")
        at_least(f"{name}, times as fast as par2", theirs.seconds / timed.seconds, 2)

    def decode(name: str, channel: str) -> Command:
        run(LDC, "corrupt", archive, folder / name, "--channel", channel)
        return job("decode", folder / name, folder / f"{name}.out")

    def cut_the_copy() -> None:
        remove(copy.with_name("copy.1"))
        run(LDC, "corrupt", source, copy, "--channel", _cut(source), "--force")

    ours, theirs = in_turns(
        decode("cut", _cut(archive)), ((par2(), "r", "-q", parity), cut_the_copy)
    )
    report("decode after a 5% cut", ours)
    report("par2 r after a 5% cut", theirs)
    at_least("decode, times as fast as par2", theirs.seconds / ours.seconds, 1)
    limits = {"1e-4": 4, "1e-3": 15}
    decodes = (decode(rate, f"slip:rate={rate}") for rate in limits)
    clean, *slipped = in_turns(decode("clean", "none"), *decodes)
    report("decode, clean", clean)
    for (rate, limit), timed in zip(limits.items(), slipped, strict=True):
        report(f"decode, slips at {rate}", timed)
        at_most(f"slips at {rate}, times the clean decode", timed.seconds / clean.seconds, limit)
    assert all(filecmp.cmp(out, source, shallow=False) for out in [copy, *folder.glob("*.out")])


def scale(folder: Path) -> None:
    """256 MiB and ten times that, with a 2% cut and slips at 1e-4; medians of 3, in turns"""
    sources = [write_text(folder / f"{size}.txt", size * MIB) for size in (256, 2560)]
    channels = ["--channel", "cut:at=30%,len=2%", "--channel", "slip:rate=1e-4"]
    inputs = sources
    for name, flags in {"encode": [], "corrupt": channels, "decode": []}.items():
        outputs = [source.with_suffix(f".{name}") for source in sources]
        jobs = (job(name, *pair, *flags) for pair in zip(inputs, outputs, strict=True))
        small, large = in_turns(*jobs, times=3)
        report(name, f"{small}; then {large}")
        at_most(f"{name}, times the time", large.seconds / small.seconds, 11)
        at_most(f"{name}, peak memory", max(small.peak_mib, large.peak_mib), 600, " MiB")
        inputs = outputs
    assert all(filecmp.cmp(*pair, shallow=False) for pair in zip(sources, inputs, strict=True))


def keys(folder: Path) -> None:
    """a CSV of 5 million records with a key"""
    count, table, archive = 5_000_000, folder / "table.csv", folder / "table.ldc"

    def row(number: int) -> str:
        return f"user-{number * 7919 % 10_000_019},{number},some text in the row\n"

    with table.open("w") as file:
        file.write("id,number,note\n")
        file.writelines(map(row, range(count)))
    (encoding,) = in_turns(job("encode", table, archive, "--key", "id"), times=3)
    report("encode", encoding)
    at_most("peak memory", encoding.peak_mib, 600, " MiB")
    most = 0
    with storage_ldc.open(archive, cache_bytes=0) as opened:
        for expected in map(row, random.Random(0).sample(range(count), 2000)):
            before = opened.stats.requests
            assert opened.lookup(expected.split(",")[0]) == expected.encode()
            most = max(most, opened.stats.requests - before)
    at_most("most requests for one of 2,000 keys", most, 3)
