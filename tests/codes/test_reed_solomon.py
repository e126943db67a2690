import itertools

import galois
import numpy as np
import pytest

from storage_ldc.codes.fields import field
from storage_ldc.codes.reed_solomon import ReedSolomon, multiply
from storage_ldc.errors import InputError
from tests.codes.galois_reference import reference_field


def plain_multiply(gf, matrix, rows):
    return np.bitwise_xor.reduce(gf.product[matrix[:, :, None], rows], axis=1)


@pytest.mark.parametrize("order", [2, 4, 8, 16, 32, 64, 128, 256])
@pytest.mark.parametrize("width", [1, 47, 48, 1024, 2077])
def test_multiply_equals_the_plain_version(order, width):
    rng = np.random.default_rng(width)
    matrix = rng.integers(0, order, (40, 9), dtype=np.uint8)
    rows = rng.integers(0, order, (9, width), dtype=np.uint8)
    gf = field(order)
    assert np.array_equal(multiply(gf, matrix, rows), plain_multiply(gf, matrix, rows))


@pytest.mark.parametrize(
    ("order", "n", "k"), [(4, 4, 2), (16, 16, 9), (128, 40, 11), (256, 60, 20)]
)
def test_words_are_the_values_of_a_galois_polynomial(order, n, k):
    rng, gf = np.random.default_rng(order), reference_field(order)
    points = rng.permutation(order)[:n]
    values = np.array(galois.Poly.Random(k - 1, seed=1, field=gf)(gf(points)), np.uint8)[:, None]
    assert np.array_equal(ReedSolomon(order, points.tolist(), k).encode(values[:k]), values)


def test_the_cyclic_code_of_galois_is_a_special_case():
    gf = reference_field(16)
    theirs = galois.ReedSolomon(15, 7, field=gf)
    ours = ReedSolomon(16, field(16).exp[::-1].tolist(), 7)
    assert np.array_equal(ours.encode(np.eye(7, dtype=np.uint8)).T, theirs.G)


@pytest.mark.parametrize(
    ("order", "n", "k", "width", "spare"),
    [
        (4, 4, 1, 1, 0),
        (16, 16, 6, 1, 0),
        (16, 16, 4, 700, 3),
        (128, 128, 72, 1, 3),
        (256, 256, 200, 2, 0),
        (256, 30, 30, 5, 0),
    ],
)
def test_every_mix_of_errors_and_erasures_up_to_the_budget_and_none_past_it(
    order, n, k, width, spare
):
    rng = np.random.default_rng(n)
    code = ReedSolomon(order, rng.permutation(order)[:n].tolist(), k)
    word = code.encode(rng.integers(0, order, (k, width), dtype=np.uint8))
    budget = n - k - spare
    mixes = [(errors, budget - 2 * errors) for errors in range(budget // 2 + 1)] * 8
    for excess in (0, 1):
        words, known = np.tile(word, (len(mixes), 1, 1)), np.ones((len(mixes), n), bool)
        for index, (errors, erasures) in enumerate(mixes):
            wrong, lost, _ = np.split(rng.permutation(n), [errors, errors + erasures + excess])
            noise = rng.integers(1, order, errors, dtype=np.uint8)
            words[index, wrong, rng.integers(width, size=errors)] ^= noise
            words[index, lost], known[index, lost] = 255, False
        result, decoded = code.decode(words, known, spare)
        if excess:
            assert not decoded.any()
            assert np.array_equal(result[known], words[known])
        else:
            assert decoded.all() and (result == word).all()


def test_every_received_word_decodes_as_a_search_of_the_whole_code_says():
    code = ReedSolomon(8, [3, 0, 5, 1, 6], 2)
    codewords = code.encode(np.array(list(itertools.product(range(8), repeat=2)), np.uint8).T).T
    received = np.array(list(itertools.product(range(9), repeat=5)), np.uint8)
    known = received < 8
    errors = ((received[:, None] != codewords) & known[:, None]).sum(axis=2)
    result, decoded = code.decode(received[:, :, None], known)
    assert np.array_equal(decoded, 2 * errors.min(axis=1) + (~known).sum(axis=1) <= 3)
    assert np.array_equal(result[decoded, :, 0], codewords[errors.argmin(axis=1)][decoded])


def test_fill_needs_exactly_k_symbols():
    rng, code = np.random.default_rng(0), ReedSolomon(32, range(32), 10)
    word = code.encode(rng.integers(0, 32, (10, 60), dtype=np.uint8))
    known = np.array([rng.permutation(32) < count for count in (9, 10, 31)])
    result, filled = code.fill(word * known[:, :, None], known)
    assert filled.tolist() == [False, True, True]
    assert (result[1:] == word).all()


SMALL = ReedSolomon(4, range(4), 2)
WORDS, KNOWN = np.zeros((1, 4, 1), np.uint8), np.ones((1, 4), bool)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ReedSolomon(4, [0, 1, 1], 1), "points must be distinct"),
        (lambda: ReedSolomon(4, [0, 4], 1), "from 0 to 3"),
        (lambda: ReedSolomon(4, [0, 1], 3), "k must be .* not 3"),
        (lambda: SMALL.encode(np.zeros((3, 1), np.uint8)), r"message must .* \(2, width\)"),
        (lambda: SMALL.encode(np.zeros((2, 1), np.int64)), "not int64"),
        (lambda: SMALL.encode(np.full((2, 1), 4, np.uint8)), "below 4, not 4"),
        (lambda: SMALL.decode(WORDS + 4, KNOWN), "words must hold values below 4"),
        (lambda: SMALL.decode(WORDS, KNOWN[0]), "known must be bool of shape"),
        (lambda: SMALL.decode(WORDS, KNOWN, spare=3), "spare must be .* not 3"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
