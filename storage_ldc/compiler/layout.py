"""Where each symbol of the outer code sits among the numbered blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from storage_ldc.codes.outer.base import OuterCode
from storage_ldc.types import Bytes, Flags, Ints


@dataclass(frozen=True)
class Layout:
    """The message is `spans` spans of `span_bytes`, and each span is some outer codewords.

    A block holds `block_symbols` (the paper's tau) consecutive symbols of one codeword, and its
    *position* counts blocks along that codeword. A span's codewords are interleaved: all their
    blocks at position 0 come first, then position 1. So a range of the message is one range of
    blocks, and a cut takes the same share of each codeword.
    """

    outer: OuterCode
    block_symbols: int
    payload_bytes: int
    span_bytes: int
    spans: int
    stores_padding: bool
    """Whether data blocks past the end of the message, known to be zero, are stored anyway."""

    @cached_property
    def lanes(self) -> int:
        """The width of a symbol."""
        return 8 * self.payload_bytes // (self.block_symbols * self.outer.symbol_bits)

    @cached_property
    def positions(self) -> int:
        return -(-self.outer.n // self.block_symbols)

    @cached_property
    def data_positions(self) -> int:
        return self.outer.k // self.block_symbols

    @cached_property
    def message_blocks(self) -> int:
        """The blocks of a span that hold message bytes."""
        return -(-self.span_bytes // self.payload_bytes)

    @cached_property
    def codewords(self) -> int:
        """Outer codewords in one span."""
        return -(-self.message_blocks // self.data_positions)

    @cached_property
    def data_blocks(self) -> int:
        """The stored blocks of a span that come before its parity."""
        return self.data_positions * self.codewords if self.stores_padding else self.message_blocks

    @cached_property
    def span_blocks(self) -> int:
        return self.data_blocks + (self.positions - self.data_positions) * self.codewords

    @cached_property
    def blocks(self) -> int:
        """All stored blocks (the paper's d)."""
        return self.spans * self.span_blocks

    def numbers(self, codeword: int, positions: Ints) -> Ints:
        """The blocks at these positions of a codeword (counted across spans); -1 for padding."""
        span, plane = divmod(codeword, self.codewords)
        slots = positions * self.codewords + plane
        padding = self.data_positions * self.codewords - self.data_blocks
        local = np.where(positions < self.data_positions, slots, slots - padding)
        stored = (positions >= self.data_positions) | (slots < self.data_blocks)
        return np.where(stored, span * self.span_blocks + local, -1)

    def codeword_numbers(self, codeword: int) -> Ints:
        """`numbers` for every position."""
        return self.numbers(codeword, np.arange(self.positions))

    def place(self, number: int) -> tuple[int, int]:
        """The codeword and position of a block."""
        span, slot = divmod(number, self.span_blocks)
        if slot >= self.data_blocks:
            slot += self.data_positions * self.codewords - self.data_blocks
        position, plane = divmod(slot, self.codewords)
        return span * self.codewords + plane, position

    def to_symbols(self, payloads: Bytes) -> Bytes:
        """Shape (count, payload_bytes) to shape (count * block_symbols, lanes)."""
        bits = self.outer.symbol_bits
        if bits < 8:
            lanes = np.unpackbits(payloads, axis=1).reshape(-1, bits)
            payloads = np.packbits(lanes, axis=1) >> np.uint8(8 - bits)
        return payloads.reshape(-1, self.lanes)

    def to_payloads(self, symbols: Bytes) -> Bytes:
        """The inverse of `to_symbols`; a last, short block is filled with zeros."""
        if missing := -len(symbols) % self.block_symbols:
            symbols = np.pad(symbols, ((0, missing), (0, 0)))
        bits = self.outer.symbol_bits
        if bits < 8:
            symbols = np.packbits(np.unpackbits(symbols.reshape(-1, 1), axis=1)[:, 8 - bits :])
        return symbols.reshape(-1, self.payload_bytes)

    def encode(self, data: Bytes) -> Bytes:
        """The outer encoding of several codewords side by side.

        Shape (data_positions, count, payload_bytes) to shape (positions, count, payload_bytes).
        """
        count, tau = data.shape[1], self.block_symbols
        symbols = self.to_symbols(data.reshape(-1, self.payload_bytes))
        side_by_side = symbols.reshape(-1, count, tau, self.lanes).swapaxes(1, 2)
        message: Bytes = side_by_side.reshape(-1, count * self.lanes)
        if spare := self.outer.k - len(message):
            message = np.pad(message, ((0, spare), (0, 0)))
        word = self.outer.encode(message)
        if spare := self.positions * tau - len(word):
            word = np.pad(word, ((0, spare), (0, 0)))
        blocks = word.reshape(-1, tau, count, self.lanes).swapaxes(1, 2).reshape(-1, self.lanes)
        return self.to_payloads(blocks).reshape(self.positions, count, self.payload_bytes)

    def restore(self, payloads: Bytes, known: Flags, *, trust: bool) -> tuple[Bytes, Flags]:
        """Decode one whole codeword, shape (positions, payload_bytes), which may be overwritten.

        With `trust` known blocks are taken as right and any position may come back; without it
        they may be wrong and only the data positions are sure to. Returns blocks and their flags.
        """
        word = self.to_symbols(payloads)[: self.outer.n]
        flags = np.repeat(known, self.block_symbols)[: self.outer.n]
        flags = self.outer.solve(word, flags) if trust else self.outer.mend(word, flags)
        spare = self.positions * self.block_symbols - self.outer.n
        flags = np.append(flags, np.ones(spare, np.bool_)).reshape(self.positions, -1)
        return self.to_payloads(word), np.asarray(flags.all(axis=1))
