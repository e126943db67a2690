import numpy as np
import pytest

from storage_ldc.codes.fields import field
from storage_ldc.errors import InputError
from tests.codes.galois_reference import reference_field


@pytest.mark.parametrize("order", [2, 4, 8, 16, 32, 64, 128, 256])
def test_tables_agree_with_galois(order):
    gf, elements = field(order), reference_field(order).elements
    assert np.array_equal(gf.product, elements[:, None] * elements)
    assert np.array_equal(gf.inverse[1:], elements[1:] ** -1)
    assert np.array_equal(gf.exp[gf.log[1:]], elements[1:])


@pytest.mark.parametrize("order", [0, 1, 3, 512])
def test_other_orders_are_refused(order):
    with pytest.raises(InputError, match=f"not {order}"):
        field(order)
