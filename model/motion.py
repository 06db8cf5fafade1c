"""Eq. 1's motion as a field, which the model hands to the agents and to the PDE alike."""

from typing import NamedTuple

import numpy as np

from ..geometry.cell import Cell
from ..geometry.filaments import Filaments
from ._model import Model
from .kinetics import SLIDE, STALL, Kinetics, kinetics_of


class MotionField(NamedTuple):
    """Each mode diffuses, and drifts along the filaments at a speed of its own."""

    filaments: Filaments
    speed: np.ndarray  # by mode, in µm/s toward the plus ends
    diffusion: np.ndarray  # by mode, in µm²/s
    rule: np.ndarray  # by mode and wall, as in `Kinetics`

    @property
    def heading(self) -> np.ndarray:
        """By mode: +1 toward the plus ends, −1 toward the minus ends, and 0 without drift."""
        return np.sign(self.speed).astype(int)

    def velocity(self, mode: int, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """Return a mode's drift in µm/s, as x + iy, at points in µm from the MTOC."""
        return self.speed[mode] * self.filaments.direction(dx, dy)


def motion_of(model: Model) -> MotionField:
    """Return how a model's vesicles move in its cell."""
    return motion_in(model.cell, kinetics_of(model))


def motion_in(cell: Cell, kinetics: Kinetics) -> MotionField:
    """Return how a scheme's vesicles move in a cell."""
    # Filaments that meet a wall squarely leave no velocity along it.
    rule = np.where((kinetics.rule == SLIDE) & (not cell.filaments.fan_out), STALL, kinetics.rule)
    return MotionField(cell.filaments, kinetics.speed, kinetics.diffusion, rule)
