"""One pass over a text file that writes its index."""

from tempfile import TemporaryFile
from typing import BinaryIO

import numpy as np

from storage_ldc.archive.records.extents import ExtentWriter
from storage_ldc.archive.records.manifest import Manifest
from storage_ldc.archive.records.options import RecordOptions
from storage_ldc.archive.records.slots import SlotWriter
from storage_ldc.archive.records.text import Text
from storage_ldc.types import Progress


def write_index(
    text: Text,
    kind: str,
    options: RecordOptions,
    out: BinaryIO,
    notes: list[str],
    progress: Progress,
) -> int:
    """Write the index and return the number of records."""
    with TemporaryFile() as spill:
        table = SlotWriter(spill)
        extents, start = ExtentWriter(table), text.start
        for ends in text.lines():
            extents.add(np.array([start]), ends[:1])
            extents.add(ends[:-1], ends[1:])
            start = int(ends[-1])
            progress("indexing", start, text.size)
        extents.flush()
        manifest = Manifest("lines", extents=table.geometry())
        out.write(manifest.pack())
        table.copy(manifest.extents, out)
    return extents.count
