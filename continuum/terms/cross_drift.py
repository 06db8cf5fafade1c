"""Drift that does not keep to the rays: curved filaments, turned runs, flows and landscapes.

The flux through a face takes the mean of its two elements' densities. That neither feeds nor damps
the sum of their squares, on any mesh. Two corrections use each element's residuals: what its
neighbours' densities have beyond a plane through its own. One is antisymmetric and raises the
order. The other is the variation of the residuals' squares, and damps what the mesh cannot resolve.
On an even mesh the three together are the third-order scheme of drift.py.
"""

from collections.abc import Iterator
from functools import cached_property

import fipy
import numpy as np
import scipy.sparse as sp

from ...base.errors import InputError
from ...model.formulas.expression import ZERO, Expression
from ...model.knots import features_of
from ..solvers.operator import Flow
from .drift import runs_on_rays, upwind_term
from .term import Densities, Latest, Moment, Space, Term

_DAMPING = 1 / 6
# All is upwind in an element at these shares: of its fluxes, by which more enters than leaves or
# more leaves than enters; and of its speed, by which the velocity at a face is off its mean.
_CONVERGING, _DIVERGING, _TURNING = 0.25, 0.8, 1 / 3


class CrossDrift(Term):
    """Of second order. It turns upwind where the drift changes within an element."""

    name = "drift"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._modes = [
            mode
            for mode, own in enumerate(space.motion.modes)
            if own.landscape != ZERO or (own.drifts and not runs_on_rays(own))
        ]
        self._flow = Latest(space, lambda mode, at: space.flow_of(mode, self._shared(mode, at)))
        self._last: tuple[tuple, sp.sparray] | None = None
        for mode in self._modes:
            own, features = space.motion.modes[mode], features_of(space.model)
            if features and not own.diffuses and features.is_broken(own.landscape):
                raise InputError(
                    f"states.{space.kinetics.entry_of_mode[mode]}: a landscape that jumps and a "
                    "state without diffusion do not go together; smooth the jump, as with tanh"
                )

    def formulas(self) -> Iterator[Expression]:
        for mode in self._modes:
            yield from self.space.drift_formulas(mode)
            yield self.space.motion.modes[mode].diffusion

    def parts(self, moment: Moment) -> Iterator[Flow]:
        return (self._flow(mode, moment) for mode in self._modes)

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterator[tuple[int, fipy.ConvectionTerm]]:
        is_inner = self.space.mesh.faces.other >= 0
        for mode in self._modes:
            yield mode, -upwind_term(self._fluxes(mode, moment)[0] * is_inner, n[mode])

    def parts_beyond_fipy(self, moment: Moment) -> Iterator[Flow]:
        for mode in self._modes:
            upwind = self.space.faces.upwind(self._fluxes(mode, moment)[0])
            yield self.space.flow_of(mode, self._matrix(mode, moment) - upwind)

    def _fluxes(self, mode: int, moment: Moment) -> tuple[np.ndarray, np.ndarray]:
        """As `through_faces`, for the part of the drift that no other term carries."""
        own, climbs = self.space.motion.modes[mode], np.ones(1)
        if own.diffuses:
            climbs = self.space.uneven.crossing(mode, moment).steep
        runs = not runs_on_rays(own) and own._replace(landscape=ZERO).drifts
        if not (runs or climbs.any()):
            return np.zeros(len(climbs)), np.zeros(len(climbs), complex)
        return self.space.velocities.through_faces(mode, moment, runs, climbs)

    def _shared(self, mode: int, moment: Moment) -> sp.sparray:
        """Modes that differ only in their run along the rays have the same matrix."""
        own = self.space.motion.modes[mode]
        key = own._replace(speed=ZERO) if runs_on_rays(own) else own, moment
        if moment.felt is None:
            return self._matrix(mode, moment)
        if self._last is None or self._last[0] != key:
            self._last = key, self._matrix(mode, moment).tocoo()
        return self._last[1]

    def _matrix(self, mode: int, moment: Moment) -> sp.csr_array:
        polar, faces = self.space.faces, self.space.mesh.faces
        flux, velocity = self._fluxes(mode, moment)
        if not flux.any():
            return sp.csr_array((len(polar.mesh),) * 2)
        spreading = np.zeros(len(flux))
        if self.space.motion.modes[mode].diffuses:
            flux = flux * (faces.other >= 0)
            spreading = polar.conductance * self.space.uneven.diffusion(mode, moment)
        else:  # vesicles go into a wall, but none come out
            flux = np.where(faces.other < 0, flux.clip(0), flux)
        leaving = self._outward * flux[faces.of_element]
        abrupt = polar.most_around(self._abruptness(leaving, velocity))
        # Diffusion does a part of what the upwind flux would.
        upwind = np.maximum(abrupt[faces.owner], abrupt[faces.other])
        upwind *= (np.abs(flux) / 2 - spreading).clip(0)
        plain = polar.jump.T @ polar.across(flux / 2 + upwind, flux / 2 - upwind)
        return plain + self._corrections(leaving * (1 - abrupt)[:, None])

    def _abruptness(self, leaving: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """By element, from 0 to 1. In a smooth drift it falls as the square of their size.

        No linear scheme above first order can hold vesicles that gather in a point or on a line.
        Where the mesh does not resolve the drift, their piles would even feed each other and grow.
        """
        excess = leaving.sum(axis=1) / np.abs(leaving).sum(axis=1).clip(1e-300)
        exists, own = np.abs(self._outward), velocity[self.space.mesh.faces.of_element]
        mean = np.average(own, axis=1, weights=exists, keepdims=True)
        change, most = ((np.abs(part) * exists).max(axis=1) for part in (own - mean, own))
        smooth = np.maximum(-excess / _CONVERGING, change / (_TURNING * most).clip(1e-300))
        return np.maximum(smooth.clip(max=1) ** 2, 2 * excess / _DIVERGING - 1).clip(0, 1)

    def _corrections(self, leaving: np.ndarray) -> sp.csr_array:
        """`leaving` is the flux by element and side. Both parts are built element by element."""
        residual, around = self._residuals, self.space.faces.around
        leaving = leaving * (around != np.arange(len(around))[:, None])
        sharper = -leaving[:, :, None] * residual / 6
        damping = _DAMPING * residual @ (np.abs(leaving)[:, :, None] * residual)
        local = (sharper - sharper.swapaxes(1, 2)) / 2 - damping
        blocks = sp.bsr_array((local, np.arange(len(local)), np.arange(len(local) + 1)))
        return sp.csr_array(self._differences.T @ blocks.tocsr() @ self._differences)

    @cached_property
    def _outward(self) -> np.ndarray:
        """By element and side: +1 if it owns that face, −1 if its neighbour does, 0 for no face."""
        faces = self.space.mesh.faces
        owns = faces.owner[faces.of_element] == np.arange(len(faces.of_element))[:, None]
        return np.where(owns, 1.0, -1.0) * (faces.of_element >= 0)

    @cached_property
    def _differences(self) -> sp.csr_array:
        """From densities to each element's four neighbours', less its own."""
        around = self.space.faces.around
        pick = sp.eye_array(len(around), format="csr")
        return pick[around.ravel()] - pick[np.arange(around.size) // 4]

    @cached_property
    def _residuals(self) -> np.ndarray:
        """By element, the matrix from those differences to what the best plane leaves of them."""
        centroids, around = self.space.mesh.centroids, self.space.faces.around
        offsets = centroids[around] - centroids[:, None]
        exists = around != np.arange(len(around))[:, None]
        return exists[:, :, None] * np.eye(4) - offsets @ np.linalg.pinv(offsets, 1e-9)
