"""How one mode moves and meets the walls, with the model's parameters put in."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..formulas.definitions import MICROTUBULES, Definitions, spelled
from ..formulas.expression import ONE, ZERO, Expression, number
from .checked import WALLS
from .entries import State, rule_at

Vector = tuple[Expression, Expression]


class Movement(NamedTuple):
    """The terms of eq. 1 for one mode. Its drift is speed · direction + ∇landscape + flow."""

    diffusion: Expression  # µm²/s. The flux is −D∇n
    speed: Expression  # µm/s
    along: str | None  # an entry of `[filaments]`; None for the cell's own rays or lines
    turn: float  # radians, anticlockwise from the filaments
    landscape: Expression  # µm²/s
    flow: Vector  # µm/s
    where: tuple[Expression, ...]  # by wall: its rule holds only where this is not 0
    reactivity: tuple[Expression | None, ...]  # by wall, in µm/s; None for first contact

    @property
    def diffuses(self) -> bool:
        return self.diffusion != ZERO

    @property
    def drifts(self) -> bool:
        return any(part != ZERO for part in (self.speed, self.landscape, *self.flow))

    @property
    def keeps_to_rays(self) -> bool:
        """Whether all its drift is along the cell's own filaments, which are straight."""
        return not (self.along or self.turn) and (self.landscape, *self.flow) == (ZERO,) * 3

    @property
    def crosses_rays(self) -> bool:
        """Whether it drifts off those filaments, other than by diffusing in a landscape."""
        own = self._replace(landscape=ZERO) if self.diffuses else self
        return own.drifts and not own.keeps_to_rays

    @property
    def may_pile_up(self) -> bool:
        """Whether its drift could gather vesicles on a line or at a point of the open cytosol."""
        varies = any(part.names for part in (self.speed, self.landscape, *self.flow))
        return (varies or not self.keeps_to_rays) and not self.diffusion.constant

    @property
    def is_plain(self) -> bool:
        """Whether two numbers and a word for each wall say all of it."""
        are_numbers = self.speed.op == self.diffusion.op == "number"
        whole_walls = self.where == (ONE, ONE) and self.reactivity == (None, None)
        return are_numbers and self.keeps_to_rays and whole_walls

    @property
    def formulas(self) -> list[Expression]:
        """All of its expressions, but the filaments' directions."""
        at_walls = (one for one in (*self.where, *self.reactivity) if one is not None)
        return [self.diffusion, self.speed, self.landscape, *self.flow, *at_walls]


def movements_of(name: str, state: State, definitions: Definitions) -> Iterator[Movement]:
    """Yield the movement of each of a state's directions."""
    meaning = partial(definitions.meaning, f"states.{name}")
    speed, landscape = meaning(state.speed), meaning(state.landscape or 0)
    along = spelled(state.along or MICROTUBULES, definitions.filaments) if speed != ZERO else None
    where, reactivity = [], []
    for rule in (rule_at(state, wall) for wall in WALLS):
        patch = ONE if rule.where is None else meaning(rule.where)
        reactivity.append(None if rule.reactivity is None else meaning(rule.reactivity))
        patch = ZERO if reactivity[-1] == ZERO else patch
        where.append(patch if patch.constant is None else number(patch != ZERO))
    flow, counts = state.velocity or (0, 0), {one for one in landscape.felt if one.kind == "count"}
    for angle in _angles(state):
        yield Movement(
            meaning(state.diffusion),
            speed,
            along,
            angle * (speed != ZERO),
            landscape if landscape.names - {"t", "size", *counts} else ZERO,
            (meaning(flow[0]), meaning(flow[1])),
            tuple(where),
            tuple(reactivity),
        )


def direction_shares(name: str, state: State, definitions: Definitions) -> np.ndarray:
    """Return the chance of each direction, for a vesicle that enters the state."""
    alignment = definitions.meaning(f"states.{name}.alignment", state.alignment or 0).value
    exponents = alignment * np.cos(_angles(state))
    weights = np.exp(exponents - exponents.max())
    return weights / weights.sum()


def _angles(state: State) -> list[float]:
    count = state.directions or 1
    return [math.tau * k / count for k in range(count)]
