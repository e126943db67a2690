"""The block decomposition, its two counting lemmas, and the theorem on noisy binary search."""

import asyncio

import numpy as np
import pytest

from storage_ldc.simulation.analysis import Analysis
from storage_ldc.simulation.analysis.goodness import gamma_good, locally_good
from storage_ldc.simulation.channels import Edit, decompose, edit_channel
from tests.paper import pseudocode
from tests.paper.specimens import located, noisy_locator, specimen
from tests.simulation.channel_reference import damage


def examine(name, channels, seed=0):
    """The damaged blob, its analysis, and the blocks that the locator alone gets right."""
    _, blob, scheme = specimen(name)
    blob, stages = damage(blob, channels, seed)
    blocks, payloads = scheme.layout.blocks, specimen(name).payloads
    parts = decompose(stages, np.arange(blocks + 1) * scheme.code.block_bits)
    answers = located(noisy_locator(scheme, blob, seed=seed)[0], range(blocks))
    found = np.array([answers.get(number) == payloads[number] for number in range(blocks)])
    return blob, Analysis(scheme, True, parts.offsets[:-1], parts.costs, found)


@pytest.mark.parametrize("seed", range(6))
def test_goodness_follows_the_definitions(seed):
    rng = np.random.default_rng(seed)
    buffer_bits = (24, 32, 64)[seed % 3]
    most = buffer_bits // 12
    edits = rng.integers(most - 1, most + 1, 90)
    edits[rng.integers(15)] = most + (1, 40)[seed % 2]
    expected = pseudocode.locally_good(edits.tolist(), buffer_bits)
    assert locally_good(edits, buffer_bits).tolist() == expected
    assert not all(expected)
    assert gamma_good(edits, buffer_bits).tolist() == [
        pseudocode.is_gamma_good(edits.tolist(), j, buffer_bits) for j in range(len(edits))
    ]


def test_each_condition_of_a_good_interval_has_its_exact_reach():
    edits = np.zeros(400, np.int64)
    edits[200] = 3  # one bad block in 51 is allowed
    assert np.flatnonzero(~locally_good(edits, 24)).tolist() == list(range(151, 250))
    edits[200] = 200  # and 2 edits for each block
    assert np.flatnonzero(~locally_good(edits, 24)).tolist() == list(range(102, 299))


def spaced(name, blocks, edits):
    """So many deletions in the middle of each of these blocks."""
    size = specimen(name).scheme.code.block_bits
    return [edit_channel(Edit.delete(block * size + size // 2, edits) for block in blocks)]


PLACED = {
    "bursts": ("short blocks", ["burst:rate=0.3,len=8B,every=200KiB"], False),
    "cuts": ("short blocks", ["cut:count=2,len=150bits"], True),
    "slips": ("paper", ["slip:rate=5e-6", "cut:count=3,len=3bits"], False),
    "erased blocks": ("short blocks", ["erase:record=900,budget=272"], True),
    "filled buffers": ("paper", ["fill:aim=search,byte=9,budget=24"], True),
    "false buffers": ("short blocks", ["plant:aim=search,budget=300"], True),
}


@pytest.mark.parametrize("case", PLACED)
def test_the_search_finds_every_locally_good_block_and_the_lemmas_hold(case):
    name, channels, loses_blocks = PLACED[case]
    _, analysis = examine(name, channels)
    facts = analysis.summary()
    for lemma in (facts["gamma_bad"], facts["locally_bad"]):
        assert 0 < lemma["fraction"] <= lemma["bound"] < 1
    assert analysis.decoded[analysis.locally_good].all()
    assert analysis.decoded.all() != loses_blocks


def test_the_lemmas_are_nearly_tight_and_need_the_factor_4():
    _, analysis = examine("paper", spaced("paper", range(60, 1000, 120), 3))
    facts = analysis.summary()
    for lemma in (facts["gamma_bad"], facts["locally_bad"]):
        assert 0.8 * lemma["bound"] < lemma["fraction"] <= lemma["bound"] < 1
    assert analysis.decoded.all()


@pytest.mark.parametrize("name", ["paper", "small default"])
def test_blocks_with_all_the_edits_that_goodness_allows_are_found(name):
    scheme = specimen(name).scheme
    size, buffer, rng = scheme.code.block_bits, scheme.buffer_bits, np.random.default_rng(0)
    # In the buffers and at the word's ends, where they mislead the buffer finders most.
    ends = np.r_[: buffer + 8, size - buffer - 8 : size]
    edits = [
        Edit.delete(at, 1) if rng.integers(2) else Edit.insert(at, np.ones(1, np.uint8))
        for block in range(scheme.layout.blocks)
        for at in (block * size + rng.choice(ends, buffer // 12, replace=False)).tolist()
    ]
    blob, analysis = examine(name, [edit_channel(edits)])
    assert analysis.locally_good.all()
    assert analysis.decoded.all()

    # Block-Decode fails on at most a gamma share of a good block's bits.
    start, end = analysis.offsets[20:22]
    numbers, _ = asyncio.run(noisy_locator(scheme, blob)[0].sample(np.arange(start, end)))
    assert 0 < np.mean(numbers != 20) <= pseudocode.GAMMA
