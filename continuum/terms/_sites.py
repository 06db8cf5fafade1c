"""The unknowns: which modes can stay at which sites, and where a newcomer to a site ends up."""

import numpy as np

from ...geometry.mesh import Mesh
from ...model.kinetics import GONE, IN_CYTOSOL, STALL, WALL_OF_PART, Kinetics
from ...model.motion import MotionField

NOWHERE = -1


class Unknowns:
    """Expected counts, each of one mode at one site: the elements first, then the wall faces.

    If vesicles can leave the cell, one more unknown at the end counts those that have.

    A mode `is_settled` if it is known once and for all what becomes of it on each face. Any other
    has an unknown on every face where it may stall or be converted, at some time and for some size.
    Where the face does not hold it, terms/walls.py empties that at once.
    """

    def __init__(self, kinetics: Kinetics, motion: MotionField, mesh: Mesh) -> None:
        self._elements = len(mesh)
        walls, wall = mesh.walls, WALL_OF_PART[mesh.walls.part]
        self.wall, self.is_settled = wall, _are_settled(kinetics)
        self.element_of_site = np.append(np.arange(len(mesh)), walls.element)
        self.rule = np.where(wall == IN_CYTOSOL, STALL, motion.rule[:, wall])  # by mode and face
        diffuses, heading = np.c_[[own.diffuses for own in motion.modes]], motion.heading[:, None]
        pushes, on = walls.blocks * heading > 0, kinetics.on[:, None]
        self._converts = (self.rule >= GONE) & (diffuses | pushes) & self.is_settled[:, None]
        held = ~diffuses & ~self._converts & (pushes | (heading == 0))
        at_contact = np.array([[k is None for k in own.reactivity] for own in motion.modes])
        may_wait = ~diffuses | (self.rule >= GONE) & at_contact[:, wall]
        held = np.where(self.is_settled[:, None], held, may_wait)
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
        return np.array([np.ones(len(part)) @ part for part in parts])


def _are_settled(kinetics: Kinetics) -> np.ndarray:
    """Those that rest, and those that move plainly and are converted into no several directions."""
    return np.array(
        [
            not (own.diffuses or own.drifts)
            or (own.is_plain and all(len(kinetics.directions_of(k)) == 1 for k in rule[rule >= 0]))
            for own, rule in zip(kinetics.movements, kinetics.rule, strict=True)
        ]
    )
