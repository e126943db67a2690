"""The soft decoder of a `MarkerCode`: the trellis and the LDPC code take turns on a damaged word.

This module loads the kernels, so import it at the point of use.
"""

import numpy as np

from storage_ldc.codes.inner import ldpc_kernels
from storage_ldc.codes.inner import markers_trellis_kernels as trellis
from storage_ldc.codes.inner.base import LOOKAROUND_BITS
from storage_ldc.codes.inner.ldpc import LIFT, Graph
from storage_ldc.codes.inner.markers_layout import DATA_BITS, FIRST_BITS, MARKER_BITS, PERIOD_BITS
from storage_ldc.types import Bytes

# Chances of an insertion, a deletion and a flip. The first serves for all lighter noise too. When
# one turn does not suffice, the decoder goes on with whichever explains the word best.
_NOISES = [
    (np.float32(insert), np.float32(delete), np.float32(flip))
    for insert, delete, flip in [
        (5e-3, 5e-3, 1.5e-3),
        (9e-3, 9e-3, 2e-3),
        (2e-2, 2e-4, 2e-3),
        (2e-4, 2e-2, 2e-3),
        (2e-4, 2e-4, 1.5e-2),
        (3e-3, 3e-3, 1e-2),
    ]
]

_PROBE_PERIODS = 96
_SURE_EVIDENCE = 64
_LEAST_EVIDENCE = 10

_SWEEPS = 8
_TURNS = 30
_PATIENCE = 3


class SoftDecoder:
    """Working memory for one thread. Nothing carries over from one word to the next."""

    def __init__(self, graph: Graph, message_bytes: int) -> None:
        self._graph = graph
        self._message_places = graph.places[: 8 * message_bytes]
        periods = len(graph.places) // DATA_BITS
        self._word_bits = periods * PERIOD_BITS
        self._biases = np.empty((periods, PERIOD_BITS), np.float32)
        self._biases[:, 0] = np.resize(1 - 2.0 * FIRST_BITS, periods)
        self._biases[:, 1] = -self._biases[:, 0]
        # The band gains at most a bit each period, so it stays in here wherever it starts.
        room = self._word_bits + periods + 2 * (LOOKAROUND_BITS + trellis.BAND)
        self._signs = np.empty(room // 8 * 8, np.float32)
        self._weights = np.empty(periods * trellis.BAND, np.float32)
        self._bands = np.empty(periods, np.int64)
        self._odds = np.empty(len(graph.places), np.float32)
        self._beliefs = np.empty(len(graph.places), np.float32)
        self._replies = np.empty(len(graph.columns) * LIFT, np.float32)

    def decode(self, data: Bytes, start: int, end: int) -> Bytes | None:
        """The message of the word at about bits `start:end` of `data`, or None."""
        trellis.read_signs(data, start - LOOKAROUND_BITS, self._signs)
        self._signs[max(0, end - start + 2 * LOOKAROUND_BITS) :] = 0
        self._biases[:, MARKER_BITS:] = 0
        origin = self._find_start()
        if origin is None:
            return None
        self._beliefs.fill(1)
        self._replies.fill(1)
        noise = _NOISES[0]
        fewest, stalled = len(self._beliefs), 0
        for turn in range(_TURNS):
            if turn == 1:
                noise = max(_NOISES, key=lambda noise: self._forward(origin, noise))
            failed = self._take_turn(origin, noise)
            if not failed:
                return np.packbits(self._beliefs.take(self._message_places) < 1)
            fewest, stalled = (failed, 0) if failed < 0.97 * fewest else (fewest, stalled + 1)
            if stalled == _PATIENCE:
                break
            trellis.feed_back(self._beliefs, self._graph.places, self._odds, self._biases)
        return None

    def _find_start(self) -> int | None:
        """Where in `_signs` the first markers fit best; None if they fit nowhere."""

        def evidence(origin: int) -> float:
            return self._forward(origin, _NOISES[0], _PROBE_PERIODS)

        if evidence(LOOKAROUND_BITS) >= _SURE_EVIDENCE:
            return LOOKAROUND_BITS
        step = trellis.BAND // 2
        best = max(range(step, 2 * LOOKAROUND_BITS + 1, step), key=evidence)
        return best if evidence(best) >= _LEAST_EVIDENCE else None

    def _forward(self, origin: int, noise: trellis.Noise, periods: int | None = None) -> float:
        biases, bands = self._biases.ravel(), self._bands[:periods]
        return trellis.forward(self._signs, origin, biases, noise, self._weights, bands)

    def _take_turn(self, origin: int, noise: trellis.Noise) -> int:
        """One pass of the trellis and a few of the LDPC code. Returns the checks that fail."""
        bounds, columns, shifts, places = self._graph
        self._forward(origin, noise)
        biases = self._biases.ravel()
        trellis.backward(self._signs, biases, noise, self._weights, self._bands, self._odds)
        trellis.feed_forward(self._odds, places, self._beliefs)
        for _ in range(_SWEEPS):
            failed = ldpc_kernels.sweep(self._beliefs, self._replies, bounds, columns, shifts)
            if not failed:
                break
        return failed
