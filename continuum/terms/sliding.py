"""Motors that slide along a wall which is in their way. Only rays meet a wall obliquely."""

from collections.abc import Iterator

import numpy as np

from ...geometry.mesh import Mesh
from ...model.kinetics import SLIDE
from ..solvers.operator import Flow
from .drift import downstream_weights
from .term import Moment, Space, Term

_PAST = 1e-6  # µm beyond a vertex, to find the element that a vesicle enters when it leaves


class Sliding(Term):
    """The drift of a line density, at the part of the velocity that lies along the wall."""

    name = "sliding"

    def parts(self, moment: Moment) -> Iterator[Flow]:
        mesh, unknowns, motion = self.space.mesh, self.space.unknowns, self.space.motion
        for mode in np.flatnonzero(motion.heading * (motion.rule == SLIDE).any(axis=1)):
            number, speed = unknowns.number[mode], abs(motion.speed[mode])
            for target, face, rates in _slides(mesh, motion.heading[mode]):
                own = (unknowns.rule[mode, face] == SLIDE) & (rates != 0)
                yield Flow(number[target[own]], number[len(mesh) + face[own]], speed * rates[own])


def resting_corners(space: Space, modes: np.ndarray) -> np.ndarray:
    """Return, for each wall face, the node at which the marked modes' slides end on it, or −1."""
    corners = np.full(len(space.mesh.walls.face), -1)
    for direction in (1, -1):
        rules = space.unknowns.rule[modes & (space.motion.heading == direction)]
        if (slides := (rules == SLIDE).any(axis=0)).any():
            found = np.where(slides, _trapping_corners(space.mesh, direction), -1)
            corners = np.maximum(corners, found)
    return corners


def _slides(mesh: Mesh, direction: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield (target site, source face, rate) for a speed of 1, outward (+1) or inward (−1).

    The line density drifts along the faces that are in its way. It leaves the wall past a vertex
    where the ray is free, and stays on the last face where two lead into a corner. Measured in
    travel time the drift is uniform, and is then reconstructed as it is along the rays.
    """
    walls, here = mesh.walls, np.arange(len(mesh.walls.face))
    ends = ((walls.ends - mesh.cell.mtoc) @ (1, 1j)).T
    tangent, pushes = (ends[1] - ends[0]) / walls.length, walls.blocks == direction
    along, height = (ends / tangent).real, np.abs((ends[0] / tangent).imag)
    velocity = direction * along / np.abs(ends)
    clock = np.abs(ends) + height * np.log(np.abs(along).clip(1e-300) / (height + np.abs(ends)))
    # On an even face the speed keeps its sign, and changes by less than half.
    even = velocity.prod(axis=0) > np.abs(velocity).max(axis=0) ** 2 / 2
    travel_time = np.where(even, np.abs(clock[1] - clock[0]), 1.0).clip(1e-300)
    nodes = mesh.faces.nodes[walls.face].T
    by_node = np.zeros((2, len(mesh.nodes)), int)
    by_node[0, nodes[0]], by_node[1, nodes[1]] = here, here
    for end, sign in ((0, -1), (1, 1)):
        ahead, behind = by_node[1 - end, nodes[end]], by_node[end, nodes[1 - end]]
        moving = pushes & (sign * velocity[end] > 0)
        goes_on = moving & pushes[ahead] & (sign * velocity[1 - end, ahead] > 0)
        leaves = moving & ~pushes[ahead] & (sign * (tangent[ahead] / tangent).imag < 0)
        past = ends[end] + _PAST * (sign * tangent + direction * ends[end] / np.abs(ends[end]))
        target = len(mesh) + ahead
        target[leaves] = mesh.locate(
            *(np.array([past.real, past.imag]).T + mesh.cell.mtoc)[leaves].T
        )
        flows = goes_on | leaves
        smooth = goes_on & goes_on[behind] & flows[ahead] & even & even[ahead] & even[behind]
        faces = np.array([behind, here, ahead])
        rates = downstream_weights(travel_time[faces], smooth) / travel_time[faces]
        rates[1, ~even] = (sign * velocity[end] / walls.length)[~even]
        for source, rate in zip(faces[:, flows], rates[:, flows], strict=True):
            yield target[flows], source, rate
            yield len(mesh) + here[flows], source, -rate


def _trapping_corners(mesh: Mesh, direction: int) -> np.ndarray:
    """Return, for each wall face, the node at which a slide in this direction ends on it, or −1."""
    walls = mesh.walls
    holds = walls.blocks == direction
    for target, face, rates in _slides(mesh, direction):
        holds[face[(target == len(mesh) + face) & (rates < 0)]] = False
    ends = ((walls.ends - mesh.cell.mtoc) @ (1, 1j)).T
    heading = np.sign(direction * (ends / (ends[1] - ends[0])).real)
    node = np.where(heading[0] > 0, *mesh.faces.nodes[walls.face].T[::-1])
    return np.where(holds & (heading[0] == heading[1]), node, -1)
