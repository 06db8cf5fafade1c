"""The flow into the walls: of motors that run into one, and by diffusion where one absorbs."""

from collections.abc import Iterator

import numpy as np

from ...model.formulas.expression import Expression
from ...model.formulas.level_lines import is_not_0
from ...model.kinetics import GONE
from ..solvers.operator import Flow, joined
from ._formula_means import varies
from ._uneven_diffusion import fitted
from .term import Latest, Moment, Space, Term

_AT_ONCE = 1e5  # 1/s: the rate at which vesicles leave a wall face that does not hold them
_FREED = 10.0  # times the rate of crossing the element behind, where what is felt sets the drift
_WHOLE = 0.999  # of a face: a patch that covers more covers all


class IntoWalls(Term):
    """What arrives at a wall face stalls there, or meets its rule."""

    name = "walls"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._modes = [k for k, own in enumerate(space.motion.modes) if own.diffuses or own.drifts]
        self._flow = Latest(
            space, lambda mode, moment: joined(self._flows(mode, moment)), self._read
        )

    def formulas(self) -> list[Expression]:
        return [formula for mode in self._modes for formula in self._read(mode)]

    def _read(self, mode: int) -> list[Expression]:
        """How a mode diffuses is of no concern to walls that only reflect it."""
        is_reflected = (
            self.space.motion.modes[mode].diffuses and (self.space.unknowns.rule[mode] < GONE).all()
        )
        return [] if is_reflected else self.space.formulas_of(mode)

    def parts(self, moment: Moment) -> Iterator[Flow]:
        return (self._flow(mode, moment) for mode in self._modes)

    def _flows(self, mode: int, moment: Moment) -> Iterator[Flow]:
        mesh, unknowns, own = self.space.mesh, self.space.unknowns, self.space.motion.modes[mode]
        behind = unknowns.number[mode, mesh.walls.element]
        on_face = unknowns.number[mode, len(mesh) :]
        share = self.space.patch(mode, moment) * (unknowns.rule[mode] >= GONE)
        if own.diffuses:
            absorbed = share * self._absorption_rates(mode, moment, share) if share.any() else share
            yield from self._converted(mode, behind, absorbed)
            yield from self._converted(mode, on_face, _AT_ONCE * share)
            yield _kept(Flow(behind, on_face, _AT_ONCE * (1 - share)))
        elif unknowns.is_settled[mode]:
            # Next to a wall the drift is upwind, which empties an element at speed / length.
            speed = self.space.motion.speed[mode]
            face = np.flatnonzero(mesh.walls.blocks * speed > 0)
            rates = abs(speed) / self.space.faces.length[mesh.walls.element[face]]
            yield Flow(unknowns.arrival(mode, len(mesh) + face), behind[face], rates)
        else:
            drift = self.space.velocities.on_walls(mode, moment)[0]
            rates = drift.real.clip(0) * mesh.walls.length / mesh.areas[mesh.walls.element]
            # The mesh has edges at the ends of a patch, unless that moves. One that is felt
            # mostly comes to rest, and its ends then cut faces for good.
            if varies(*own.where) and not any(one.felt for one in own.where):
                share = 1.0 * (share > 0.5)
            yield from self._converted(mode, behind, rates * share)
            yield _kept(Flow(on_face, behind, rates * (1 - share)))
            yield from self._converted(mode, on_face, _AT_ONCE * (rates > 0) * (share > _WHOLE))
            freed = _AT_ONCE * ((rates == 0) & (drift != 0))
            if any(one.felt for one in self.space.drift_formulas(mode)):
                # A jump where this drift turns would keep a stage's iteration from settling.
                freed = (
                    _FREED
                    * (-drift.real).clip(0)
                    * mesh.walls.length
                    / mesh.areas[mesh.walls.element]
                )
            yield _kept(Flow(behind, on_face, freed))

    def _converted(self, mode: int, source: np.ndarray, rates: np.ndarray) -> Iterator[Flow]:
        """By face, vesicles meet the rule at these rates, and draw a direction if there are any."""
        unknowns, kinetics = self.space.unknowns, self.space.kinetics
        rule = np.where((rates > 0) & (source >= 0), unknowns.rule[mode], GONE - 1)
        for first in np.unique(rule[rule >= GONE]).tolist():
            face = np.flatnonzero(rule == first)
            for target in kinetics.directions_of(first):
                chance = 1.0 if target == GONE else kinetics.direction_share[target]
                arrival = unknowns.arrival(target, len(self.space.mesh) + face)
                yield Flow(arrival, source[face], chance * rates[face])

    def _absorption_rates(self, mode: int, moment: Moment, share: np.ndarray) -> np.ndarray:
        """For each wall face, the rate in 1/s at which it would absorb the element behind it.

        The flux is Scharfetter and Gummel's, which is exact for steady drift and diffusion between
        the element's centroid and the face, at any ratio. The density on the face is 0, or else
        that flux over the reactivity. `share` is the part of the face where the rule holds.
        """
        space, walls = self.space, self.space.mesh.walls
        start, end = walls.ends.transpose(1, 0, 2) @ (1, 1j)
        centroid = space.mesh.centroids[walls.element] @ (1, 1j)
        depth = ((centroid - start) * walls.length / (end - start)).imag.clip(1e-12)
        diffusion = space.uneven.diffusion(mode, moment)[walls.face]
        rise = space.velocities.on_walls(mode, moment)[0].real * depth
        toward, back = (fitted(diffusion, way * rise) / depth for way in (1, -1))
        own = space.motion.modes[mode]
        for wall, (where, reactivity) in enumerate(zip(own.where, own.reactivity, strict=True)):
            if reactivity is not None:
                mean = space.means.over(space.means.walls, reactivity * is_not_0(where), moment)
                kappa = mean.clip(0) / share.clip(1e-12)
                taken = kappa / (kappa + back).clip(1e-300)
                toward = np.where(space.unknowns.wall == wall, toward * taken, toward)
        return toward * walls.length / space.mesh.areas[walls.element]


def _kept(flow: Flow) -> Flow:
    """A flow without the entries that carry nothing, or have no source."""
    return Flow(*(values[(flow.rate > 0) & (flow.source >= 0)] for values in flow))
