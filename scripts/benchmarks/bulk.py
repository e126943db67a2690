"""Whole-file jobs, timed as whole processes."""

import filecmp
import random
import shutil
from functools import partial
from pathlib import Path

import storage_ldc
from scripts.benchmarks.common import (
    LDC,
    MIB,
    Run,
    at_least,
    at_most,
    par2,
    remove,
    report,
    run,
    typical,
    write_text,
)

CUT = "cut:at=30%,len=5%"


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


def _decode(archive: Path, original: Path, *channel: str) -> Run:
    out, blob = archive.with_name("decoded"), archive.with_name("damaged") if channel else archive
    if channel:
        run(LDC, "corrupt", archive, blob, "--channel", *channel, "--force")
    timed = typical(LDC, "decode", blob, out, before=partial(remove, out))
    assert filecmp.cmp(out, original, shallow=False)
    return timed


def against_par2(folder: Path) -> None:
    """512 MiB of text, line index included, beside par2 -r30"""
    size, archive = 512 * MIB, folder / "a.ldc"
    source = write_text(folder / "source.txt", size)
    ours = typical(LDC, "encode", source, archive, before=partial(remove, archive))
    copy, parity = folder / "copy", folder / "copy.par2"
    shutil.copy(source, copy)
    theirs = typical(
        par2(), "c", "-q", "-r30", parity, copy, before=lambda: remove(*folder.glob("*.par2"))
    )
    report("encode", f"{ours}, {size / ours.seconds / 1e6:.0f} MB/s")
    report("par2 c -r30", f"{theirs}, {size / theirs.seconds / 1e6:.0f} MB/s")
    at_least("encode, times as fast as par2", theirs.seconds / ours.seconds, 2)

    def cut_the_copy() -> None:
        remove(copy.with_name("copy.1"))
        run(LDC, "corrupt", source, copy, "--channel", CUT, "--force")

    ours = _decode(archive, source, CUT)
    theirs = typical(par2(), "r", "-q", parity, before=cut_the_copy)
    assert filecmp.cmp(copy, source, shallow=False)
    report("decode after a 5% cut", ours)
    report("par2 r after a 5% cut", theirs)
    at_least("decode, times as fast as par2", theirs.seconds / ours.seconds, 1)
    clean = _decode(archive, source)
    report("decode, clean", clean)
    for rate, limit in (("1e-4", 4), ("1e-3", 15)):
        slipped = _decode(archive, source, f"slip:rate={rate}")
        report(f"decode, slips at {rate}", slipped)
        at_most(f"slips at {rate}, times the clean decode", slipped.seconds / clean.seconds, limit)
    report("verify, clean", typical(LDC, "verify", archive))


def scale(folder: Path) -> None:
    """256 MiB and ten times that, with a 2% cut and slips at 1e-4"""
    source, archive, damaged, out = (folder / name for name in ("s.txt", "a", "b", "out"))
    channels = ["--channel", "cut:at=30%,len=2%", "--channel", "slip:rate=1e-4"]
    jobs = {"encode": (source, archive), "corrupt": (archive, damaged), "decode": (damaged, out)}
    results: dict[str, list[Run]] = {job: [] for job in jobs}
    for size in (256 * MIB, 2560 * MIB):
        write_text(source, size)
        for job, (src, dst) in jobs.items():
            extra = channels if job == "corrupt" else []
            results[job].append(typical(LDC, job, src, dst, *extra, before=partial(remove, dst)))
        assert filecmp.cmp(out, source, shallow=False)
    for job, (small, large) in results.items():
        report(job, f"{small}; then {large}")
        at_most(f"{job}, times the time", large.seconds / small.seconds, 11)
        at_most(f"{job}, peak memory", max(small.peak_mib, large.peak_mib), 600, " MiB")


def keys(folder: Path) -> None:
    """a CSV of 5 million records with a key"""
    count, table, archive = 5_000_000, folder / "table.csv", folder / "table.ldc"

    def row(number: int) -> str:
        return f"user-{number * 7919 % 10_000_019},{number},some text in the row\n"

    with table.open("w") as file:
        file.write("id,number,note\n")
        file.writelines(map(row, range(count)))
    encoding = typical(
        LDC, "encode", table, archive, "--key", "id", before=partial(remove, archive)
    )
    report("encode", encoding)
    at_most("peak memory", encoding.peak_mib, 600, " MiB")
    most = 0
    with storage_ldc.open(archive, cache_bytes=0) as opened:
        for expected in map(row, random.Random(0).sample(range(count), 2000)):
            before = opened.stats.requests
            assert opened.lookup(expected.split(",")[0]) == expected.encode()
            most = max(most, opened.stats.requests - before)
    at_most("most requests for one of 2,000 keys", most, 3)
