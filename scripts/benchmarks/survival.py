"""Which tool gets the whole file back after which damage."""

from collections.abc import Callable
from pathlib import Path

import zfec.easyfec

import storage_ldc
from scripts.benchmarks.common import library_source, par2, run
from storage_ldc.simulation.corrupt import corrupt

# A tool's stored files count as laid end to end. Noise strikes each of them. A stretch is a
# channel, its start and its length as shares of them all, and strikes the files that it overlaps.
DAMAGE: dict[str, str | tuple[str, float, float]] = {
    "5% cut": ("cut", 0.3, 0.05),
    "10% zeroed": ("zero", 0.3, 0.1),
    "20% overwritten": ("overwrite", 0.3, 0.2),
    "one bit deleted": ("cut", 0.1, 0),
    "1% of sectors zeroed": "sectors:rate=0.01",
    "bytes dropped at 1e-5": "bytes:drop=1e-5",
    "flips at 1e-6": "slip:flip=1e-6",
    "slips at 1e-4": "slip:rate=1e-4",
    "slips at 1e-3": "slip:rate=1e-3",
    "slips at 1e-2": "slip:rate=1e-2",
}
PAPER_BYTES = 2000  # the paper profile cannot hold the large file

Stored = tuple[list[Path], Callable[[], bytes | None]]
"""A tool's files, and how it recovers the original from them."""


def _par2(source: Path) -> Stored:
    run(par2(), "c", "-q", "-r30", f"{source}.par2", source)

    def recover() -> bytes | None:
        failed = run(par2(), "r", "-q", f"{source}.par2", check=False).status
        source.with_name(f"{source.name}.1").unlink(missing_ok=True)
        return None if failed else source.read_bytes()

    return [source, *sorted(source.parent.glob("*.par2"))], recover


def _zfec(source: Path) -> Stored:
    """Any 10 of 13 shares. zfec has no checksums, so it is told which shares are damaged."""
    data = source.read_bytes()
    shares = [bytes(share) for share in zfec.easyfec.Encoder(10, 13).encode(data)]
    files = [source.with_name(f"share{number}") for number in range(13)]
    for file, share in zip(files, shares, strict=True):
        file.write_bytes(share)

    def recover() -> bytes | None:
        good = [number for number in range(13) if files[number].read_bytes() == shares[number]][:10]
        if len(good) < 10:
            return None
        return zfec.easyfec.Decoder(10, 13).decode([shares[n] for n in good], good, -len(data) % 10)

    return files, recover


def _profile(source: Path, profile: str) -> Stored:
    archive, out = source.with_name("a.ldc"), source.with_name("out")
    storage_ldc.encode(source, archive, profile)

    def recover() -> bytes | None:
        try:
            storage_ldc.decode(archive, out, force=True)
        except storage_ldc.UnrecoverableError:
            return None
        return out.read_bytes()

    return [archive], recover


def _strike(clean: dict[Path, bytes], damage: str | tuple[str, float, float]) -> None:
    total, offset = 8 * sum(map(len, clean.values())), 0
    for seed, (file, data) in enumerate(clean.items()):
        channel = damage
        if not isinstance(damage, str):
            name, at, length = damage
            start = int(at * total / 8) * 8 - offset
            start, end = (
                max(start, 0),
                min(start + (int(length * total / 8) * 8 or 1), 8 * len(data)),
            )
            channel = f"{name}:at={start}bits,len={end - start}bits" if start < end else "none"
        offset += 8 * len(data)
        (copy := file.with_name("undamaged")).write_bytes(data)
        corrupt(copy, file, [channel], seed=seed, force=True)


def table(folder: Path) -> None:
    """is all of a 16 MiB file (2 KB for paper) recovered?"""
    tools = {"par2 -r30": _par2, "zfec 10 of 13": _zfec}
    tools |= {
        name: lambda source, name=name: _profile(source, name)
        for name in ("compact", "default", "harsh", "paper")
    }
    columns = [["", "stored size over file size", *DAMAGE]]
    for number, (name, store) in enumerate(tools.items()):
        data = library_source()[: PAPER_BYTES if name == "paper" else None]
        (source := folder / str(number) / "source.txt").parent.mkdir()
        source.write_bytes(data)
        files, recover = store(source)
        clean = {file: file.read_bytes() for file in files}
        columns.append([name, f"{sum(map(len, clean.values())) / len(data):.2f}"])
        for damage in DAMAGE.values():
            _strike(clean, damage)
            result = recover()
            columns[-1].append("no" if result is None else "yes" if result == data else "WRONG")
    for row in zip(*columns, strict=True):
        print(f"{row[0]:<28}" + "".join(f"{cell:<15}" for cell in row[1:]).rstrip())
