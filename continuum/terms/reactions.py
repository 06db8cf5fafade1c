"""Reactions in pairs: each of the two changes at a rate that counts its partners within range."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...model.formulas.expression import variable
from ...model.interactions import Meeting
from ...model.kinetics import GONE, IN_CYTOSOL, Jump, Kinetics
from ..interactions.reach import partners
from .term import Space
from .transitions import Transitions


class Reactions(Transitions):
    """These `reactions`, or else all of the scheme's that leave the sizes as they are."""

    name = "reactions"

    def __init__(self, space: Space, reactions: Iterable[Meeting] | None = None) -> None:
        if reactions is None:
            reactions = (
                one for one in space.kinetics.interactions.reactions if one not in space.merging
            )
        jumps = (jumps_of(space.kinetics, one, side) for one in reactions for side in (0, 1))
        super().__init__(space, [jump for own in jumps for jump in own])


def jumps_of(kinetics: Kinetics, reaction: Meeting, side: int) -> Iterator[Jump]:
    """Yield what becomes of the first or the second of a pair, unless it stays in its state."""
    # Among like states a vesicle is the first in half of its pairs.
    rates = np.full(len(kinetics.epoch_starts), 0.5 if reaction.first == reaction.second else 1.0)
    formula, product = reaction.rate * variable(partners(reaction, side)), reaction.into[side]
    sources = (reaction.first, reaction.second)[side]
    lands = product != GONE and kinetics.on[product] != IN_CYTOSOL
    for target in kinetics.directions_of(product) if product not in sources else ():
        own = rates * (1.0 if target == GONE else kinetics.direction_share[target])
        yield from (
            Jump(reaction.name, mode, target, own, None, lands, formula) for mode in sources
        )
