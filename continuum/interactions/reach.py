"""How far one vesicle is felt: the Gaussian of `near`, or the disc in which a pair reacts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ...model.formulas.expression import Felt
from ...model.interactions import Interactions, Meeting

_DEVIATIONS = 6.0  # at which a Gaussian is cut off


class Reach(NamedTuple):
    """A Gaussian whose integral is 1 and whose σ is `width` µm, or 1 on a disc of that radius."""

    width: float
    is_disc: bool

    @property
    def furthest(self) -> float:
        """The µm beyond which it is 0."""
        return self.width * (1.0 if self.is_disc else _DEVIATIONS)

    @property
    def integral(self) -> float:
        """Over the whole plane."""
        return math.pi * self.width**2 if self.is_disc else 1.0

    def at(self, apart: np.ndarray, blur: float) -> np.ndarray:
        """Return its value at these distances, with a disc's edge as a ramp `blur` µm wide."""
        if self.is_disc:
            return (0.5 + (self.width - apart) / blur).clip(0, 1)
        return np.exp(-0.5 * (apart / self.width) ** 2) / (math.tau * self.width**2)

    def between_rings(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return its mean between two concentric circles of these radii."""
        if self.is_disc:
            cosine = 1 + ((first - second) ** 2 - self.width**2) / (2 * first * second)
            return np.arccos(cosine.clip(-1, 1)) / math.pi
        return self.at(first - second, 0.0) * i0e(first * second / self.width**2)


def partners(reaction: Meeting, side: int) -> Felt:
    """Return what stands for the vesicles within range that one side of a reaction can meet."""
    return Felt("partners", f"{reaction.name}/{side}", reaction.range)


def reach_of(felt: Felt) -> Reach:
    """Return that of a `near`, or of a reaction's `partners`."""
    return Reach(felt.width, felt.kind == "partners")


def counted_modes(interactions: Interactions, modes: int) -> dict[Felt, np.ndarray]:
    """Mark, for all that is felt but the fields, which of so many modes it counts."""
    found = {one: interactions.modes_of(one) for one in interactions.felt if one.kind != "field"}
    for one in interactions.reactions:
        for side, others in enumerate((one.second, one.first)):
            found[partners(one, side)] = np.isin(np.arange(modes), others)
    return found


def reaches_of(interactions: Interactions) -> set[Reach]:
    """Return every one that a scheme has."""
    near = {reach_of(one) for one in interactions.felt if one.kind == "near"}
    return near | {Reach(one.range, True) for one in interactions.reactions}
