"""Drift in the cytosol, −∇·(v n), on a mesh whose elements lie between filaments."""

from collections.abc import Iterator
from functools import cached_property, partial

import fipy
import numpy as np
import scipy.sparse as sp

from ...geometry.mesh import OUTER_CHORD
from ..solvers.operator import Flow
from .term import Densities, Moment, Term


class Drift(Term):
    """FiPy's upwind flux, of a density that is reconstructed on each face to a higher order."""

    name = "drift"

    def parts(self, moment: Moment) -> Iterator[Flow]:
        for upwind, on_faces, speeds in self._by_heading:
            yield from self.space.in_cytosol(upwind @ on_faces, speeds)

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterator[tuple[int, fipy.ConvectionTerm]]:
        for mode in np.flatnonzero(self.space.motion.speed).tolist():
            yield mode, -self._term(self.space.motion.speed[mode], n[mode])

    def parts_beyond_fipy(self, moment: Moment) -> Iterator[Flow]:
        for upwind, on_faces, speeds in self._by_heading:
            yield from self.space.in_cytosol(upwind @ on_faces - upwind, speeds)

    def _term(self, speed: float, n: fipy.CellVariable) -> fipy.UpwindConvectionTerm:
        """∇·(v n), with no flux through the faces that lie on filaments."""
        outward = np.where(self.space.mesh.faces.side == OUTER_CHORD, 1, -1)
        flow = speed * outward * self.space.faces.width / np.asarray(n.mesh._faceAreas)
        velocity = fipy.FaceVariable(n.mesh, rank=1, value=flow * n.mesh.faceNormals)
        return fipy.UpwindConvectionTerm(velocity, var=n)

    @cached_property
    def _by_heading(self) -> list[tuple[sp.csr_array, sp.csr_array, np.ndarray]]:
        """Outward and inward: FiPy's matrix at a speed of 1, `_on_faces`, and the modes' speeds."""
        motion, assembled = self.space.motion, self.space.faces.assembled
        return [
            (
                -assembled(partial(self._term, way)),
                self._on_faces(way),
                (way * motion.speed).clip(0),
            )
            for way in (1, -1)
            if way in motion.heading
        ]

    def _on_faces(self, direction: int) -> sp.csr_array:
        """The density on each element's downstream chord, from the elements' means.

        Vesicles per unit radius are extended along the jumps to both neighbours. Weights of 1/3
        and 1/6 are third order on even rings. Elsewhere they are set for second order, but never
        above those values: the cap is what keeps the sum of squares from growing, however uneven
        the elements. Next to a wall, where elements are thinnest, the element's own mean stands.
        """
        mesh, polar, here = self.space.mesh, self.space.faces, np.arange(len(self.space.mesh))
        ahead, behind = polar.neighbour[direction], polar.neighbour[-direction]
        inside = (ahead >= 0) & (behind >= 0)
        sources = np.where(inside, [behind, here, ahead], here)
        weights = downstream_weights(polar.length[sources], inside)
        chord = mesh.girth(mesh.chord_radii[:, int(direction > 0)]) * mesh.opening
        values = weights * ((mesh.areas / polar.length)[sources] / chord)
        return sp.csr_array((values.ravel(), (np.tile(here, 3), sources.ravel())), (len(here),) * 2)


def downstream_weights(lengths: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Weigh the means of three stretches in a row into the value at the middle one's far end.

    `lengths` is by stretch and case. A case that is not `inside` takes the middle mean alone.
    """
    before, own, after = lengths
    backward = inside * np.minimum(1 / 6, own / (2 * (before + own)))
    forward = inside * np.minimum(1 / 3, (own - backward * (before + own)) / (own + after))
    return np.array([-backward, 1 - forward + backward, forward])
