"""Motors that slide along a wall which is in their way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...geometry.mesh import Mesh
from ...model.formulas.expression import Expression
from ...model.kinetics import SLIDE
from ..solvers.operator import Flow, joined
from .drift import downstream_weights
from .term import Latest, Moment, Space, Term

_PAST = 1e-6  # µm beyond a vertex, to find the element that a vesicle enters when it leaves
_FLAT = 1e-6  # radians, for rounding in a right angle


class _Slope(NamedTuple):
    """A drift at the wall faces. Arrays of two axes are by end and face."""

    pushes: np.ndarray  # whether it points into the wall
    along: np.ndarray  # µm/s, toward the last end
    heading: np.ndarray  # its direction, as x + iy
    travel_time: np.ndarray  # s from end to end, where the speed keeps its sign


class Sliding(Term):
    """The drift of a line density, at the part of the velocity that lies along the wall."""

    name = "sliding"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._modes = np.flatnonzero((space.motion.rule == SLIDE).any(axis=1)).tolist()
        self._flow = Latest(space, lambda mode, moment: joined(self._flows(mode, moment)))

    def formulas(self) -> list[Expression]:
        return [formula for mode in self._modes for formula in self.space.formulas_of(mode)]

    def parts(self, moment: Moment) -> Iterator[Flow]:
        return (self._flow(mode, moment) for mode in self._modes)

    def _flows(self, mode: int, moment: Moment) -> Iterator[Flow]:
        mesh, number = self.space.mesh, self.space.unknowns.number[mode]
        slope, slides = _slope_of(self.space, mode, moment)
        for target, face, rates in _slides(mesh, slope, slides):
            own = rates != 0
            yield Flow(number[target[own]], number[len(mesh) + face[own]], rates[own])


def resting_corners(space: Space, modes: np.ndarray) -> np.ndarray:
    """Return, for each wall face, the node at which the marked modes' slides end on it, or −1.

    A drift that changes is taken as it is at first, for the least of the usual sizes.
    """
    corners = np.full(len(space.mesh.walls.face), -1)
    size = space.kinetics.extent.usual_sizes[0] if space.kinetics.formulas else np.nan
    for mode in np.flatnonzero(modes & (space.motion.rule == SLIDE).any(axis=1)).tolist():
        slope, slides = _slope_of(space, mode, Moment(0, 0.0, size))
        corners = np.maximum(corners, _trapping_corners(space.mesh, slope, slides))
    return corners


def _slope_of(space: Space, mode: int, moment: Moment) -> tuple[_Slope, np.ndarray]:
    """A mode's drift at the walls, and the faces on which its rule is to slide."""
    slides = (space.unknowns.rule[mode] == SLIDE) & (space.patch(mode, moment) > 0.5)
    if space.unknowns.is_settled[mode]:
        return _along_rays(space.mesh, space.motion.speed[mode]), slides
    walls, (mean, ends) = space.mesh.walls, space.velocities.on_walls(mode, moment)
    normal = -1j * np.diff(walls.ends @ (1, 1j))[:, 0] / walls.length
    heading = normal * ends / np.abs(ends).clip(1e-300)
    travel_time = walls.length / np.abs(mean.imag).clip(1e-100)
    return _Slope(mean.real > 0, ends.imag, heading, travel_time), slides


def _along_rays(mesh: Mesh, speed: float) -> _Slope:
    """For a steady run, whose travel time has a closed form."""
    walls = mesh.walls
    ends = ((walls.ends - mesh.cell.mtoc) @ (1, 1j)).T
    tangent = (ends[1] - ends[0]) / walls.length
    along, height = (ends / tangent).real, np.abs((ends[0] / tangent).imag)
    clock = np.abs(ends) + height * np.log(np.abs(along).clip(1e-300) / (height + np.abs(ends)))
    return _Slope(
        walls.blocks * speed > 0,
        speed * along / np.abs(ends),
        np.sign(speed) * ends / np.abs(ends),
        np.abs((clock[1] - clock[0]) / speed),
    )


def _slides(
    mesh: Mesh, slope: _Slope, slides: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield (target site, source face, rate), for the faces that are marked in `slides`.

    The line density drifts along the faces that are in its way. It leaves the wall past a vertex
    where the way is free, and stays on the last face where two lead into a corner. Measured in
    travel time the drift is uniform, and is then reconstructed as it is along the rays.
    """
    walls, here = mesh.walls, np.arange(len(mesh.walls.face))
    ends, pushes, velocity = (walls.ends @ (1, 1j)).T, slope.pushes, slope.along
    tangent = (ends[1] - ends[0]) / walls.length
    # On an even face the speed keeps its sign, and changes by less than half.
    even = velocity.prod(axis=0) > np.abs(velocity).max(axis=0) ** 2 / 2
    travel_time = np.where(even, slope.travel_time, 1.0).clip(1e-300)
    nodes = mesh.faces.nodes[walls.face].T
    by_node = np.zeros((2, len(mesh.nodes)), int)
    by_node[0, nodes[0]], by_node[1, nodes[1]] = here, here
    for end, sign in ((0, -1), (1, 1)):
        ahead, behind = by_node[1 - end, nodes[end]], by_node[end, nodes[1 - end]]
        moving = slides & pushes & (sign * velocity[end] > 0)
        turn = sign * np.angle(tangent[ahead] / tangent)  # toward the cytosol
        goes_on = moving & pushes[ahead] & (sign * velocity[1 - end, ahead] > 0)
        leaves = moving & ~pushes[ahead] & (turn < np.pi / 2 - _FLAT)
        past = (ends[end] + _PAST * (sign * tangent + slope.heading[end]))[leaves]
        target = len(mesh) + ahead
        found = mesh.locate(past.real, past.imag)
        target[leaves] = np.where(found < 0, walls.element[ahead[leaves]], found)
        flows = goes_on | leaves
        smooth = goes_on & goes_on[behind] & flows[ahead] & even & even[ahead] & even[behind]
        faces = np.array([behind, here, ahead])
        rates = downstream_weights(travel_time[faces], smooth) / travel_time[faces]
        rates[1, ~even] = (sign * velocity[end] / walls.length)[~even]
        for source, rate in zip(faces[:, flows], rates[:, flows], strict=True):
            yield target[flows], source, rate
            yield len(mesh) + here[flows], source, -rate


def _trapping_corners(mesh: Mesh, slope: _Slope, slides: np.ndarray) -> np.ndarray:
    """Return, for each wall face, the node at which a slide ends on it, or −1."""
    holds = slides & slope.pushes
    for target, face, rates in _slides(mesh, slope, slides):
        holds[face[(target == len(mesh) + face) & (rates < 0)]] = False
    heading = np.sign(slope.along)
    node = np.where(heading[0] > 0, *mesh.faces.nodes[mesh.walls.face].T[::-1])
    return np.where(holds & (heading[0] == heading[1]), node, -1)
