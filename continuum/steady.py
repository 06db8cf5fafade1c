"""The steady state, or the reason why there is none."""

import math
from functools import reduce
from operator import add
from typing import cast

import numpy as np
import xarray as xr

from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.meshes import Resolution, ring_spacing
from ..model.variants import until_settled
from ._linear_limit import LinearLimit
from ._unfolding import first_resolution, in_the_whole_cell
from .fields import reclassed
from .fusion.balance import balance_sizes
from .fusion.size_classes import SizeClasses, steady_sizes
from .fusion.smoluchowski import Smoluchowski
from .interactions.settling import Settled
from .interactions.stability import instability
from .limits import check_continuum, require_fast_engine, require_settling
from .results import Solution, answer_of, continuum_dataset, with_size_errors
from .sampling.sizes import has_size_rule, size_rule
from .solvers.leaving import too_rare
from .solvers.refinement import accuracy_of
from .solvers.rounds import Answer, Discretisation, Round
from .solvers.stepping import (
    CLASSES_AN_UNKNOWN,
)
from .system import System

_STEPS_WITH_SIZES = 300  # time steps that take about as long as balancing the sizes


class Steady:
    """The unknowns `u` at the steady state under the last rates; by size class, if there are any.

    `limits` are the steady states without fusion: one for each size of a rule, or else just one.
    """

    def __init__(self, model: Model, grid: Discretisation, guess: "Steady | None" = None) -> None:
        """`guess` is the steady state on another grid, or of a model that is nearly the same."""
        self.system = system = System(model, grid.mesh)
        self.grid, self.epoch = grid, len(system.kinetics.epoch_starts) - 1
        self.rule, self.on_pairs = size_rule(model, grid.sizes), 0.0
        self.classes = SizeClasses(steady_sizes(model), grid.sizes) if model.fusion.active else None
        self.reaction: Smoluchowski | None = None
        self.by_class = system.by_class(self.classes.sizes) if self.classes else []
        if len(self.by_class) > 1:
            self.limits = [self._of_mean_size()]
        else:
            systems = [*map(system.at_size, self.rule.sizes)] if self.rule else [system]
            self.limits = [*map(self._limit_of, systems)]
        self.shares = self.rule.shares if self.rule else np.ones(1)
        self.u = np.column_stack([limit.u for limit in self.limits]) * self.shares
        self.work = sum(limit.work for limit in self.limits)
        self.several = next((limit.several for limit in self.limits if limit.several), "")
        if self.classes:
            self._balance(self.classes, guess)

    def _limit_of(self, system: System) -> LinearLimit:
        operator, links = system.operator(self.epoch), system.links(self.epoch)
        return LinearLimit(system, operator, links, self.grid.time)

    def _of_mean_size(self) -> LinearLimit:
        """Fusion and fission take a vesicle through the sizes, so it has the ways of them all."""
        assert self.classes is not None
        shares = 0.99 * self.classes.initial + 0.01 / len(self.classes)
        mean = self.system.sum_of([], self.epoch)
        for own, classes in self.by_class:
            mean = mean.plus(own.operator(self.epoch), shares[classes].sum())
        links = reduce(add, (own.links(self.epoch) for own, _ in self.by_class))
        limit = LinearLimit(self.system, mean, links, self.grid.time)
        for own, _ in self.by_class:
            limit.refuse_traps_by_size(own)
        return limit

    def _balance(self, classes: SizeClasses, guess: "Steady | None") -> None:
        (limit,), width = self.limits, self.grid.patches * ring_spacing(self.system.model)
        self.u = np.outer(limit.u, classes.initial)
        if not limit.fuses:
            for own, members in self.by_class if len(self.by_class) > 1 else ():
                self.u[:, members] = np.outer(self._limit_of(own).u, classes.initial[members])
            return
        self.reaction = Smoluchowski(self.system, classes, width)
        operators = [(own.operator(self.epoch), members) for own, members in self.by_class]
        first = self.u if guess is None else self._like(guess, classes)
        self.u = balance_sizes(operators, limit.order, self.reaction, first, limit.inside)
        self.on_pairs = _STEPS_WITH_SIZES * self.reaction.pair_work
        each = max(self.u.size / CLASSES_AN_UNKNOWN, len(self.u) * (len(operators) - 1))
        self.work += self.on_pairs + _STEPS_WITH_SIZES * each

    def _like(self, guess: "Steady", classes: SizeClasses) -> np.ndarray:
        """The counts without fusion, with each mode's sizes and thinning taken from the guess."""
        assert guess.classes is not None
        (limit,), theirs, unknowns = self.limits, guess.system.unknowns, self.system.unknowns
        by_size = theirs.by_mode(guess.u) @ reclassed(guess.classes.sizes, classes)
        for_each = by_size / theirs.by_mode(guess.limits[0].u).clip(1e-200)
        u = np.zeros_like(self.u)
        u[limit.inside] = limit.u[limit.inside, None] * for_each[unknowns.mode]
        return u * ((self.u @ classes.sizes).sum() / ((u @ classes.sizes).sum() or math.nan))

    @property
    def supply(self) -> float:
        """The vesicles that the sources supply in a second."""
        return float(self.limits[0].operator.supply.sum())

    @property
    def at_start(self) -> float:
        """The vesicles when the last rates begin."""
        return float(self.shares @ [limit.start.sum() for limit in self.limits])

    def solution(self) -> Solution:
        """Return the counts as a result holds them."""
        counts = self.system.unknowns.by_site(self.u)
        no_steps = np.empty((0, len(counts), counts.shape[2]))
        return Solution(
            self.system.mesh, self.classes, counts[None], np.empty(0), no_steps
        )._replace(work=self.work, on_pairs=self.on_pairs, rule=self.rule)


Limit = Steady | Settled


class SteadyProblem:
    """The steady state, as a problem for the control of errors."""

    def __init__(self, model: Model) -> None:
        require_fast_engine(model, "a steady state")
        require_settling(model, "a steady state")
        self.model, self._given = until_settled(model), model
        self._interacts = kinetics_of(model).interacts
        self.takes_steps = len(kinetics_of(model).epoch_starts) > 1 or self._interacts
        self._several: str | None = None
        self.has_size_rule = has_size_rule(model)

    @property
    def first_resolution(self) -> Resolution:
        """Where refining begins. In a whole annulus, rounding would place any clumps."""
        return first_resolution(self.model) if self._interacts else Resolution()

    def solve(self, grid: Discretisation, guide: Limit | None, progress: bool) -> Limit:
        """Solve on one grid."""
        if isinstance(found := self.limit_on(grid, guide), Settled):
            if self._several is None:
                self._several = found.others()
            found.several = self._several
        return found

    def limit_on(self, grid: Discretisation, guide: Limit | None) -> Limit:
        """Solve on one grid, without a search for other steady states."""
        if self._interacts:
            return Settled(self.model, grid, cast(Settled | None, guide))
        return Steady(self.model, grid, cast(Steady | None, guide))

    def answer(self, solved: Limit) -> Answer:
        """The totals, as shares of all vesicles; without a source, of those at the start."""
        least = 0 if solved.supply else max(self.model.vesicles.count, solved.at_start)
        return answer_of(solved.solution(), np.maximum([abs(solved.u.sum())], least))

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""
        check_continuum(self._given, steady=True, elements=elements, resolution=resolution)

    def result(self, found: Round[Limit]) -> xr.Dataset:
        """Lay out a round's fine and coarse solve, and the errors of the totals."""
        in_all = len(kinetics_of(self.model).modes)
        total, supply = found.best.figures[in_all], found.fine.supply
        if supply and not found.errors[in_all] < total:
            raise too_rare(min(abs(total), abs(found.coarse.u.sum())) / supply)
        solutions = in_the_whole_cell(
            self.model, found, found.fine.solution(), found.coarse.solution()
        )
        result = continuum_dataset(self._given, (math.inf,), *solutions, found.errors)
        result = with_size_errors(
            result, lambda figures: found.with_error(lambda steady: figures(steady.solution()))
        )
        if several := found.fine.several:
            result.attrs["several"] = f"{several}; this is the one that the start leads to"
        if isinstance(found.fine, Settled):
            ways = found.fine.at_the_end(), found.fine.on_the_way
            doubts = (instability(self.model, found, way) for way in ways)
            if unstable := next(filter(None, doubts), found.fine.restless):
                result.attrs["unstable"] = unstable
        return result.assign_attrs(accuracy_of(found))
