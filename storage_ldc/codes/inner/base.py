"""What the compiler needs from an inner code."""

from typing import Protocol

from storage_ldc.types import Bytes, Flags, Ints

LOOKAROUND_BITS = 256
"""How far beyond the edges it was given a decoder may look."""


class InnerCode(Protocol):
    """A binary code of one length that corrects insertions, deletions and flips.

    Bits are packed most significant first. Creating a code is cheap and loads no kernel, because
    opening an archive tries many. All methods may be called from several threads at once.
    """

    @property
    def message_bytes(self) -> int: ...

    @property
    def word_bytes(self) -> int: ...

    @property
    def radius(self) -> int:
        """Insertions and deletions that are always corrected, wherever they fall."""

    def encode(self, messages: Bytes) -> Bytes:
        """Shape (count, message_bytes) to shape (count, word_bytes)."""

    def strip(self, words: Bytes) -> Bytes | None:
        """The messages of undamaged words, unchecked and without kernels; None if not offered."""

    def decode(self, data: Bytes, starts: Ints, ends: Ints) -> tuple[Bytes, Flags]:
        """Decode the received words at bits `starts[i]:ends[i]` of the flat array `data`.

        The edges are estimates and may lie outside `data`, which then reads as zeros. Returns the
        messages, shape (count, message_bytes), and which of them were decoded.
        """
