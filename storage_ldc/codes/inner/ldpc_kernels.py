"""Encoding, checking and sum-product decoding on an `ldpc.Graph`.

A hard column is a uint32 whose bit z is the column's bit z. Soft values are odds, P(0) / P(1), so
exact belief propagation needs no logarithm.
"""

from typing import Any

import numpy as np
from numba import uint32, uint64

from storage_ldc.codes.inner.ldpc import COLUMN_BYTES, LIFT
from storage_ldc.codes.inner.ldpc_lanes_kernels import fill, less, read, rotate, write
from storage_ldc.jit import bits_at, kernel, popcount

# Holds the odds a check sends within 2**13, so that their product at a bit fits a float32.
CHECK_TRUST = 1 - 2.0**-12


@kernel
def _row_sum(hard: Any, bounds: Any, columns: Any, shifts: Any, row: int) -> Any:
    result = uint64(0)
    for edge in range(bounds[row], bounds[row + 1]):
        column = uint64(hard[columns[edge]])
        result ^= (column << uint64(LIFT) | column) >> uint64(shifts[edge])
    return uint32(result)


@kernel
def write_parity(message: Any, bounds: Any, columns: Any, shifts: Any, parity: Any) -> None:
    """Fill the bytes `parity` from the bytes `message`."""
    rows = len(bounds) - 1
    width = len(message) // COLUMN_BYTES
    hard = np.zeros(width + rows + 64, np.uint32)
    tile = np.empty(LIFT, np.uint64)
    for first in range(0, width, 64):
        # Transpose two squares of 32 by 32 bits at once, by swapping ever smaller corners.
        for z in range(LIFT):
            tile[LIFT - 1 - z] = bits_at(message, z * width + first)
        mask = uint64(0x0000FFFF0000FFFF)
        for level in range(5):
            step = 16 >> level
            for pair in range(LIFT // 2):
                upper = pair + (pair & -step)
                moved = (tile[upper] ^ tile[upper + step] >> uint64(step)) & mask
                tile[upper] ^= moved
                tile[upper + step] ^= moved << uint64(step)
            mask ^= mask << uint64(step >> 1)
        for index in range(LIFT):
            hard[first + index] = tile[index] >> uint64(LIFT)
            hard[first + LIFT + index] = tile[index]
    hard[width:] = 0

    sums = np.empty(rows, np.uint32)
    closing = 0
    for row in range(rows):
        sums[row] = _row_sum(hard, bounds, columns, shifts, row)
        closing ^= sums[row]
    sums[0] ^= closing ^ (closing << LIFT | closing) >> 1
    sums[rows // 2] ^= closing
    column = closing
    for row in range(rows):
        for byte in range(COLUMN_BYTES):
            parity[row * COLUMN_BYTES + byte] = column >> 8 * (COLUMN_BYTES - 1 - byte)
        column ^= sums[row]


@kernel
def sweep(beliefs: Any, replies: Any, bounds: Any, columns: Any, shifts: Any) -> int:
    """Update the rows one after another, and count the checks that the likeliest bits then fail.

    `beliefs` has the odds of every bit by column, and `replies` the odds each edge last sent it.
    """
    rows = len(bounds) - 1
    widest = 0
    for row in range(rows):
        widest = max(widest, np.int64(bounds[row + 1] - bounds[row]))
    scratch = np.empty(3 * LIFT * widest, np.float32)
    for row in range(rows):
        first, last = np.int64(bounds[row]), np.int64(bounds[row + 1])
        before = fill(CHECK_TRUST)
        for edge in range(first, last):
            at = 3 * LIFT * (edge - first)
            belief = rotate(read(beliefs, columns[edge] * LIFT), shifts[edge])
            odds = belief / read(replies, edge * LIFT)
            bias = (odds - 1) / (odds + 1)
            write(scratch, at, odds)
            write(scratch, at + LIFT, bias)
            write(scratch, at + 2 * LIFT, before)
            before = before * bias
        after = fill(1)
        for edge in range(last - 1, first - 1, -1):
            at = 3 * LIFT * (edge - first)
            others = read(scratch, at + 2 * LIFT) * after
            reply = (1 + others) / (1 - others)
            write(replies, edge * LIFT, reply)
            belief = read(scratch, at) * reply
            write(beliefs, columns[edge] * LIFT, rotate(belief, LIFT - shifts[edge]))
            after = after * read(scratch, at + LIFT)

    hard = np.empty(len(beliefs) // LIFT, np.uint32)
    for column in range(len(hard)):
        hard[column] = less(read(beliefs, column * LIFT), fill(1))
    failed = 0
    for row in range(rows):
        failed += popcount(_row_sum(hard, bounds, columns, shifts, row))
    return failed
