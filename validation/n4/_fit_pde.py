"""N₄'s mean and covariance through time from the PDE, on a grid that stays fixed."""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...continuum.interactions.senses import Sensed, Senses
from ...continuum.nearby import FixedGrid
from ...continuum.sampling.sizes import size_rule
from ...continuum.sampling.steps import planned_legs
from ...continuum.solvers.stepping import GAMMA, Leg
from ...continuum.system import System
from ...model import Model
from ...model.formulas.expression import Felt
from ...model.kinetics import kinetics_of
from ...model.profiles import check_formulas

_LEAST_STEPS = 4  # from one time to the next, for the vesicles that were bound at the first
_PIECES = 48  # of the whole time, in each of which what is felt is held fixed
_GRADED = 8  # the first epochs, which begin with shorter pieces
_FIRST_PIECES = 0.8 ** np.arange(-5, 20)  # where those end, in usual pieces


class ThroughSpace(FixedGrid):
    """N₄ at `run.times`, for models that differ from one only in their numbers."""

    name, step = "PDE", None

    def __init__(self, model: Model, level: int) -> None:
        self._level, self._is_bound = level, ~kinetics_of(model).is_internal
        super().__init__(model, level, steady=False)

    def plan(self, model: Model) -> list[Leg]:
        """Each level halves every step, also where a leg has only one."""
        legs = planned_legs(model, model.run.times, model.mesh.steps)
        return [leg.refined(0.5).refined(2**self._level) for leg in legs]

    def means(self, models: Sequence[Model]) -> np.ndarray:
        """Return N₄ by model and time."""
        check_formulas(models[0])
        counts = (self.one_by_one([model])[0].counts for model in models)
        return np.array([own[:, self._is_bound].sum(axis=(1, 2, 3)) for own in counts])

    def covariance(self, model: Model) -> np.ndarray:
        """Return the covariance of one cell's N₄ between the times.

        It is exact for independent vesicles. The feedback of `count` enters by the linear-noise
        approximation. All else that is felt stays at its mean, and no vesicles fuse.
        """
        nodes = _nodes(model)
        at = np.searchsorted(nodes, model.run.times)
        dense = model.with_settings({"run.times": nodes})
        return ThroughSpace(dense, self._level)._at_all_nodes(dense)[np.ix_(at, at)]

    def _at_all_nodes(self, model: Model) -> np.ndarray:
        """The *tallies* are N₄ and each count that is felt.

        Under the mean rates they fluctuate by η. Its covariance is the expected number of vesicles
        in both tallies, less count · p · p′ for an initial vesicle's chances to be in each.
        Supplied vesicles are Poisson's, and have no such term. With feedback, the fluctuation is
        δ = η + R·δ, where R is the response to earlier counts, by the trapezoidal rule.
        """
        system, rule = (
            System(model, self.discretisation.mesh),
            size_rule(model, self.discretisation.sizes),
        )
        felt, nodes = [*self._felt(system)], len(model.run.times)
        systems = [*map(system.at_size, rule.sizes)] if rule else [system]
        followed = [_followed(own, self.legs_of(model), felt) for own in systems]
        found = np.tensordot(rule.shares if rule else [1.0], followed, 1)
        tallies, chance = found.shape[1], found[..., 0].ravel()
        later = found[..., 2:].reshape(len(chance), nodes, -1)
        both = np.tril(later[..., :tallies].reshape(len(chance), -1))
        alone = both + np.tril(both, -1).T - model.vesicles.count * np.outer(chance, chance)
        response = np.zeros((len(chance), nodes, tallies))
        response[:, :, 1:] += later[..., tallies:] / 2
        response[:, 1:, 1:] += later[:, :-1, tallies:] / 2
        of_n4 = np.linalg.inv(np.eye(len(chance)) - response.reshape(alone.shape))[::tallies]
        return of_n4 @ alone @ of_n4.T

    def _felt(self, system: System) -> Iterator["_MeanFelt | None"]:
        """What vesicles feel on the way to each time, as the mean of its two ends."""
        times = system.model.run.times
        if not system.kinetics.interacts:
            yield from [None] * len(times)
            return
        solved, senses = (
            self.one_by_one([system.model])[0],
            Senses(system, self.discretisation.patches),
        )
        counts = solved.counts.sum(axis=3)[:, system.unknowns.occupied]
        fields = np.zeros((len(times), 0, 0)) if solved.fields is None else solved.fields
        for k in range(len(times)):
            ends = [max(k - 1, 0), k]
            yield _MeanFelt(senses, counts[ends].mean(axis=0), fields[ends].mean(axis=0))


class _MeanFelt(Sensed):
    """What is felt in the mean field, with any `extra` vesicles in one count."""

    extra: tuple[Felt | None, float] = None, 0.0

    def by_site(self, felt: Felt) -> np.ndarray:
        found = super().by_site(felt)
        return found + self.extra[1] if felt == self.extra[0] else found


def _nodes(model: Model) -> np.ndarray:
    """The times and 0. What is felt needs more, above all just after the rates have changed."""
    kinetics, times = kinetics_of(model), np.union1d(0.0, model.run.times)
    if not kinetics.interacts:
        return times
    parts = np.linspace(0, 1, math.ceil(_PIECES / len(times)) + 1)[:-1]
    even = times[:-1, None] + np.diff(times)[:, None] * parts
    graded = kinetics.epoch_starts[:_GRADED, None] + times[-1] / _PIECES * _FIRST_PIECES
    return np.union1d(times, np.append(even, graded[graded < times[-1]]))


def _followed(system: System, legs: list[Leg], felt: Sequence[_MeanFelt | None]) -> np.ndarray:
    """The tallies by time, tally and column.

    The columns follow one initial vesicle, and all vesicles. Then, for each time, they follow those
    in each tally at that time, and the response to one more in each count until the next time.
    """
    kinetics, unknowns = system.kinetics, system.unknowns
    counts = [one for one in kinetics.interactions.felt if one.kind == "count"]
    modes = np.array([~kinetics.is_internal, *map(kinetics.interactions.modes_of, counts)])
    tallies, u = np.zeros((len(modes), unknowns.size)), np.zeros((unknowns.size, 2))
    tallies[:, : unknowns.outside] = modes[:, unknowns.mode]
    if count := system.model.vesicles.count:
        u[:] = np.outer(system.start, (1, count))
    found, k, now = np.zeros((len(felt), len(modes), 2 + len(felt) * (2 * len(modes) - 1))), 0, 0.0
    for leg in legs:
        if leg.steps:
            middle, driven = (now + leg.end) / 2, np.zeros_like(u)
            for column, one in enumerate(counts, -len(counts)):
                driven[:, column] = _drive(system, felt[k], one, leg.epoch, middle, u[:, 1])
            system.felt = felt[k]
            u = _through(system, leg.refined(max(1, _LEAST_STEPS / leg.steps)), now, u, driven)
        if leg.is_output:
            u = np.column_stack([u, (tallies * u[:, 1]).T, np.zeros((len(u), len(counts)))])
            found[k, :, : u.shape[1]], k = tallies @ u, k + 1
        now = leg.end
    return found


def _drive(
    system: System, felt: _MeanFelt | None, count: Felt, epoch: int, time: float, u: np.ndarray
) -> np.ndarray:
    """How du/dt changes with one more vesicle in a count."""
    assert felt is not None
    fewer, changes = min(0.5, max(float(felt.by_site(count)), 0.0)), []
    for extra in (0.5, -fewer):
        system.felt = other = copy.copy(felt)
        other.extra = count, extra
        changes.append(system.changing(epoch, time))
    more, less = (one.times(u) + one.supply for one in changes)
    return (more - less) / (0.5 + fewer)


def _through(
    system: System, leg: Leg, start: float, u: np.ndarray, driven: np.ndarray
) -> np.ndarray:
    """Take `Stepper`'s steps with many columns. Sources feed column 1, and `driven` the others."""
    tau, solve = GAMMA * leg.dt, None
    for middle in start + leg.dt * (np.arange(leg.steps) + 0.5):
        if solve is None or system.kinetics.varies_in(leg.epoch):
            solve = system.implicit_step(leg.epoch, tau, middle)
            driven[:, 1] = system.operator(leg.epoch, middle).supply
        first = solve(u + tau * driven)
        u = solve(u + tau * driven + (1 - GAMMA) / GAMMA * (first - u))
    return u
