"""Eq. 1's motion as a field, which the model hands to the agents and to the PDE alike."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.cell import Cell
from ..geometry.orientation import DEFAULT_SMOOTH, directions_in
from ._model import Model
from .formulas.expression import ONE, ZERO, Expression, apply, variable
from .kinetics import SLIDE, STALL, Kinetics, kinetics_of
from .scheme.movement import Movement, Vector

_NO_LENGTH = 1e-150  # a direction that is shorter is none, and carries no vesicle


class MotionField(NamedTuple):
    """Each mode's diffusion and drift, as functions of the place, the time and the size."""

    cell: Cell
    modes: tuple[Movement, ...]
    filaments: dict[str | None, Vector]  # by `Movement.along`: toward the plus ends, of any length
    rule: np.ndarray  # by mode and wall, as in `Kinetics`

    @property
    def speed(self) -> np.ndarray:
        """By mode, in µm/s: the speed of those whose whole drift is a steady run along the rays."""
        return np.array([one.keeps_to_rays * (one.speed.constant or 0.0) for one in self.modes])

    @property
    def diffusion(self) -> np.ndarray:
        """By mode, in µm²/s: the diffusion coefficient, of those for which it is a number."""
        return np.array([one.diffusion.constant or 0.0 for one in self.modes])

    @property
    def heading(self) -> np.ndarray:
        """The sign of `speed`."""
        return np.sign(self.speed).astype(int)

    def direction(self, mode: int) -> Vector:
        """Return the unit vector along which a mode's speed counts."""
        own = self.modes[mode]
        u, v = self.filaments[own.along]
        length = apply("max", apply("sqrt", u * u + v * v), _NO_LENGTH)
        cos, sin = (round(part(own.turn), 15) for part in (math.cos, math.sin))
        return (u * cos - v * sin) / length, (u * sin + v * cos) / length

    def velocity(self, mode: int) -> Vector:
        """Return a mode's drift in µm/s, without the landscape's part."""
        own, (u, v) = self.modes[mode], self.direction(mode)
        return own.speed * u + own.flow[0], own.speed * v + own.flow[1]


def motion_of(model: Model) -> MotionField:
    """Return how a model's vesicles move in its cell."""
    return motion_in(model.cell, kinetics_of(model))


def motion_in(cell: Cell, kinetics: Kinetics) -> MotionField:
    """Return how a scheme's vesicles move in a cell."""
    # An axon's own filaments meet its ends squarely, and leave no velocity along them.
    is_square = [one.keeps_to_rays and not cell.filaments.fan_out for one in kinetics.movements]
    rule = np.where((kinetics.rule == SLIDE) & np.c_[is_square], STALL, kinetics.rule)
    names = dict.fromkeys([None, *(one.along for one in kinetics.movements)])
    filaments = {name: _filaments(cell, kinetics, name) for name in names}
    return MotionField(cell, kinetics.movements, filaments, rule)


def _filaments(cell: Cell, kinetics: Kinetics, name: str | None) -> Vector:
    if name is None:
        rays = variable("x") - cell.mtoc[0], variable("y") - cell.mtoc[1]
        return rays if cell.filaments.fan_out else (ONE, ZERO)
    entry = kinetics.definitions.filaments[name]
    if entry.pixels is None:
        return kinetics.filament_formulas[name]
    u, v = directions_in(entry.pixels, entry.smooth or DEFAULT_SMOOTH, cell)
    return Expression("map", (), u), Expression("map", (), v)
