"""The time until a vesicle first takes a state, from the backward equation."""

import math
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..geometry.mesh import Mesh
from ..model import Model
from ..model.kinetics import GONE
from ._flows import DirectSolve, Flows
from ._ordering import dissection_order
from .stepping import GAMMA, Leg, Stepper, coarse_schedule
from .system import System

_STILL_TO_COME = 1e-9  # of all arrivals: where the survival curve ends
_FINER_STEPS = 3  # than `mesh.steps`, since a curve is wanted and not a few times
_NEVER = 1e-14


class PassageOnMesh:
    """One mesh's solution, for a model in which the target modes keep what they get.

    `moments[k]` is the mean of Tᵏ over all vesicles that start at each unknown, where T is the
    time of arrival in s, and those that never arrive count as 0. So the first is their chance.
    """

    def __init__(self, model: Model, mesh: Mesh, targets: list[int], coarsening: int) -> None:
        self.system = system = System(model, mesh)
        mode = np.append(system.unknowns.mode, [GONE] * system.kinetics.has_sinks)
        self._is_target, self._steps = np.isin(mode, targets), 2 * model.mesh.steps // coarsening
        starts = system.kinetics.epoch_starts
        moments = self._for_ever(len(starts) - 1)
        self._last_chance = moments[0].copy()
        for epoch in reversed(range(len(starts) - 1)):
            moments = self._back_through(epoch, starts[epoch + 1] - starts[epoch], moments)
        moments[0, self._is_target] = 1.0
        self.moments = moments

    def _equations(
        self, epoch: int, loss: float, only_hopeful: bool
    ) -> tuple[DirectSolve, np.ndarray]:
        """One epoch's backward operator, factorised, and each unknown's rate of arriving."""
        operator, target = self.system.operator(epoch), self._is_target
        kept = Flows(operator).leading_to(target) & ~target if only_hopeful else ~target
        order = dissection_order(self.system, operator.matrix)
        arriving = (
            operator.matrix.T @ (1.0 * target) + operator.landing @ target @ operator.returning
        )
        return DirectSolve(operator, order, kept, loss, transposed=True), arriving

    def _for_ever(self, epoch: int) -> np.ndarray:
        """The moments if these rates stay. Where no path leads to the target, all are 0."""
        solve, arriving = self._equations(epoch, 0.0, True)
        mean = solve(chance := solve(arriving))
        return np.array([chance, mean, solve(2 * mean)])

    def _back_through(self, epoch: int, length: float, moments: np.ndarray) -> np.ndarray:
        """From an epoch's end to its start, by the scheme that `Stepper` goes forward with."""
        pace = self._steps / (GAMMA * length)
        solve, arriving = self._equations(epoch, pace, False)

        def stage(known: np.ndarray) -> np.ndarray:
            chance = solve(pace * known[0] + arriving)
            mean = solve(pace * known[1] + chance)
            return np.array([chance, mean, solve(pace * known[2] + 2 * mean)])

        for _ in range(self._steps):
            moments = stage(moments + (1 - GAMMA) / GAMMA * (stage(moments) - moments))
        return moments

    def figures(self) -> np.ndarray:
        """Return the chance of arriving, and the mean and deviation in s of those that do."""
        chance, first, second = self.moments @ self.system.start
        if chance < _NEVER:
            raise InputError("no vesicle can get there from its start, in this cell")
        mean = first / chance
        return np.array([min(chance, 1.0), mean, math.sqrt(max(second / chance - mean**2, 0))])

    def by_site(self) -> np.ndarray:
        """Return the chance, and the chance times the mean, each by mode and site."""
        return np.moveaxis(self.system.unknowns.by_site(self.moments[:2].T), -1, 0)

    def survival(self, legs: list[Leg], *, may_stop: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return every step's time in s, and the share that has not arrived by then."""
        u, stepper = self.system.start, Stepper(self.system)
        times, arrived = [0.0], [u @ self._is_target]
        enough = _STILL_TO_COME * self.figures()[0]
        for leg in legs:
            for time, u in stepper.through(leg, u):  # noqa: B020
                times.append(time)
                arrived.append(u @ self._is_target)
            is_last_epoch = leg.end >= self.system.kinetics.epoch_starts[-1]
            if may_stop and is_last_epoch and abs(u @ self._last_chance) < enough:
                break
        return np.array(times), 1 - np.array(arrived)


class Survival(NamedTuple):
    """The share that has not arrived, on the fine and on the coarse mesh, by time in s."""

    times: np.ndarray
    fine: np.ndarray
    coarse: np.ndarray


def survival_curve(fine: PassageOnMesh, coarse: PassageOnMesh) -> Survival:
    """Step forward until hardly a vesicle is still to come, in steps that grow with the time."""
    model, kinetics = fine.system.model, fine.system.kinetics
    ends = (fine.figures()[1] * 4.0 ** np.arange(-2, 20)).tolist()
    legs = coarse_schedule(ends, _FINER_STEPS * model.mesh.steps, kinetics.epoch_starts.tolist())
    times, best = fine.survival([leg.refined(2) for leg in legs], may_stop=True)
    _, rough = coarse.survival([leg for leg in legs if leg.end <= times[-1]], may_stop=False)
    return Survival(times[::2], best[::2], rough)
