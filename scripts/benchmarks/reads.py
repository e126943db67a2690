"""Local reads: their requests and their time."""

import asyncio
import csv
import random
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import s3fs

import storage_ldc
from scripts.benchmarks.common import LDC, at_least, at_most, library_source, report, run
from storage_ldc.simulation.corrupt import corrupt
from tests.servers import S3Store, rclone_server

LENGTH = 200
CONCURRENCY = 32


def _archive(folder: Path, profile: str = "default", size: int | None = None) -> Path:
    (folder / "source.txt").write_bytes(library_source()[:size])
    storage_ldc.encode(folder / "source.txt", folder / "a.ldc", profile, force=True)
    return folder / "a.ldc"


def _damaged(archive: Path, channel: str) -> Path:
    corrupt(archive, archive.with_name("b.ldc"), [channel], force=True)
    return archive.with_name("b.ldc")


def _places(count: int, seed: int = 0) -> list[int]:
    return random.Random(seed).sample(range(len(library_source()) - LENGTH), count)


def _costs(path: Path, places: list[int], lines: list[bytes] | None = None) -> np.ndarray:
    """Requests, bytes, rounds and seconds of each read or record, a row each, with no cache."""
    data, rows = library_source(), []
    with storage_ldc.open(path, cache_bytes=0, seed=0) as archive:

        def counters() -> np.ndarray:
            stats = archive.stats
            return np.array([stats.requests, stats.bytes_read, stats.rounds, time.perf_counter()])

        for at in places:
            before = counters()
            got = archive.record(at) if lines else archive.read(at, LENGTH)
            rows.append(counters() - before)
            assert got == (lines[at] if lines else data[at : at + LENGTH])
    return np.array(rows)


def requests(folder: Path) -> None:
    """the default profile on 16 MiB, 10,000 reads of 200 bytes, cache off; all are checked"""
    at_most("blob over file, 100 KB", _archive(folder, size=100_000).stat().st_size / 100_000, 2.5)
    at_most("blob of a 1 KiB file", _archive(folder, size=1024).stat().st_size / 1024, 16, " KiB")
    clean, lines = _archive(folder), library_source().splitlines(keepends=True)
    places, numbers = _places(10_000), random.Random(0).sample(range(len(lines)), 10_000)
    at_least("rate", len(library_source()) / clean.stat().st_size, 0.58)
    with storage_ldc.open(clean) as archive:
        at_most("requests to open", archive.stats.requests, 2)
    most = _costs(clean, places).max(axis=0)
    at_most("clean, most requests for a read", most[0], 1)
    at_most("clean, most bytes for a read", most[1] / 1024, 8, " KiB")
    at_most("clean, most requests for a record", _costs(clean, numbers, lines)[:, 0].max(), 2)
    slipped = _damaged(clean, "slip:rate=1e-3")
    at_most("slips at 1e-3, requests a read", _costs(slipped, places)[:, 0].mean(), 1.5)
    at_most("slips at 1e-3, requests a record", _costs(slipped, numbers, lines)[:, 0].mean(), 3)
    cut = _damaged(clean, f"cut:at=30%,len={8 * clean.stat().st_size // 20 | 1}bits")
    at_most("5% cut, requests a read", _costs(cut, places)[:, 0].mean(), 5)
    cold = np.concatenate([_costs(cut, [at]) for at in places[:1000]])
    at_most("5% cut, requests a read, each just opened", cold[:, 0].mean(), 5)
    lost = np.median(cold[cold[:, 0] > 20], axis=0)
    at_most("a lost block, just opened, median requests", lost[0], 64)
    at_most("a lost block, just opened, median rounds", lost[2], 8)


def profiles(folder: Path) -> None:
    """compact and harsh on 16 MiB, 10,000 reads of 200 bytes, cache off; all are checked"""
    places, size = _places(10_000), len(library_source())
    usual = _costs(_damaged(_archive(folder), "slip:rate=1e-3"), places)[1:, 3].mean()
    report("default, slips at 1e-3, time a read", f"{usual * 1e3:.2f} ms")
    compact = _archive(folder, "compact")
    at_least("compact, rate", size / compact.stat().st_size, 0.70)
    for channel in ("slip:rate=1e-4", "cut:at=30%,len=3%"):
        mean = _costs(_damaged(compact, channel), places)[:, 0].mean()
        report(f"compact, {channel}, requests a read", f"{mean:.3f}")
    harsh = _archive(folder, "harsh")
    at_least("harsh, rate", size / harsh.stat().st_size, 0.45)
    costs = _costs(_damaged(harsh, "slip:rate=1e-2"), places)[1:].mean(axis=0)
    at_most("harsh, slips at 1e-2, requests a read", costs[0], 3)
    at_most("harsh, slips at 1e-2, times default's time", costs[3] / usual, 20)


def s3(folder: Path) -> None:
    """reads of 200 bytes from rclone on loopback, beside s3fs on the plain file; cache off"""
    clean = _archive(folder)
    with rclone_server(count_requests=False) as server:
        store = S3Store(server)
        store.put("plain", library_source())
        store.put("clean", clean.read_bytes())
        store.put("slipped", _damaged(clean, "slip:rate=1e-4").read_bytes())
        asyncio.run(_compare_on_s3(store))


async def _compare_on_s3(store: S3Store) -> None:
    config = {"max_pool_connections": CONCURRENCY, "response_checksum_validation": "when_required"}
    plain = s3fs.S3FileSystem(
        asynchronous=True, skip_instance_cache=True, config_kwargs=config, **store.options
    )
    session, gate, data = (
        await plain.set_session(),
        asyncio.Semaphore(CONCURRENCY),
        library_source(),
    )
    how = {"cache_bytes": 0, "concurrency": CONCURRENCY}

    async def plain_read(at: int) -> bytes:
        async with gate:
            return await plain._cat_file(store.url("plain"), start=at, end=at + LENGTH)

    async def seconds(reading, expected) -> float:
        start = time.perf_counter()
        got = await reading
        elapsed = time.perf_counter() - start
        assert got == expected
        return elapsed

    async with storage_ldc.open_async(store.url("clean"), store.options, **how) as archive:
        pairs = [
            (
                await seconds(archive.read(at, LENGTH), data[at : at + LENGTH]),
                await seconds(plain_read(at), data[at : at + LENGTH]),
            )
            for at in _places(1000)
        ]
    ours, theirs = np.median(pairs, axis=0)
    report("one read, median", f"{ours * 1e3:.2f} ms; plain {theirs * 1e3:.2f} ms")
    at_most("one read, times a plain one", ours / theirs, 1.5)

    places = _places(10_000, 1)
    expected = [data[at : at + LENGTH] for at in places]
    async with storage_ldc.open_async(store.url("slipped"), store.options, **how) as archive:
        batches = {
            "plain": lambda: asyncio.gather(*map(plain_read, places)),
            "gathered": lambda: asyncio.gather(*(archive.read(at, LENGTH) for at in places)),
            "read_many": lambda: archive.read_many((at, LENGTH) for at in places),
        }
        turns = [[await seconds(batch(), expected) for batch in batches.values()] for _ in range(3)]
    rates = dict(zip(batches, len(places) / np.median(turns, axis=0), strict=True))
    for name, rate in rates.items():
        report(f"10,000 reads, {name}", f"{rate:,.0f} a second")
        if name != "plain":
            at_least(f"{name}, slips at 1e-4, times the plain rate", rate / rates["plain"], 0.7)
    await session.close()


def start_up(folder: Path) -> None:
    """`get` on a clean local archive as a whole process; medians of 21, in turns"""
    get = (LDC, "get", _archive(folder), "--record", 100_000)
    imports = (sys.executable, "-c", "import numpy, fsspec")
    pairs = [(run(*get).seconds, run(*imports).seconds) for _ in range(21)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    report("get; importing numpy and fsspec", f"{ours * 1e3:.0f} ms; {theirs * 1e3:.0f} ms")
    at_most("get, times the imports", ours / theirs, 2)


def terabyte(folder: Path) -> None:
    """200 reads on a virtual 1 TiB archive with slips at 1e-4, as a whole process"""
    out = folder / "out.csv"
    command = ("simulate", "--size", "1TiB", "--channel", "slip:rate=1e-4", "--out", out, "--force")
    timed = [run(LDC, *command, "--reads", reads) for reads in (1, 200)][1]
    (row,) = csv.DictReader(out.read_text().splitlines())
    at_least("reads right", int(row["ok"]), 200)
    at_most("requests a read", float(row["requests_mean"]), 3)
    at_most("time", timed.seconds, 30, " s")
    at_most("peak memory", timed.peak_mib, 600, " MiB")
