"""Blocks that are valid in every way, and wrong."""

import pytest

import storage_ldc
from storage_ldc.compiler.oracle import Window
from tests.paper.specimens import read_byte, specimen
from tests.simulation.channel_reference import damage
from tests.support import decoded

BYTE = 1000


def forge(name, settings):
    """The blob, and how many of its blocks decode to something else than they did."""
    _, blob, scheme = specimen(name)
    blob, _ = damage(blob, [f"forge:byte={BYTE},budget=1e7,{settings}"])
    found, payloads = scheme.code.find([Window(0, blob)]), specimen(name).payloads
    rows = zip(found.numbers, found.payloads, strict=True)
    return blob, sum(payload.tobytes() != payloads[number] for number, payload in rows)


@pytest.mark.parametrize("name", ["short blocks", "paper", "stripes"])
def test_smooth_outvotes_forgeries_within_the_radius_and_direct_is_fooled(tmp_path, name):
    content, _, scheme = specimen(name)
    radius = scheme.layout.outer.radius // scheme.tau
    blob, forged = forge(name, f"blocks={radius}")
    assert forged == radius
    assert read_byte(blob, BYTE, decoder="direct") not in (None, content[BYTE])
    for seed in range(3):
        assert read_byte(blob, BYTE, decoder="smooth", seed=seed) == content[BYTE]
    (tmp_path / "forged").write_bytes(blob)
    assert decoded(tmp_path / "forged", tmp_path) == content


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("small default", "blocks=100"),
        ("small default", "blocks=1,rest=erase"),
    ],
)
def test_past_the_radius_a_read_lies_and_decode_refuses(tmp_path, name, settings):
    blob, _ = forge(name, settings)
    assert read_byte(blob, BYTE, decoder="smooth") not in (None, specimen(name).content[BYTE])
    (tmp_path / "forged").write_bytes(blob)
    with pytest.raises(storage_ldc.UnrecoverableError):
        decoded(tmp_path / "forged", tmp_path)


def test_a_forged_checksum_alone_fools_only_a_read_that_sees_no_damage():
    content = specimen("default").content
    blob, forged = forge("default", "blocks=1,depth=checksum")
    assert forged == 0
    assert read_byte(blob, BYTE) not in (None, content[BYTE])
    assert read_byte(blob[:-1], BYTE) == content[BYTE]
