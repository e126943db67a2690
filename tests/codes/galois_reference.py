"""Fields from `galois`, the independent reference."""

from functools import cache

import galois


@cache
def reference_field(order: int):
    # Its compiled mode takes seconds for each field, and the tests are small.
    return galois.GF(order, compile="python-calculate")
