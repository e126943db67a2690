"""Channels that know the format and place their edits on purpose. See docs/adversaries.md.

An attack is a sequence of moves, the most useful first, and a budget buys a prefix of it.
"""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from storage_ldc.simulation.adversaries import attacks, forgery
from storage_ldc.simulation.adversaries.victim import Move, Victim, cost
from storage_ldc.simulation.channels import Edit, Target

ATTACKS: dict[str, Callable[[Victim], AsyncGenerator[Move, None]]] = {
    "erase": attacks.erase,
    "fill": attacks.fill,
    "plant": attacks.plant,
    "copy": attacks.copy,
    "forge": forgery.forge,
}


async def strike(name: str, target: Target) -> list[Edit]:
    """The edits of as many whole moves as the budget pays for."""
    edits: list[Edit] = []
    left = target.values["budget"]
    async with aclosing(ATTACKS[name](await Victim.study(target))) as moves:
        async for move in moves:
            if (left := left - cost(move)) < 0:
                break
            edits += move
    return edits
