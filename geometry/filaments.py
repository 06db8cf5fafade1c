"""The microtubules of a cell, as a field of directions. Points are in µm from the MTOC."""

from typing import Protocol

import numpy as np


class Filaments(Protocol):
    """Lines along which motors run, from their minus ends at the MTOC."""

    symbol: str  # the letter of their unit vector, in equations
    where: str  # completes "the distance …"
    heading: str  # completes "their direction points …"
    fan_out: bool  # whether they leave one point, and so meet walls obliquely

    def direction(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """Return the unit vector toward the plus end at each point, as x + iy."""

    def distance(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """Return how far each point lies along its filament, in µm."""


class Rays:
    """Straight lines out of the MTOC, which go on behind the nucleus: the paper's microtubules."""

    symbol, where, heading, fan_out = "r", "from the MTOC", "away from the MTOC", True

    def direction(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return (dx + 1j * dy) / self.distance(dx, dy)

    def distance(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return np.sqrt(dx**2 + dy**2)


class Parallel:
    """Lines along x, from an axon's end at x = 0."""

    symbol, where, heading, fan_out = "x", "along the axon", "along the axon", False

    def direction(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return np.ones_like(dx, complex)

    def distance(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return dx
