"""Diffusion in the cytosol, ∇·(D∇n), with the climb up a landscape of the modes that diffuse."""

from collections.abc import Iterator
from functools import cached_property, partial

import fipy
import numpy as np
import scipy.sparse as sp

from ...geometry.mesh import INNER_CHORD, OUTER_CHORD
from ...model.formulas.expression import ZERO, Expression
from ..solvers.operator import Flow
from ._uneven_diffusion import Crossing
from .term import Densities, Latest, Moment, Space, Term

_NEGLIGIBLE_SKEW = 0.02  # of an element's radial length
_UNLIKE = 3.0  # times a chord's coefficient: a ray's face with more sees less of the gradient there
_FITTED = 2.5  # a change of h/D across a face, from which the correction fades, to stay stable


class Diffusion(Term):
    """FiPy's two-point flux, and a correction where a face is skew to its two elements."""

    name = "diffusion"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        modes = space.motion.modes
        self._even = space.motion.diffusion * [one.landscape == ZERO for one in modes]
        self._uneven = [k for k, one in enumerate(modes) if one.diffuses and not self._even[k]]
        self._flow = Latest(space, self._flow_of)

    def formulas(self) -> Iterator[Expression]:
        for own in (self.space.motion.modes[mode] for mode in self._uneven):
            yield from (own.diffusion, own.landscape)

    def parts(self, moment: Moment) -> Iterator[Flow]:
        if self._even.any():
            # They are kept only where this term is assembled again and again.
            yield from self._even_flows if moment.felt else self._of_even_modes()
        yield from (self._flow(mode, moment) for mode in self._uneven)

    def _of_even_modes(self) -> list[Flow]:
        whole = self.space.groundwork.once(
            "diffusion", lambda: self.two_point + self.skew_correction
        )
        return [*self.space.in_cytosol(whole, self._even)]

    _even_flows = cached_property(_of_even_modes)

    def _flow_of(self, mode: int, moment: Moment) -> Flow:
        if moment.felt is None or len(self._skew[0]):
            return self.space.flow_of(mode, self._matrix(mode, moment))
        leaving, entering, *_ = self.space.uneven.crossing(mode, moment)
        inner, target, source, factor = self._two_ways
        number = self.space.unknowns.number[mode]
        return Flow(
            number[target], number[source], factor * np.append(leaving[inner], entering[inner])
        )

    @cached_property
    def _two_ways(self) -> tuple[np.ndarray, ...]:
        """The inner faces; and both ways through them, the two elements and the rate at D = 1."""
        faces, areas = self.space.mesh.faces, self.space.mesh.areas
        inner = np.flatnonzero(faces.other >= 0)
        ends = np.array([faces.owner[inner], faces.other[inner]])
        factor = self.space.faces.conductance[inner] / areas[ends]
        return inner, ends[::-1].ravel(), ends.ravel(), factor.ravel()

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterator[tuple[int, fipy.DiffusionTerm]]:
        for mode in np.flatnonzero(self._even).tolist():
            yield mode, self._term(n[mode], self._even[mode])
        for mode in self._uneven:
            yield mode, self._term(n[mode], self._both_ways(mode, moment))

    def parts_beyond_fipy(self, moment: Moment) -> Iterator[Flow]:
        yield from self.space.in_cytosol(self.skew_correction, self._even)
        polar = self.space.faces
        for mode in self._uneven:
            weight = sp.diags_array(polar.conductance * self._both_ways(mode, moment))
            rest = self._matrix(mode, moment) + polar.jump.T @ weight @ polar.jump
            yield self.space.flow_of(mode, rest)

    def _both_ways(self, mode: int, moment: Moment) -> np.ndarray:
        """The part of each face's coefficients that is plain diffusion."""
        return np.minimum(*self.space.uneven.crossing(mode, moment)[:2])

    def _term(
        self, n: fipy.CellVariable, diffusion: float | np.ndarray = 1.0
    ) -> fipy.DiffusionTerm:
        """The coefficient swaps FiPy's distances, which are not between centroids, for ours.

        On a wall it is D, which acts only if a user constrains the density there.
        """
        geometry = np.asarray(n.mesh._cellDistances / n.mesh._faceAreas)
        conductance = self.space.faces.conductance
        factor = np.where(self.space.mesh.faces.other >= 0, conductance * geometry, 1.0)
        return fipy.DiffusionTerm(fipy.FaceVariable(n.mesh, value=diffusion * factor), var=n)

    @property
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
        polar, (ray, *_, weights) = self.space.faces, self._skew
        ray = np.unique(ray)
        jump, weight = polar.jump[ray], sp.diags_array(polar.conductance[ray])
        sideways = self._sideways(weights, polar.jump)[ray]
        return sp.csr_array(jump.T @ weight @ jump - sideways.T @ weight @ sideways)

    def _matrix(self, mode: int, moment: Moment) -> sp.csr_array:
        return self.matrix_for(self.space.uneven.crossing(mode, moment))

    def matrix_for(self, crossing: Crossing) -> sp.csr_array:
        """Return the whole term, for coefficients that differ from face to face.

        Each face's fitted flux takes the place of its jump. All are 0 where n follows exp(h/D).
        A chord that conducts far less than a skew face tells little of the gradient at that face,
        and counts for less, so that nothing leaks around a barrier.
        """
        polar, owner = self.space.faces, self.space.mesh.faces.owner
        leaving, entering, mean, _ = crossing
        ray, element, chord, weights = self._skew
        at_ray, at_chord = (
            np.where(owner[face] == element, leaving[face], entering[face]) for face in (ray, chord)
        )
        peclet = np.abs(leaving - entering) / mean.clip(1e-200)
        weights = weights * (2 - np.maximum(peclet[ray], peclet[chord]) / _FITTED).clip(0, 1)
        seen = (mean[ray] / mean[chord].clip(1e-200)).clip(max=_UNLIKE)
        passed = (_UNLIKE * at_chord / at_ray.clip(1e-200)).clip(max=1)
        flux = self._sideways(weights * seen, polar.across(-leaving, entering))
        sideways = self._sideways(weights * passed, polar.jump)
        return sp.csr_array(-sideways.T @ sp.diags_array(polar.conductance) @ flux)

    def _sideways(self, weights: np.ndarray, jump: sp.csr_array) -> sp.csr_array:
        """Add to the jump across each skew face what its chords' jumps explain of it."""
        ray, _, chord, _ = self._skew
        return jump + sp.csr_array((weights, (ray, chord)), shape=(jump.shape[0],) * 2) @ jump

    @property
    def _skew(self) -> tuple[np.ndarray, ...]:
        """Rows of a skew face, one of its elements, a chord of that, and its jump's weight."""
        return self.space.groundwork.once("skew faces", self._skew_faces)

    def _skew_faces(self) -> tuple[np.ndarray, ...]:
        faces, polar = self.space.mesh.faces, self.space.faces
        ray = np.flatnonzero(polar.on_ray & (faces.other >= 0))
        i, j = faces.owner[ray], faces.other[ray]
        offset = np.abs(polar.middle[i] - polar.middle[j])
        skew = offset > _NEGLIGIBLE_SKEW * np.minimum(polar.length[i], polar.length[j])
        rows = partial(self._toward_the_face, ray[skew])
        # One-sided gradients would resist curvature here, and stiffen thin wedges at grazing walls.
        found = [rows(e[skew], sign, way) for e, sign in ((i, -1), (j, 1)) for way in (1, -1)]
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _toward_the_face(
        self, ray: np.ndarray, element: np.ndarray, sign: int, direction: int
    ) -> tuple[np.ndarray, ...]:
        """Half of the one-sided difference toward `direction`, or away from it next to a wall."""
        faces, polar = self.space.mesh.faces, self.space.faces
        way = np.where(polar.neighbour[direction][element] >= 0, direction, -direction)
        chord = faces.of_element[element, np.where(way > 0, OUTER_CHORD, INNER_CHORD)]
        has_one = (chord >= 0) & (faces.other[chord] >= 0)
        ray, element, chord = ray[has_one], element[has_one], chord[has_one]
        to_face = polar.ends[ray].mean(axis=1) - polar.middle[element]
        step = polar.middle[faces.other[chord]] - polar.middle[faces.owner[chord]]
        return ray, element, chord, sign * to_face / (2 * step)
