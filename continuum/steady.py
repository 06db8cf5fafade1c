"""The steady state, or the reason why there is none."""

import math
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ..base.errors import InputError
from ..base.names import listed
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.meshes import Resolution, ring_spacing
from ..model.variants import until_settled
from .fields import reclassed
from .fusion.balance import balance_sizes
from .fusion.size_classes import SizeClasses, steady_sizes
from .fusion.smoluchowski import Smoluchowski
from .limits import check_continuum, require_fast_engine, require_settling
from .results import Solution, answer_of, continuum_dataset, with_size_errors
from .sampling.sizes import has_size_rule, size_rule
from .sampling.steps import planned_legs
from .solvers.leaving import LeavingSolve, too_rare
from .solvers.operator import Operator
from .solvers.refinement import accuracy_of
from .solvers.rounds import Answer, Discretisation, Round
from .solvers.routes import Routes
from .solvers.stepping import (
    CLASSES_AN_UNKNOWN,
    STEPS_A_DIRECT_SOLVE,
    Stepper,
    long_time_limit,
)
from .system import System

_INSTEAD = "; solve up to a late time instead"
_STEPS_WITH_SIZES = 300  # time steps that take about as long as balancing the sizes


class LinearLimit:
    """The unknowns `u` that one system's last linear equations lead to, from its `start`.

    `several` is empty, or else says in a sentence why the steady state depends on the start.
    """

    def __init__(
        self, system: System, operator: Operator, links: sp.csr_array, step: float
    ) -> None:
        """`step` multiplies the time steps until the last rates begin."""
        self.system, self.operator = system, operator
        self.work = float(STEPS_A_DIRECT_SOLVE * system.unknowns.size)
        self.epoch, self._routes = len(system.kinetics.epoch_starts) - 1, Routes(operator, links)
        self.order = system.order(self.epoch)
        self.inside = np.arange(system.unknowns.size) < system.unknowns.outside
        self._traps = self._routes.traps()
        self.several = self._why_several()
        self.fed = self._routes.reached_from(self.operator.supply > 0) & self.inside
        self._refuse_a_pile()
        if system.model.fusion.active:
            self._refuse_unbalanced_sizes()
        self.start = self._before_the_last_epoch(step)
        self.u = self._limit()

    @property
    def fuses(self) -> bool:
        """Whether any of the vesicles that stay are in a state that fuses."""
        return bool(self._fusing(self.u > 0).any() and self._fusing(self._lasting).any())

    def refuse_traps_by_size(self, system: System) -> None:
        """Refuse a size that is held for ever where it cannot change, though others move on."""
        traps = Routes(system.operator(self.epoch), system.links(self.epoch)).traps()
        fusing = traps[self.inside][self._fusing(self.inside)]
        if (held := (traps >= 0) & ~np.isin(traps, fusing) & self.inside & self._lasting).any():
            raise InputError(
                f"vesicles of size {system.size:.3g} never leave {self._names(held)}, so with "
                f"fusion or fission they pile up there, or the way there decides{_INSTEAD}"
            )

    def _names(self, marked: np.ndarray) -> str:
        modes = np.unique(self.system.unknowns.mode[marked[self.inside]])
        return listed([self.system.kinetics.modes[mode] for mode in modes])

    def _fusing(self, marked: np.ndarray) -> np.ndarray:
        return marked[self.inside] & self.system.kinetics.fuses[self.system.unknowns.mode]

    @property
    def _lasting(self) -> np.ndarray:
        """The unknowns that can hold vesicles in the end."""
        return self.fed | (self._traps >= 0) & self.inside

    def _why_several(self) -> str:
        if self._traps.max() < 1:
            return ""
        return (
            "there are several steady states, since vesicles can end in separate sets of states or "
            f"places that they never leave (in {self._names(self._traps >= 0)}"
            f"{', or outside' * bool((self._traps[~self.inside] >= 0).any())})"
        )

    def _refuse_a_pile(self) -> None:
        if (piling := self.fed & (self._traps >= 0)).any():
            raise InputError(
                "there is no steady state: a source keeps supplying vesicles, and they pile up in "
                f"{self._names(piling)}, from where nothing leads outside"
            )

    def _refuse_unbalanced_sizes(self) -> None:
        """Sizes settle if a source renews all vesicles, or fission balances fusion in one pool."""
        system, fusion = self.system, self.system.model.fusion
        held = (self._traps >= 0) & self.inside
        if not self.epoch:  # a trap that nothing reaches stays empty
            held &= self._routes.reached_from(system.start_of_cell() > 0)
        if not held.any():
            return
        if len(np.unique(self._traps[held])) > 1 or system.kinetics.is_open:
            reason = self.several or "there are several steady states"
            raise InputError(
                f"{reason}, and with fusion or fission the way there decides{_INSTEAD}"
            )
        if not self._fusing(held).any():
            raise InputError(
                f"there are several steady states: all vesicles end in {self._names(held)}, where "
                f"they keep the sizes that they had on the way{_INSTEAD}"
            )
        if not fusion.fission:
            raise InputError(
                "there is no steady state: fusion keeps lowering the number of vesicles, and "
                "neither fission nor a source with a sink balances it. Add one, or solve up to a "
                "late time"
            )
        if not fusion.affinity:
            raise InputError(
                "there is no steady state: fission keeps raising the number of vesicles, and "
                "neither fusion nor a sink balances it. Add one, or solve up to a late time"
            )

    def _before_the_last_epoch(self, step: float) -> np.ndarray:
        """The counts when the last rates begin, as far as they matter to the limit."""
        system, starts = self.system, self.system.kinetics.epoch_starts
        u = system.start_of_cell()
        if self.epoch and (self.several or system.kinetics.is_open):
            stepper = Stepper(system)
            for leg in planned_legs(system.model, [starts[-1]], 2 * system.model.mesh.steps):
                *_, (_, u) = stepper.through(leg.refined(2 / step), u)
            self.work += stepper.work
        return u

    def _limit(self) -> np.ndarray:
        """What the start leaves in the traps, and what the sources keep up on the way out."""
        u = np.zeros(self.system.unknowns.size)
        if (self._traps[self.inside] >= 0).any() and self.start.sum() > 0:
            u = long_time_limit(self.operator, self.order, self.start) * self.inside
        if self.fed.any():
            u += LeavingSolve(self.operator, self.order, self.fed)(self.operator.supply)
        return u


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

    def solution(self) -> Solution:
        """Return the counts as a result holds them."""
        counts = self.system.unknowns.by_site(self.u)
        no_steps = np.empty((0, len(counts), counts.shape[2]))
        return Solution(
            self.system.mesh, self.classes, counts[None], np.empty(0), no_steps
        )._replace(work=self.work, on_pairs=self.on_pairs, rule=self.rule)


class SteadyProblem:
    """The steady state, as a problem for the control of errors."""

    def __init__(self, model: Model) -> None:
        require_fast_engine(model, "a steady state")
        require_settling(model, "a steady state")
        self.model, self._given = until_settled(model), model
        self.takes_steps = len(kinetics_of(model).epoch_starts) > 1
        self.has_size_rule = has_size_rule(model)

    def solve(self, grid: Discretisation, guide: Steady | None, progress: bool) -> Steady:
        """Solve on one grid."""
        return Steady(self.model, grid, guide)

    def answer(self, solved: Steady) -> Answer:
        """The totals, as shares of all vesicles; without a source, of those at the start."""
        at_start = solved.shares @ [limit.start.sum() for limit in solved.limits]
        least = 0 if solved.supply else max(self.model.vesicles.count, at_start)
        return answer_of(solved.solution(), np.maximum([abs(solved.u.sum())], least))

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""
        check_continuum(self._given, steady=True, elements=elements, resolution=resolution)

    def result(self, found: Round[Steady]) -> xr.Dataset:
        """Lay out a round's fine and coarse solve, and the errors of the totals."""
        total, supply = found.best.figures[-1], found.fine.supply
        if supply and not found.errors[-1] < total:
            raise too_rare(min(abs(total), abs(found.coarse.u.sum())) / supply)
        solutions = found.fine.solution(), found.coarse.solution()
        result = continuum_dataset(
            self._given, (math.inf,), *solutions, found.meshes[2], found.errors
        )
        result = with_size_errors(
            result, lambda figures: found.with_error(lambda steady: figures(steady.solution()))
        )
        if several := found.fine.several:
            result.attrs["several"] = f"{several}; this is the one that the start leads to"
        return result.assign_attrs(accuracy_of(found))
