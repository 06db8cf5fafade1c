"""The unknowns: which modes can stay at which sites, and where a newcomer to a site ends up."""

import numpy as np

from ...geometry.mesh import Mesh
from ...model.kinetics import GONE, IN_CYTOSOL, STALL, WALL_OF_PART, Kinetics
from ...model.motion import MotionField

NOWHERE = -1


class Unknowns:
    """Expected counts, each of one mode at one site: the elements first, then the wall faces.

    If vesicles can leave the cell, one more unknown at the end counts those that have.
    """

    def __init__(self, kinetics: Kinetics, motion: MotionField, mesh: Mesh) -> None:
        self._elements = len(mesh)
        walls, wall = mesh.walls, WALL_OF_PART[mesh.walls.part]
        self.element_of_site = np.append(np.arange(len(mesh)), walls.element)
        self.rule = np.where(wall == IN_CYTOSOL, STALL, motion.rule[:, wall])  # by mode and face
        diffuses, heading = motion.diffusion[:, None] > 0, motion.heading[:, None]
        pushes, on = walls.blocks * heading > 0, kinetics.on[:, None]
        self._converts = (self.rule >= GONE) & (diffuses | pushes)
        held = ~diffuses & ~self._converts & (pushes | (heading == 0))
        in_area = np.repeat(on == IN_CYTOSOL, len(mesh), axis=1)
        self.occupied = np.hstack([in_area, np.where(on == IN_CYTOSOL, held, on == wall)])
        self.mode, self.site = np.nonzero(self.occupied)
        self.outside = len(self.mode)
        self.size = self.outside + kinetics.has_sinks
        self.number = np.full(self.occupied.shape, NOWHERE)
        self.number[self.occupied] = np.arange(self.outside)

    def arrival(self, mode: int | np.ndarray, site: np.ndarray) -> np.ndarray:
        """Return the unknown that a vesicle joins when it takes a mode at each of these sites.

        On a wall it first meets that mode's rule, and then the next one's. If its last mode
        cannot stay on the wall, it enters the element behind.
        """
        mode, face = np.broadcast_to(mode, site.shape).copy(), site - self._elements
        own = np.flatnonzero((face >= 0) & (mode != GONE))
        while len(own := own[self._converts[mode[own], face[own]]]):
            mode[own] = self.rule[mode[own], face[own]]
            own = own[mode[own] != GONE]
        place = np.where(self.occupied[mode, site], site, self.element_of_site[site])
        return np.where(mode == GONE, self.outside, self.number[mode, place])

    def by_site(self, u: np.ndarray) -> np.ndarray:
        """Return the counts by mode, site and size class."""
        u = u.reshape(self.size, -1)
        table = np.zeros((*self.occupied.shape, u.shape[1]))
        table[self.occupied] = u[: self.outside]
        return table

    def by_mode(self, u: np.ndarray) -> np.ndarray:
        """Return the counts by mode and size class."""
        first = np.searchsorted(self.mode, np.arange(1, len(self.occupied)))
        parts = np.split(u.reshape(self.size, -1)[: self.outside], first)
        return np.array([part.sum(axis=0) for part in parts])
