"""Each mode's drift at the faces of a mesh. A velocity is u + iv, in µm/s."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np

from ...geometry.mesh import Mesh
from ...model.formulas.expression import OF_PLACE, ZERO, Expression, Felt
from ...model.formulas.places import Places
from ...model.motion import MotionField
from ._felt_means import finite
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
        self.faces, self.value = faces, lru_cache(8)(lambda formula: value_at(self.places, formula))

    @cached_property
    def _beside(self) -> Places:
        """Three points in a row across the face and three along it, all on the owner's side."""
        steps = np.array([-1, 0, 1, -1j, 0, 1j]) - 2
        return places_at(self._cell, self._points + _STEP * steps[:, None, None] * self.normal)

    def slope(
        self, landscape: Expression, felt: Mapping[Felt, np.ndarray] | None = None
    ) -> np.ndarray:
        """Return ∇h, from the smaller of each two differences, which a jump does not spoil."""
        heights = value_at(self._beside, landscape, felt).reshape(2, 3, *self._points.shape)
        before, after = np.diff(heights, axis=1).swapaxes(0, 1) / _STEP
        across, along = np.where(np.abs(before) < np.abs(after), before, after)
        return (across + 1j * along) * self.normal


class Velocities:
    """A flux is averaged along its face, since directions from an image may turn within one."""

    def __init__(self, motion: MotionField, mesh: Mesh, means: FormulaMeans) -> None:
        self._motion, self._mesh, self._means = motion, mesh, means
        self._direction = lru_cache(None)(motion.direction)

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
        found, own = np.zeros(on.places.points.shape[:-1], complex), self._motion.modes[mode]
        if runs and moment.felt:
            parts = zip((1, 1j), self._direction(mode), own.flow, strict=True)
            for unit, direction, flow in parts:
                found += unit * self._value(on, flow, moment)
                if own.speed != ZERO:
                    found += (
                        unit
                        * self._value(on, own.speed, moment)
                        * self._value(on, direction, moment)
                    )
        elif runs:
            for unit, part in zip((1, 1j), self._motion.velocity(mode), strict=True):
                if part != ZERO:
                    found += unit * value_at(on.places, self._means.at(part, moment))
        landscape = self._means.at(own.landscape, moment)
        if landscape.names and climbs.any():
            slope = (
                self._felt_slope(on, landscape, moment) if landscape.felt else on.slope(landscape)
            )
            found += climbs[:, None] * slope
        return found

    def _value(self, on: _OnFaces, formula: Expression, moment: Moment) -> np.ndarray:
        """One of what is felt has a single value on each face."""
        formula = self._means.at(formula, moment)
        if formula.felt and moment.felt:
            return self._from_sites(on, finite(self._means.felt.by_site(formula, moment.felt)))
        return on.value(formula) if formula.names else formula.value

    def _felt_slope(self, on: _OnFaces, landscape: Expression, moment: Moment) -> np.ndarray:
        """By the chain rule."""
        assert moment.felt is not None
        means, found = self._means.felt, np.zeros((len(on.length), 1), complex)
        for one in (one for one in landscape.felt if one.kind != "count"):
            factor = self._from_sites(on, means.derivative(landscape, moment.felt, one))
            found += factor * moment.felt.slope(one)[on.faces, None]
        if not landscape.names & OF_PLACE:
            return found
        values = means.values(landscape, moment.felt).items()
        felt = {one: self._from_sites(on, own) if own.ndim else own for one, own in values}
        return found + finite(on.slope(landscape, felt))

    def _from_sites(self, on: _OnFaces, values: np.ndarray) -> np.ndarray:
        owner, other, share = (own[on.faces] for own in self._sides)
        return (values[owner] + share * (values[other] - values[owner]))[:, None]

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By face, the sites on its two sides, and the second one's weight on it."""
        mesh, faces = self._mesh, self._mesh.faces
        middle, other = mesh.nodes[faces.nodes].mean(axis=1), faces.other.copy()
        line = mesh.centroids[other] - mesh.centroids[faces.owner]
        share = ((middle - mesh.centroids[faces.owner]) * line).sum(axis=1)
        share = (share / (line**2).sum(axis=1).clip(1e-300)).clip(0, 1)
        other[mesh.walls.face] = len(mesh) + np.arange(len(mesh.walls.face))
        return (
            faces.owner,
            np.where(other < 0, faces.owner, other),
            np.where(faces.other < 0, 1, share),
        )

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
