"""The binary fields GF(2) to GF(256), as tables."""

from functools import cache, cached_property

import numpy as np

from storage_ldc.errors import InputError
from storage_ldc.types import Bytes

# Conway polynomials, so x generates each field. They are part of the stored format.
_MODULI = {2: 0x3, 4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x5B, 128: 0x83, 256: 0x11D}


class Field:
    """GF(order). Elements are the integers below `order`, and addition is XOR."""

    def __init__(self, order: int) -> None:
        if order not in _MODULI:
            raise InputError(f"q must be a power of two from 2 to 256, not {order}")
        self.order = order
        self.bits = order.bit_length() - 1
        powers = [1]
        for _ in range(order - 2):
            doubled = powers[-1] << 1
            powers.append(doubled ^ _MODULI[order] if doubled & order else doubled)
        self.exp: Bytes = np.array(powers, np.uint8)
        """Powers of x, shape (order - 1,)."""
        self.log = np.zeros(order, np.int64)
        """The inverse of `exp`; the entry for zero means nothing."""
        self.log[self.exp] = np.arange(order - 1)

    @cached_property
    def product(self) -> Bytes:
        """The multiplication table, shape (order, order)."""
        table: Bytes = self.exp[(self.log[:, None] + self.log) % (self.order - 1)]
        table[0, :] = table[:, 0] = 0
        return table

    @cached_property
    def inverse(self) -> Bytes:
        """Reciprocals, shape (order,), with zero mapped to zero."""
        table: Bytes = self.exp[-self.log % (self.order - 1)]
        table[0] = 0
        return table


@cache
def field(order: int) -> Field:
    """The shared tables of GF(order)."""
    return Field(order)
