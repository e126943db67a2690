"""The Hadamard code: two queries, at a length that is exponential in the message."""

from collections import Counter
from functools import cached_property

import numpy as np

from storage_ldc.codes.arguments import check_flags, check_position, check_symbols
from storage_ldc.codes.outer.base import Decoding, OuterCode
from storage_ldc.errors import InputError
from storage_ldc.types import Bytes, Flags, Ints

MAX_MESSAGE_SYMBOLS = 16
# Within the radius a vote is spoiled with chance 1/8, and most of 41 with chance below 1e-8.
DEFAULT_VOTES = 41


class Hadamard(OuterCode):
    """The XORs of all subsets of `k` symbols: the single symbols first, then the rest in order.

    A subset is written as a mask. The symbol at mask x is the XOR of those at r and r ^ x for any
    r, and for a random r both queries are uniform. `correct` takes a majority of `votes` such
    pairs; `votes=1` is the textbook corrector, which within the radius is right 7 times in 8.
    """

    def __init__(self, k: int, votes: int = DEFAULT_VOTES) -> None:
        if not 1 <= k <= MAX_MESSAGE_SYMBOLS:
            raise InputError(f"k must be from 1 to {MAX_MESSAGE_SYMBOLS}, not {k}")
        if votes < 1:
            raise InputError(f"votes must be 1 or more, not {votes}")
        self.k = k
        self.n = 1 << k
        self.votes = votes
        self.locality = 2 * votes
        self.radius = self.n // 16

    @property
    def erasure_radius(self) -> int:
        return self.n // 2 - 1

    @cached_property
    def _masks(self) -> Ints:
        """The mask at each position."""
        return np.argsort(np.bitwise_count(np.arange(self.n)) != 1, kind="stable")

    @cached_property
    def _positions(self) -> Ints:
        """The position of each mask."""
        return np.argsort(self._masks)

    def encode(self, message: Bytes) -> Bytes:
        check_symbols("message", message, (self.k, "width"))
        word = np.zeros((self.n, message.shape[1]), np.uint8)
        word[: self.k] = message
        self.solve(word, np.arange(self.n) < self.k)
        return word

    def correct(self, position: int, coins: "np.random.Generator") -> Decoding:
        check_position(position, self.n)
        masks = coins.integers(self.n, size=self.votes)
        symbols, known = yield self._positions[np.append(masks, masks ^ self._masks[position])]
        whole = known[: self.votes] & known[self.votes :]
        answers = (symbols[: self.votes] ^ symbols[self.votes :])[whole]
        for answer, count in Counter(map(bytes, answers)).most_common(1):
            # The second test keeps a few survivors among many erasures from deciding alone.
            if 2 * count > len(answers) and 4 * count > self.votes:
                return np.frombuffer(answer, np.uint8).copy()
        return None

    def solve(self, word: Bytes, known: Flags) -> Flags:
        check_symbols("word", word, (self.n, "width"))
        check_flags("known", known, (self.n,))
        # Start from the empty subset. Each known symbol outside the span so far doubles it.
        span = self._positions[:1]
        word[span] = 0
        solved = np.zeros(self.n, np.bool_)
        solved[span] = True
        while len(outside := np.flatnonzero(known & ~solved)):
            coset = self._positions[self._masks[span] ^ self._masks[outside[0]]]
            lost = ~known[coset]
            word[coset[lost]] = word[span[lost]] ^ word[outside[0]]
            solved[coset] = True
            span = np.append(span, coset)
        return solved
