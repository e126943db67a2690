"""Seeded, composable damage at bit level, as a view with random access over any blob."""

from storage_ldc.simulation.channels.catalogue import channel_help, expand_spec, parse_channel
from storage_ldc.simulation.channels.channel import Channel, Target, edit_channel
from storage_ldc.simulation.channels.damage import Damage, EditCounts
from storage_ldc.simulation.channels.decomposition import decompose
from storage_ldc.simulation.channels.edits import Edit
from storage_ldc.simulation.channels.log import read_log
from storage_ldc.simulation.channels.units import parse_size
from storage_ldc.simulation.channels.view import DamagedBackend

__all__ = [
    "Channel",
    "Damage",
    "DamagedBackend",
    "Edit",
    "EditCounts",
    "Target",
    "channel_help",
    "decompose",
    "edit_channel",
    "expand_spec",
    "parse_channel",
    "parse_size",
    "read_log",
]
