"""Encoding and decoding whole words of `segments.SegmentCode`."""

import numpy as np
from numpy import uint64

from storage_ldc.codes.inner.borders_kernels import (
    CLEAN,
    GARBLED,
    STATES,
    find_borders,
    read_segment,
)
from storage_ldc.codes.inner.levenshtein_kernels import residue, seal, unseal, weighted_sum
from storage_ldc.jit import bits_at, inlined, kernel, load, store, swap
from storage_ldc.types import Bytes, Flags, Ints, Words

# `rows` below is flat: 15 bytes for each segment, and slack for whole-word access at the end.
_SLACK = 16


@kernel
def encode_words(messages: Bytes, parity: int, feedback: Words, words: Bytes) -> None:
    data = messages.shape[1] // 15
    rows = np.zeros((data + parity) * 15 + _SLACK, np.uint8)
    for index in range(len(messages)):
        message, word = messages[index], words[index]
        for at in range(data * 15):
            rows[at] = message[at]
        _remainders(rows, data, parity, feedback, rows[data * 15 :])
        for segment in range(data + parity):
            first, second = swap(load(rows, 15 * segment)), swap(load(rows, 15 * segment + 8))
            high, low = seal(first, second, residue(segment))
            store(word, 16 * segment, swap(high))
            store(word, 16 * segment + 8, swap(low))


@kernel
def _remainders(rows: Bytes, data: int, parity: int, feedback: Words, out: Bytes) -> None:
    """The Reed-Solomon parity of each byte column, three shift registers at a time."""
    eight, top = uint64(8), uint64(56)
    for column in range(0, 15, 3):
        a0 = a1 = b0 = b1 = c0 = c1 = uint64(0)
        for segment in range(data):
            at = uint64(15 * segment + column)
            a = a0 >> top ^ uint64(rows[at])
            b = b0 >> top ^ uint64(rows[at + uint64(1)])
            c = c0 >> top ^ uint64(rows[at + uint64(2)])
            a0, a1 = (a0 << eight | a1 >> top) ^ feedback[a, 0], a1 << eight ^ feedback[a, 1]
            b0, b1 = (b0 << eight | b1 >> top) ^ feedback[b, 0], b1 << eight ^ feedback[b, 1]
            c0, c1 = (c0 << eight | c1 >> top) ^ feedback[c, 0], c1 << eight ^ feedback[c, 1]
        for row in range(parity):
            shift = uint64(56 - 8 * (row & 7))
            out[15 * row + column] = (a0 if row < 8 else a1) >> shift
            out[15 * row + column + 1] = (b0 if row < 8 else b1) >> shift
            out[15 * row + column + 2] = (c0 if row < 8 else c1) >> shift


@kernel
def decode_words(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    feedback: Words,
    columns: Bytes,
    product: Bytes,
    inverse: Bytes,
    messages: Bytes,
    ok: Flags,
) -> None:
    segments, parity = columns.shape
    rows = np.zeros(segments * 15 + _SLACK, np.uint8)
    doubts = np.empty(segments, np.int64)
    borders = np.empty(segments + 1, np.int64)
    costs = np.empty((2, STATES), np.int64)
    origins = np.empty((segments, STATES), np.uint8)
    syndromes = np.empty(parity * 15, np.uint8)
    for index in range(len(starts)):
        start, end = starts[index], ends[index]
        ok[index] = False
        message = messages[index]
        # Undamaged borders, then scattered slips, then bursts.
        for attempt in range(3):
            if attempt == 0:
                if end - start != 128 * segments or not _read_undamaged(data, start, rows):
                    continue
                doubts[:] = 0
            elif find_borders(data, start, end, attempt == 2, costs, origins, borders):
                _read_segments(data, borders, rows, doubts)
            else:
                continue
            _remainders(rows, segments - parity, parity, feedback, syndromes)
            for at in range(parity * 15):
                syndromes[at] ^= rows[(segments - parity) * 15 + at]
            if _mend(rows, syndromes, doubts, columns, product, inverse):
                for at in range(len(message)):
                    message[at] = rows[at]
                ok[index] = True
                break


@kernel
def _read_undamaged(data: Bytes, start: int, rows: Bytes) -> bool:
    for segment in range((len(rows) - _SLACK) // 15):
        high, low = bits_at(data, start + 128 * segment), bits_at(data, start + 128 * segment + 64)
        if (weighted_sum(high, low) - residue(segment)) & 255:
            return False
        first, second = unseal(high, low)
        store(rows, 15 * segment, swap(first))
        store(rows, 15 * segment + 8, swap(second))
    return True


@kernel
def _read_segments(data: Bytes, borders: Ints, rows: Bytes, doubts: Ints) -> None:
    """Mend each segment on its own, and score how likely it is to be wrong still."""
    doubts[:] = 0
    for segment in range(len(doubts)):
        change = borders[segment + 1] - borders[segment] - 128
        high, low, how = read_segment(data, borders[segment], change, segment)
        first, second = unseal(high, low)
        store(rows, 15 * segment, swap(first))
        store(rows, 15 * segment + 8, swap(second))
        if how != CLEAN:
            # Two slips can pass for a flip, and damaged neighbours can trade a border.
            doubts[segment] += 16 if how == GARBLED else 6 if change == 0 else 3
            if segment > 0:
                doubts[segment - 1] += 2
            if segment + 1 < len(doubts):
                doubts[segment + 1] += 2


@kernel
def _mend(
    rows: Bytes, syndromes: Bytes, doubts: Ints, columns: Bytes, product: Bytes, inverse: Bytes
) -> bool:
    """Correct whole segments, using all 15 columns together (Metzner and Kapturowski).

    A wrong segment is wrong in several columns, so its check column usually lies in the span of the
    syndromes, and costs one parity segment where a single code would spend two. When errors are
    linearly dependent that fails; then the most doubtful segments are tried as erasures as well.
    """
    if not syndromes.any():
        return True
    segments, parity = columns.shape
    # Each basis row is a vector of `parity` entries, then its make-up from the chosen segments.
    span = np.empty((parity + 1, 2 * parity), np.uint8)
    basis = np.empty((parity + 1, 2 * parity), np.uint8)
    span_pivots, pivots = np.empty(parity, np.int64), np.empty(parity, np.int64)
    chosen = np.empty(parity, np.int64)
    errors = np.empty((15, parity), np.uint8)
    rank = 0
    for column in range(15):
        for row in range(parity):
            span[rank, row] = syndromes[15 * row + column]
        rank = _insert(span, span_pivots, rank, parity, parity, product, inverse)
    order = np.empty(segments, np.int64)
    listed = 0
    for doubt in range(doubts.max(), -1, -1):
        for segment in range(segments):
            if doubts[segment] == doubt:
                order[listed] = segment
                listed += 1
    for erased in range(parity):
        if rank == parity:  # nothing is left to check a guess against
            return False
        count = 0
        for place in range(segments):
            segment = order[place]
            span[rank, :parity] = columns[segment]
            if _reduce(span, span_pivots, rank, parity, parity, product) < 0:
                basis[count] = 0
                basis[count, :parity] = columns[segment]
                basis[count, parity + count] = 1
                chosen[count] = segment
                count = _insert(basis, pivots, count, parity, 2 * parity, product, inverse)
                if count == rank:
                    break
        if count == rank:
            for column in range(15):
                basis[count] = 0
                for row in range(parity):
                    basis[count, row] = syndromes[15 * row + column]
                _reduce(basis, pivots, count, parity, 2 * parity, product)
                errors[column] = basis[count, parity:]
            for slot in range(count):
                for column in range(15):
                    rows[15 * chosen[slot] + column] ^= errors[column, slot]
            return True
        span[rank, :parity] = columns[order[erased]]
        rank = _insert(span, span_pivots, rank, parity, parity, product, inverse)
    return False


@inlined
def _reduce(basis: Bytes, pivots: Ints, rank: int, lead: int, width: int, product: Bytes) -> int:
    """Reduce row `rank` by the rows above; return its first non-zero before `lead`, or -1."""
    for row in range(rank):
        factor = basis[rank, pivots[row]]
        if factor:
            for at in range(width):
                basis[rank, at] ^= product[factor, basis[row, at]]
    for at in range(lead):
        if basis[rank, at]:
            return at
    return -1


@kernel
def _insert(
    basis: Bytes, pivots: Ints, rank: int, lead: int, width: int, product: Bytes, inverse: Bytes
) -> int:
    """Keep row `rank` if it is independent of the rows above; return the new rank."""
    pivot = _reduce(basis, pivots, rank, lead, width, product)
    if pivot < 0:
        return rank
    factor = inverse[basis[rank, pivot]]
    for at in range(width):
        basis[rank, at] = product[factor, basis[rank, at]]
    pivots[rank] = pivot
    return rank + 1
