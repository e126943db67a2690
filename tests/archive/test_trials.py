"""A thousand seeded trials that mix all channels, from light damage to hopeless."""

import random
from collections import Counter

import fsspec
import pytest

import storage_ldc
from storage_ldc.simulation.corrupt import corrupt
from tests.support import encoded, text

ARCHIVES = [
    (40_000, {}),
    (120_000, {}),
    (3_000, {}),
    (60_000, {"settings": {"span_bytes": 20_000}}),
    (50_000, {"profile": "compact"}),
    (6_000, {"profile": "harsh"}),
    (30_000, {"outer": "stripes"}),
    (300, {"profile": "paper"}),
]


def random_channel(coins, severity):
    share = f"{min(coins.random() * 40 * severity, 45):.3f}%"
    rate = 10 ** coins.uniform(-6 + 2 * severity, -3.6 + 1.7 * severity)
    stretch = coins.choice(["cut", "junk", "overwrite", "zero", "duplicate", "swap"])
    count = coins.randint(1, int(2 + 30 * severity))
    return coins.choice(
        [
            f"slip:rate={rate:.2g}",
            f"slip:{coins.choice(['ins', 'del', 'flip'])}={rate:.2g}",
            f"burst:rate=0.1,len={coins.randint(2, 200)},every={int(2000 / severity)}",
            f"bytes:drop={rate:.2g},double={rate:.2g}",
            f"sectors:rate={0.3 * severity * coins.random():.3f},size=512",
            f"{stretch}:len={share}",
            f"{stretch}:len={share}",
            f"{stretch}:len={coins.randint(1, 300)}bits,count={count}",
        ]
    )


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trials")
    return [
        (text(size), encoded(folder, text(size), f"{number}.ldc", **options))
        for number, (size, options) in enumerate(ARCHIVES)
    ]


def trial(seed, archives):
    coins, memory = random.Random(seed), fsspec.filesystem("memory")
    data, path = archives[seed % len(archives)]
    severity = coins.uniform(0.02, 1)
    channels = [random_channel(coins, severity) for _ in range(coins.randint(1, 4))]
    corrupt(path, "memory://trial", channels, seed=seed, force=True)
    try:
        storage_ldc.decode("memory://trial", "memory://decoded", force=True)
        assert memory.cat_file("decoded") == data, channels
        whole = True
    except (storage_ldc.UnrecoverableError, storage_ldc.InputError):
        whole = False
    lines, read = data.splitlines(keepends=True), 0
    how = {"locator": "guided", "decoder": coins.choice([None, "direct", "direct", "smooth"])}
    try:
        with storage_ldc.open("memory://trial", seed=seed, **how) as archive:
            for number in coins.sample(range(len(lines)), 2):
                assert archive.record(number) == lines[number], channels
                read += 1
            assert archive.read(0, len(data)) == data, channels
    except (storage_ldc.UnrecoverableError, storage_ldc.InputError):
        assert not whole, (seed, channels, how)
    return "whole" if whole else "some" if read else "nothing"


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_no_wrong_byte_and_get_succeeds_wherever_decode_does(archives, first):
    outcomes = Counter(trial(seed, archives) for seed in range(first, first + 250))
    assert outcomes["whole"] > 100 and outcomes["some"] and outcomes["nothing"] > 10, outcomes
