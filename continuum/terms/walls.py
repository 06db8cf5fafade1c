"""The flow into the walls: of motors that run into one, and by diffusion where one absorbs."""

from collections.abc import Iterator

import numpy as np
from scipy.special import exprel

from ...model.formulas.places import Places
from ...model.kinetics import GONE
from ..solvers.operator import Flow
from .term import Moment, Term


class IntoWalls(Term):
    """What arrives at a wall face stalls there, or meets its rule."""

    name = "walls"

    def parts(self, moment: Moment) -> Iterator[Flow]:
        mesh, unknowns, motion = self.space.mesh, self.space.unknowns, self.space.motion
        behind = mesh.walls.element
        for mode, heading in enumerate(motion.heading):
            if motion.diffusion[mode] > 0:
                meets, rates = unknowns.rule[mode] >= GONE, self._absorption_rates(mode)
            else:  # next to a wall the drift is upwind, which empties an element at speed / length
                meets = mesh.walls.blocks * heading > 0
                rates = abs(motion.speed[mode]) / self.space.faces.length[behind]
            face = np.flatnonzero(meets)
            source = unknowns.number[mode, behind[face]]
            yield Flow(unknowns.arrival(mode, len(mesh) + face), source, rates[face])

    def _absorption_rates(self, mode: int) -> np.ndarray:
        """For each wall face, the rate in 1/s at which it absorbs the element behind it.

        The density is 0 on the face. The flux is Scharfetter and Gummel's, which is exact for
        steady drift and diffusion between the element's centroid and the face, at any ratio.
        """
        mesh, motion, walls = self.space.mesh, self.space.motion, self.space.mesh.walls
        start, end = walls.ends.transpose(1, 0, 2) @ (1, 1j)
        tangent, diffusion = (end - start) / walls.length, motion.diffusion[mode]
        depth = ((mesh.centroids[walls.element] @ (1, 1j) - start) / tangent).imag.clip(1e-12)
        middles = Places(mesh.cell, walls.ends.mean(axis=1))
        velocity = np.dot((1, 1j), [middles.value(part) for part in motion.velocity(mode)])
        peclet = -(velocity / tangent).imag * depth / diffusion
        conductance = diffusion * walls.length / depth / exprel(-peclet.clip(-700))
        return conductance / mesh.areas[walls.element]
