"""Each mode's drift at the faces of a mesh. A velocity is u + iv, in µm/s."""

import math
from functools import cached_property

import numpy as np

from ...geometry.mesh import Mesh
from ...model.formulas.expression import ZERO, Expression
from ...model.formulas.places import Places
from ...model.motion import MotionField
from ._formula_means import FormulaMeans, Moment
from ._quadrature import places_at, value_at

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_INSIDE = 1e-6  # of a face: its ends are taken so far in, since the drift may jump at one
_STEP = 1e-6  # µm, for a landscape's slope
_ROUNDING = 1e-8  # of the greatest speed: any less is none


class _OnFaces:
    """Points at the same shares of some faces, each of which has its owner on the left."""

    def __init__(self, mesh: Mesh, faces: np.ndarray | slice, shares: np.ndarray) -> None:
        start, end = (mesh.nodes @ (1, 1j))[mesh.faces.nodes[faces]].T[..., None]
        self._cell, self._points = mesh.cell, start + shares * (end - start)
        self.length, self.normal = np.abs(end - start), -1j * (end - start) / np.abs(end - start)
        self.places = places_at(mesh.cell, self._points)

    @cached_property
    def _beside(self) -> Places:
        """Three points in a row across the face and three along it, all on the owner's side."""
        steps = np.array([-1, 0, 1, -1j, 0, 1j]) - 2
        return places_at(self._cell, self._points + _STEP * steps[:, None, None] * self.normal)

    def slope(self, landscape: Expression) -> np.ndarray:
        """Return ∇h, from the smaller of each two differences, which a jump does not spoil."""
        heights = value_at(self._beside, landscape).reshape(2, 3, *self._points.shape)
        before, after = np.diff(heights, axis=1).swapaxes(0, 1) / _STEP
        across, along = np.where(np.abs(before) < np.abs(after), before, after)
        return (across + 1j * along) * self.normal


class Velocities:
    """A flux is averaged along its face, since directions from an image may turn within one."""

    def __init__(self, motion: MotionField, mesh: Mesh, means: FormulaMeans) -> None:
        self._motion, self._mesh, self._means = motion, mesh, means

    @cached_property
    def _faces(self) -> _OnFaces:
        return _OnFaces(self._mesh, slice(None), (_NODES + 1) / 2)

    @cached_property
    def _walls(self) -> _OnFaces:
        shares = np.concatenate([[_INSIDE], (_NODES + 1) / 2, [1 - _INSIDE]])
        return _OnFaces(self._mesh, self._mesh.walls.face, shares)

    def _at(
        self, on: _OnFaces, mode: int, moment: Moment, runs: bool, climbs: np.ndarray
    ) -> np.ndarray:
        found = np.zeros(on.places.points.shape[:-1], complex)
        for unit, part in zip((1, 1j), self._motion.velocity(mode), strict=True):
            if runs and part != ZERO:
                found += unit * value_at(on.places, self._means.at(part, moment))
        landscape = self._means.at(self._motion.modes[mode].landscape, moment)
        if landscape.names and climbs.any():
            found += climbs[:, None] * on.slope(landscape)
        return found

    def through_faces(
        self, mode: int, moment: Moment, runs: bool, climbs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return by face the area in µm² that crosses it in a second, and the mean velocity.

        They count the run and the flow if `runs`, and by face a share `climbs` of the landscape.
        """
        velocity = self._at(self._faces, mode, moment, runs, climbs)
        outward = _across(velocity, self._faces.normal) @ _WEIGHTS / 2
        return outward * self._faces.length[:, 0], velocity @ _WEIGHTS / 2

    def on_walls(self, mode: int, moment: Moment) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole drift by wall face: its mean, and by end its value there.

        The real part points into the wall, and the imaginary part along it, toward the last end.
        """
        velocity, normal = self._at(self._walls, mode, moment, True, np.ones(1)), self._walls.normal
        turned = _across(velocity, normal) + 1j * _across(velocity, 1j * normal)
        return turned[:, 1:-1] @ _WEIGHTS / 2, turned[:, [0, -1]].T


def _across(velocity: np.ndarray, normal: np.ndarray) -> np.ndarray:
    part = (velocity / normal).real
    return np.where(np.abs(part) > _ROUNDING * np.abs(velocity) + math.ulp(1.0), part, 0.0)
