"""Every channel by name: parsing specs, expanding them for sweeps, and help."""

import itertools
import math
from collections.abc import Iterable, Sequence

from storage_ldc.errors import InputError
from storage_ldc.simulation.channels import aimed, noise, stretches
from storage_ldc.simulation.channels.channel import Channel, Kind, Target, blind
from storage_ldc.simulation.channels.damage import Damage
from storage_ldc.simulation.channels.log import read_log
from storage_ldc.simulation.channels.spec import (
    Key,
    describe,
    join_spec,
    parse_settings,
    split_name,
    split_settings,
    with_defaults,
)

MAX_ALTERNATIVES = 10_000
"""One spec stands for at most this many, so that a slip of the pen is refused quickly."""

_UNITS = """\
A channel is NAME:KEY=VALUE,... such as slip:rate=1e-3 or cut:at=30%,len=5%.
Several apply in order, each to the bits that the one before it put out.
Chances run from 0 to 1. Positions and lengths take %, bits, B, kB, KiB, MB,
MiB and so on; a bare number counts bytes."""


def _replay(target: Target) -> Sequence[Damage]:
    stages = read_log(target.values["log"], target.storage_options)
    if stages and stages[0].input_bits != target.bits:
        raise InputError(
            f"the edit log is for a blob of {stages[0].input_bits} bits, and this one has "
            f"{target.bits}: replay it on the file that it was made from"
        )
    return stages


def _nothing(target: Target) -> Sequence[Damage]:
    return []


_LOG = Key("log", str, "the file that corrupt --log wrote", required=True, verbatim=True)
_KINDS = {
    kind.name: kind
    for kind in (
        *noise.KINDS,
        *stretches.KINDS,
        Kind("replay", "the edits of a log, made again", (_LOG,), blind(_replay)),
        Kind("none", "no damage", (), blind(_nothing)),
        *aimed.KINDS,
    )
}


def parse_channel(spec: str) -> Channel:
    """The channel that a spec such as `cut:at=30%,len=5%` describes."""
    name, settings = split_name(spec, _KINDS, "channel")
    kind = _KINDS[name]
    given = parse_settings(name, settings, kind.keys)
    values = with_defaults(given, kind.keys)
    try:
        kind.check(values)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Channel(join_spec(name, given), values, kind.plan)


def parse_channels(channels: Iterable[str | Channel] | str | Channel) -> list[Channel]:
    """A list of channels from specs, channels or a mixture."""
    if isinstance(channels, str | Channel):
        channels = [channels]
    return [each if isinstance(each, Channel) else parse_channel(each) for each in channels]


def expand_spec(spec: str) -> list[str]:
    """The canonical specs that one with alternatives, such as `slip:rate=1e-4/1e-3`, stands for.

    All combinations are made, the last key varying fastest, and each is checked.
    """
    name, settings = split_name(spec, _KINDS, "channel")
    choices = {
        key.name: [text] if key.verbatim else text.split("/")
        for key, text in split_settings(name, settings, _KINDS[name].keys).items()
    }
    total = math.prod(map(len, choices.values()))
    if total > MAX_ALTERNATIVES:
        raise InputError(
            f"{name}: alternatives make {total} channels: list fewer, {MAX_ALTERNATIVES} at most"
        )
    specs = (
        join_spec(name, dict(zip(choices, texts, strict=True)))
        for texts in itertools.product(*choices.values())
    )
    return list(dict.fromkeys(str(parse_channel(each)) for each in specs))


def channel_help() -> str:
    """Every channel with its keys and units, as plain text."""
    kinds = (describe(f"{kind.name}: {kind.help}", kind.keys) for kind in _KINDS.values())
    return "\n\n".join([_UNITS, *kinds])
