"""The paper's good blocks and locally good blocks, from the edits in each block."""

from fractions import Fraction

import numpy as np

from storage_ldc.compiler.parameters import GAMMA, THETA
from storage_ldc.types import Flags, Ints

# As fractions, so that a block exactly on a threshold is good, as defined.
_GAMMA, _THETA = (Fraction(value).limit_denominator(1000) for value in (GAMMA, THETA))


def gamma_good(edits: Ints, buffer_bits: int) -> Flags:
    """Blocks with at most gamma * alpha * tau edits."""
    return _excess(edits, _GAMMA * buffer_bits) <= 0


def locally_good(edits: Ints, buffer_bits: int) -> Flags:
    """Blocks around which every interval is (theta, gamma)-good. Linear time."""
    bad = (~gamma_good(edits, buffer_bits)).astype(np.int64)
    return _never_positive(_excess(edits, _GAMMA * buffer_bits)) & _never_positive(
        _excess(bad, _THETA)
    )


def _excess(values: Ints, allowance: Fraction) -> Ints:
    """A whole multiple of each value less the allowance."""
    return values * allowance.denominator - allowance.numerator


def _never_positive(values: Ints) -> Flags:
    """For each index, whether every interval that holds it sums to 0 or less."""
    sums = np.append(0, np.cumsum(values))
    lowest_before = np.minimum.accumulate(sums)[:-1]
    highest_after = np.maximum.accumulate(sums[::-1])[::-1][1:]
    return np.asarray(highest_after <= lowest_before)
