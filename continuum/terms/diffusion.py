"""Diffusion in the cytosol, D∇²n."""

from collections.abc import Iterator
from functools import cached_property

import fipy
import numpy as np
import scipy.sparse as sp

from ..solvers.operator import Flow
from .term import Densities, Moment, Space, Term

_NEGLIGIBLE_SKEW = 0.02  # of an element's radial length


class Diffusion(Term):
    """FiPy's two-point flux, and a correction where a face is skew to its two elements."""

    name = "diffusion"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        mesh, faces, polar = space.mesh, space.mesh.faces, space.faces
        ends = mesh.radii[faces.owner[:, None], (faces.side[:, None] + (0, 1)) % 4]
        self._radius, i, j = ends.mean(axis=1), faces.owner, faces.other
        # Face size over centre distance, both measured along the polar axes.
        size = np.where(polar.on_ray, np.abs(ends[:, 1] - ends[:, 0]), polar.width)
        across = mesh.girth(self._radius) * (mesh.opening[i] + mesh.opening[j]) / 2
        distance = np.where(polar.on_ray, across, (polar.length[i] + polar.length[j]) / 2)
        self._conductance = np.where(j >= 0, size / distance, 0.0)

    def parts(self, moment: Moment) -> Iterator[Flow]:
        if (diffusion := self.space.motion.diffusion).any():
            yield from self.space.in_cytosol(self.two_point + self.skew_correction, diffusion)

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterator[tuple[int, fipy.DiffusionTerm]]:
        for mode in np.flatnonzero(self.space.motion.diffusion).tolist():
            yield mode, self._term(n[mode], self.space.motion.diffusion[mode])

    def parts_beyond_fipy(self, moment: Moment) -> Iterator[Flow]:
        return self.space.in_cytosol(self.skew_correction, self.space.motion.diffusion)

    def _term(self, n: fipy.CellVariable, diffusion: float = 1.0) -> fipy.DiffusionTerm:
        """The coefficient swaps FiPy's distances, which are not between centroids, for ours.

        On a wall it is D, which acts only if a user constrains the density there.
        """
        geometry = np.asarray(n.mesh._cellDistances / n.mesh._faceAreas)
        factor = np.where(self.space.mesh.faces.other >= 0, self._conductance * geometry, 1.0)
        return fipy.DiffusionTerm(fipy.FaceVariable(n.mesh, value=diffusion * factor), var=n)

    @cached_property
    def two_point(self) -> sp.csr_array:
        """The matrix of FiPy's term, for D = 1."""
        return self.space.faces.assembled(self._term)

    @cached_property
    def skew_correction(self) -> sp.csr_array:
        """What diffusion lacks where neighbours across a ray lie at different radii.

        The jump across the ray, less what the radial gradients explain, gives the sideways
        gradient. The correction is the variation of that gradient's square, so diffusion stays
        symmetric and stable however skew the wall layers are. It drives the creep of vesicles
        along oblique walls, which a two-point flux leaves out.
        """
        faces, polar = self.space.mesh.faces, self.space.faces
        ray = np.flatnonzero(polar.on_ray & (faces.other >= 0))
        i, j = faces.owner[ray], faces.other[ray]
        offset = np.abs(polar.middle[i] - polar.middle[j])
        skew = offset > _NEGLIGIBLE_SKEW * np.minimum(polar.length[i], polar.length[j])
        ray, i, j = ray[skew], i[skew], j[skew]
        pick = sp.eye_array(len(polar.mesh), format="csr")
        jump, weight = pick[j] - pick[i], sp.diags_array(self._conductance[ray])
        to_face = [sp.diags_array(self._radius[ray] - polar.middle[e]) for e in (i, j)]
        # One-sided gradients would resist curvature here, and stiffen thin wedges at grazing walls.
        gradient = (self._radial_gradient(1) + self._radial_gradient(-1)) / 2
        sideways = jump + to_face[1] @ gradient[j] - to_face[0] @ gradient[i]
        return sp.csr_array(jump.T @ weight @ jump - sideways.T @ weight @ sideways)

    def _radial_gradient(self, direction: int) -> sp.csr_array:
        """The one-sided difference toward `direction`, or away from it next to a wall."""
        polar = self.space.faces
        ahead, behind = polar.neighbour[direction], polar.neighbour[-direction]
        other = np.where(ahead >= 0, ahead, behind)
        here = np.flatnonzero(other >= 0)
        slope = 1 / (polar.middle[other[here]] - polar.middle[here])
        places = np.tile(here, 2), np.append(other[here], here)
        return sp.csr_array((np.append(slope, -slope), places), shape=(len(other),) * 2)
