"""The steady state, or the reason why there is none."""

import math

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.names import listed
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.meshes import Resolution, ring_spacing
from .fields import reclassed
from .fusion.balance import balance_sizes
from .fusion.size_classes import SizeClasses, steady_sizes
from .fusion.smoluchowski import Smoluchowski
from .limits import check_continuum, require_fast_engine
from .results import Solution, answer_of, continuum_dataset, with_size_errors
from .solvers.leaving import LeavingSolve, too_rare
from .solvers.refinement import accuracy_of
from .solvers.rounds import Answer, Discretisation, Round
from .solvers.routes import Routes
from .solvers.stepping import (
    CLASSES_AN_UNKNOWN,
    STEPS_A_DIRECT_SOLVE,
    Stepper,
    coarse_schedule,
    long_time_limit,
)
from .system import System

_INSTEAD = "; solve up to a late time instead"
_STEPS_WITH_SIZES = 300  # time steps that take about as long as balancing the sizes


class Steady:
    """The unknowns `u` at the steady state under the last rates; with fusion, by size class.

    `several` is empty, or else says in a sentence why the steady state depends on the start.
    """

    def __init__(self, model: Model, grid: Discretisation, guess: "Steady | None" = None) -> None:
        """`guess` is the steady state on another grid."""
        self.system = system = System(model, grid.mesh)
        self.work, self.on_pairs = float(STEPS_A_DIRECT_SOLVE * system.unknowns.size), 0.0
        self.epoch = len(system.kinetics.epoch_starts) - 1
        self.operator, self.order = system.operator(self.epoch), system.order(self.epoch)
        self._routes = Routes(self.operator, system.links(self.epoch))
        self.patch_width = grid.patches * ring_spacing(model)
        self.inside = np.arange(system.unknowns.size) < system.unknowns.outside
        self._traps = self._routes.traps()
        self.several = self._why_several()
        self.fed = self._routes.reached_from(self.operator.supply > 0) & self.inside
        self._refuse_a_pile()
        self.classes: SizeClasses | None = None
        self.reaction: Smoluchowski | None = None
        if model.fusion.active:
            self._refuse_unbalanced_sizes()
        self.start = self._before_the_last_epoch(grid.time)
        self.u = self.alone = self._without_fusion()
        if model.fusion.active:
            self.classes = SizeClasses(steady_sizes(model), grid.sizes)
            self.u = np.outer(self.alone, self.classes.initial)
            if self._fusing(self.alone > 0).any() and self._fusing(self._lasting).any():
                self.reaction = Smoluchowski(system, self.classes, self.patch_width)
                first = self.u if guess is None else self._like(guess, self.classes)
                self.u = balance_sizes(self.operator, self.order, self.reaction, first, self.inside)
                self.on_pairs = _STEPS_WITH_SIZES * self.reaction.pair_work
                self.work += self.on_pairs + _STEPS_WITH_SIZES * self.u.size / CLASSES_AN_UNKNOWN

    def solution(self) -> Solution:
        """Return the counts as a result holds them."""
        counts = self.system.unknowns.by_site(self.u)
        no_steps = np.empty((0, len(counts), counts.shape[2]))
        return Solution(
            self.system.mesh, self.classes, counts[None], np.empty(0), no_steps
        )._replace(work=self.work, on_pairs=self.on_pairs)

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
            for leg in coarse_schedule([starts[-1]], 4 * system.model.mesh.steps, starts.tolist()):
                *_, (_, u) = stepper.through(leg.refined(1 / step), u)
            self.work += stepper.work
        return u

    def _without_fusion(self) -> np.ndarray:
        """What the start leaves in the traps, and what the sources keep up on the way out."""
        u = np.zeros(self.system.unknowns.size)
        if (self._traps[self.inside] >= 0).any() and self.start.sum() > 0:
            u = long_time_limit(self.operator, self.order, self.start) * self.inside
        if self.fed.any():
            u += LeavingSolve(self.operator, self.order, self.fed)(self.operator.supply)
        return u

    def _like(self, guess: "Steady", classes: SizeClasses) -> np.ndarray:
        """The counts without fusion, with each mode's sizes and thinning taken from the guess."""
        assert guess.classes is not None
        theirs, unknowns = guess.system.unknowns, self.system.unknowns
        by_size = theirs.by_mode(guess.u) @ reclassed(guess.classes.sizes, classes)
        for_each = by_size / theirs.by_mode(guess.alone).clip(1e-200)
        u = np.zeros_like(self.u)
        u[self.inside] = self.alone[self.inside, None] * for_each[unknowns.mode]
        return u * ((self.u @ classes.sizes).sum() / ((u @ classes.sizes).sum() or math.nan))


class SteadyProblem:
    """The steady state, as a problem for the control of errors."""

    def __init__(self, model: Model) -> None:
        require_fast_engine(model, "a steady state")
        self.model, self.takes_steps = model, len(kinetics_of(model).epoch_starts) > 1

    def solve(self, grid: Discretisation, guide: Steady | None, progress: bool) -> Steady:
        """Solve on one grid."""
        return Steady(self.model, grid, guide)

    def answer(self, solved: Steady) -> Answer:
        """The totals, as shares of all vesicles; without a source, of those at the start."""
        least = 0 if solved.fed.any() else max(self.model.vesicles.count, solved.start.sum())
        return answer_of(solved.solution(), np.maximum([abs(solved.u.sum())], least))

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""
        check_continuum(self.model, steady=True, elements=elements, resolution=resolution)

    def result(self, found: Round[Steady]) -> xr.Dataset:
        """Lay out a round's fine and coarse solve, and the errors of the totals."""
        total, supply = found.best.figures[-1], found.fine.operator.supply.sum()
        if supply and not found.errors[-1] < total:
            raise too_rare(min(abs(total), abs(found.coarse.u.sum())) / supply)
        solutions = found.fine.solution(), found.coarse.solution()
        result = continuum_dataset(
            self.model, (math.inf,), *solutions, found.meshes[2], found.errors
        )
        result = with_size_errors(
            result, lambda figures: found.with_error(lambda steady: figures(steady.solution()))
        )
        if several := found.fine.several:
            result.attrs["several"] = f"{several}; this is the one that the start leads to"
        return result.assign_attrs(accuracy_of(found))
