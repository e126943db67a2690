"""Whitening many frames in place."""

from storage_ldc.jit import kernel
from storage_ldc.types import Bytes, Words


@kernel
def whiten(frames: Bytes, first: int, stream: Bytes, checksums: Words) -> None:
    """XOR each row, from column `first` on, with the stream from where its checksum points."""
    for index in range(len(frames)):
        row, mask = frames[index][first:], stream[int(checksums[index]) & 0xFFFF :]
        for at in range(len(row)):
            row[at] ^= mask[at]
