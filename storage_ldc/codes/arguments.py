"""Checks on the arrays and positions that callers hand to a code."""

import numpy as np

from storage_ldc.errors import InputError
from storage_ldc.types import Bytes, Flags


def check_symbols(
    name: str, symbols: Bytes, shape: tuple[int | str, ...], order: int = 256
) -> None:
    """Refuse all but a uint8 array of `shape` over GF(order). A name in `shape` fits any size.

    Kernels index their tables with these values, unchecked.
    """
    fits = symbols.ndim == len(shape) and all(
        isinstance(wanted, str) or wanted == size
        for wanted, size in zip(shape, symbols.shape, strict=True)
    )
    if symbols.dtype != np.uint8 or not fits:
        raise InputError(
            f"{name} must be uint8 of shape ({', '.join(map(str, shape))}), "
            f"not {symbols.dtype} of shape {symbols.shape}"
        )
    if order < 256 and symbols.max(initial=0) >= order:
        raise InputError(f"{name} must hold values below {order}, not {symbols.max()}")


def check_flags(name: str, flags: Flags, shape: tuple[int, ...]) -> None:
    """Refuse all but a boolean array of `shape`."""
    if flags.dtype != np.bool_ or flags.shape != shape:
        raise InputError(
            f"{name} must be bool of shape {shape}, not {flags.dtype} of shape {flags.shape}"
        )


def check_position(position: int, n: int) -> None:
    """Refuse a position outside a codeword of `n` symbols."""
    if not 0 <= position < n:
        raise InputError(f"position must be from 0 to {n - 1}, not {position}")
