"""Drift along the rays, −∇·(v n), on a mesh whose elements lie between them."""

from collections.abc import Iterator
from functools import cached_property, partial

import fipy
import numpy as np
import scipy.sparse as sp

from ...geometry.mesh import OUTER_CHORD
from ...model.formulas.expression import ZERO, Expression
from ...model.scheme.movement import Movement
from ..solvers.operator import Flow
from .term import Densities, Latest, Moment, Space, Term

_SUDDEN = 8.0  # a factor between the speeds in four elements in a row


class Drift(Term):
    """FiPy's upwind flux, of a density that is reconstructed on each face to a higher order.

    Where the speed varies, the flux v·n is reconstructed, from each element's mean speed. It is
    smooth even where the speed jumps. Its outward and inward parts are taken apart.
    """

    name = "drift"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._uneven = [
            mode
            for mode, own in enumerate(space.motion.modes)
            if runs_on_rays(own) and not space.motion.speed[mode]
        ]
        self._flow = Latest(
            space,
            lambda mode, at: space.flow_of(mode, self._matrix(mode, at)),
            lambda mode: [space.motion.modes[mode].speed],
        )

    def formulas(self) -> list[Expression]:
        return [self.space.motion.modes[mode].speed for mode in self._uneven]

    def parts(self, moment: Moment) -> Iterator[Flow]:
        for upwind, on_faces, speeds in self._by_heading:
            yield from self.space.in_cytosol(upwind @ on_faces, speeds)
        yield from (self._flow(mode, moment) for mode in self._uneven)

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterator[tuple[int, fipy.ConvectionTerm]]:
        for mode in np.flatnonzero(self.space.motion.speed).tolist():
            yield mode, -self._term(self.space.motion.speed[mode], n[mode])
        for mode in self._uneven:
            for flux in self._fluxes(mode, moment):
                yield mode, -upwind_term(flux, n[mode])

    def parts_beyond_fipy(self, moment: Moment) -> Iterator[Flow]:
        for upwind, on_faces, speeds in self._by_heading:
            yield from self.space.in_cytosol(upwind @ on_faces - upwind, speeds)
        for mode in self._uneven:
            outward, inward = map(self.space.faces.upwind, self._fluxes(mode, moment))
            yield self.space.flow_of(mode, self._matrix(mode, moment) - outward - inward)

    def _speeds(self, mode: int, moment: Moment) -> np.ndarray:
        means = self.space.means
        return means.over(means.elements, self.space.motion.modes[mode].speed, moment)

    @cached_property
    def _outward(self) -> np.ndarray:
        """By face, the flux in µm²/s that leaves its owner at an outward speed of 1."""
        return np.where(self.space.mesh.faces.side == OUTER_CHORD, 1, -1) * self.space.faces.width

    def _fluxes(self, mode: int, moment: Moment) -> Iterator[np.ndarray]:
        """Outward and inward, each at the speed of the element that it comes from."""
        faces, speeds = self.space.mesh.faces, self._speeds(mode, moment)
        for way in (1, -1):
            upstream = np.where(way * self._outward > 0, faces.owner, faces.other)
            yield way * self._outward * (way * speeds[upstream]).clip(0) * (faces.other >= 0)

    def _matrix(self, mode: int, moment: Moment) -> sp.csr_array:
        speeds, polar = self._speeds(mode, moment), self.space.faces
        matrix = sp.csr_array((len(speeds),) * 2)
        for way in (1, -1):
            if (own := (way * speeds).clip(0)).any():
                # Vesicles pile up before a sudden slowing, and the correction would draw on them.
                ahead = polar.neighbour[way]
                further = np.where(ahead[ahead] < 0, ahead, ahead[ahead])
                nearby = own[[polar.neighbour[-way], np.arange(len(own)), ahead, further]]
                on_faces = self._on_faces(way, _SUDDEN * nearby.min(axis=0) > nearby.max(axis=0))
                flux = way * self._outward * self._passing(mode, moment, way * speeds, way)
                matrix += polar.upwind(flux) @ on_faces @ sp.diags_array(own)
        return matrix

    def _passing(self, mode: int, moment: Moment, speeds: np.ndarray, way: int) -> np.ndarray:
        """By face, the share of the flux one `way` that passes. `speeds` are counted that way.

        Between two elements whose runs meet, the speed on the face tells where vesicles gather.
        """
        faces, forward = self.space.mesh.faces, way * self._outward
        before, after = np.where(
            forward > 0, [faces.owner, faces.other], [faces.other, faces.owner]
        )
        meet = (speeds[before] > 0) & (speeds[after] < 0) & (forward != 0) & (faces.other >= 0)
        share = np.ones(len(meet))
        if meet.any():
            flux = self.space.velocities.through_faces(mode, moment, True, np.zeros(1))[0]
            share[meet] = (flux[meet] / (forward * speeds[before])[meet]).clip(0, 1)
        return share

    def _term(self, speed: float, n: fipy.CellVariable) -> fipy.UpwindConvectionTerm:
        """∇·(v n), with no flux through the faces that lie on filaments."""
        return upwind_term(speed * self._outward, n)

    @cached_property
    def _by_heading(self) -> list[tuple[sp.csr_array, sp.csr_array, np.ndarray]]:
        """Outward and inward: FiPy's matrix at a speed of 1, `_on_faces`, and the modes' speeds."""
        motion, once = self.space.motion, self.space.groundwork.once
        return [
            (*once(("drift", way), partial(self._at_speed_1, way)), (way * motion.speed).clip(0))
            for way in (1, -1)
            if way in motion.heading
        ]

    def _at_speed_1(self, way: int) -> tuple[sp.csr_array, sp.csr_array]:
        return -self.space.faces.assembled(partial(self._term, way)), self._on_faces(way)

    def _on_faces(self, direction: int, is_smooth: np.ndarray | bool = True) -> sp.csr_array:
        """The density on each element's downstream chord, from the elements' means.

        Vesicles per unit radius are extended along the jumps to both neighbours. Weights of 1/3
        and 1/6 are third order on even rings. Elsewhere they are set for second order, but never
        above those values: the cap is what keeps the sum of squares from growing, however uneven
        the elements. Next to a wall, where elements are thinnest, the element's own mean stands.
        """
        mesh, polar, here = self.space.mesh, self.space.faces, np.arange(len(self.space.mesh))
        ahead, behind = polar.neighbour[direction], polar.neighbour[-direction]
        inside = (ahead >= 0) & (behind >= 0) & is_smooth
        sources = np.where(inside, [behind, here, ahead], here)
        weights = downstream_weights(polar.length[sources], inside)
        chord = mesh.girth(mesh.chord_radii[:, int(direction > 0)]) * mesh.opening
        values = weights * ((mesh.areas / polar.length)[sources] / chord)
        return sp.csr_array((values.ravel(), (np.tile(here, 3), sources.ravel())), (len(here),) * 2)


def runs_on_rays(own: Movement) -> bool:
    """Tell whether this term carries a mode's run.

    The mode may also have a landscape, if it diffuses or if the vesicles make that landscape.
    """
    own = own._replace(landscape=ZERO) if own.landscape.felt else own
    return own.speed != ZERO and not own.crosses_rays


def upwind_term(flux: np.ndarray, n: fipy.CellVariable) -> fipy.UpwindConvectionTerm:
    """Return FiPy's ∇·(v n), for the area in µm² that leaves each face's owner in a second."""
    velocity = flux / np.asarray(n.mesh._faceAreas) * n.mesh.faceNormals
    return fipy.UpwindConvectionTerm(fipy.FaceVariable(n.mesh, rank=1, value=velocity), var=n)


def downstream_weights(lengths: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Weigh the means of three stretches in a row into the value at the middle one's far end.

    `lengths` is by stretch and case. A case that is not `inside` takes the middle mean alone.
    """
    before, own, after = lengths
    backward = inside * np.minimum(1 / 6, own / (2 * (before + own)))
    forward = inside * np.minimum(1 / 3, (own - backward * (before + own)) / (own + after))
    return np.array([-backward, 1 - forward + backward, forward])
