"""The steady state of vesicles that interact.

The coarse solve follows the start in ever longer steps, to find the state that it leads to. Very
long implicit steps then solve for that state directly. Unless other starts lead to other states,
every further grid begins from the coarse solution, and takes only those.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ...base.errors import InputError
from ...base.names import listed
from ...model import Model
from .._linear_limit import LinearLimit
from ..fields import SiteCounts, moved_onto
from ..fusion.balance import balance_sizes
from ..results import Solution
from ..sampling.steps import planned_legs
from ..solvers.feedback import (
    Extrapolation,
    ImplicitStages,
    Levels,
    flattened,
    rounding_in,
    shaped_like,
)
from ..solvers.rounds import Discretisation
from ..solvers.stepping import STEPS_A_DIRECT_SOLVE, Leg
from ..system import System
from .run import InteractingRun
from .stability import Way

_FIRST_LEG, _LATEST = 1.0, 1e7  # s
_STEPS_A_LEG = 8  # in the first fine solve. Each leg is as long as all before it
_ROUGHLY = 8.0  # times those steps, from any other start
_NEARLY_STILL, _STILL, _NOT_STILL = 1e-4, 1e-8, 1e-4  # a change, as a share of counts or of a field
_MOST_STEPS, _MOST_WITH_FUSION = 800, 100  # of the first fine solve, on the way
_LONG, _LONGEST, _LONGER = 1e5, 1e12, 8.0  # s, s, and from one implicit step to the next
_MOST_LONG_STEPS, _MOST_BALANCINGS = 120, 60
_OTHER_STATES = 4  # in each of which all vesicles are started
_ANOTHER = 0.03  # of the counts or of a field: a steady state that is further away is another one
_INSTEAD = "; solve up to a late time instead"


class Settled:
    """The unknowns `u` by size class, and the `fields`, at the steady state of the last rates.

    `restless` is empty, or else says that the solution from the start does not come to rest.
    """

    at_start: float  # vesicles, when the last rates begin
    on_the_way: Solution | None  # a few moments of the solution from the start
    _amounts: np.ndarray  # the most that there has been of the counts, and of each field

    def __init__(self, model: Model, grid: Discretisation, guess: "Settled | None" = None) -> None:
        """`guess` is the steady state on another grid, or of a model that is nearly the same."""
        self.system = system = System(model, grid.mesh)
        self.grid, self.epoch = grid, len(system.kinetics.epoch_starts) - 1
        self.several, self.restless, self._work, self._on_fusion = "", "", 0.0, 0.0
        if guess is None or guess.several:
            self._run = InteractingRun(system, grid, steady=True)
            levels, tau = self._followed(self._run.start, from_the_start=True)
        else:
            start = moved_onto(guess._as_start(), grid.mesh)
            self._run = InteractingRun(system, grid, start, guess._run.rule, steady=True)
            self.on_the_way, self.restless = guess.on_the_way, guess.restless
            self.at_start, self._amounts = guess.at_start, guess._amounts
            levels, tau = self._run.start, _LONG
        self.reaction = self._run.fusion
        (self.u, self.fields), self.unsettled = self._solved(levels, tau)
        self.supply = float(system.changing(self.epoch, math.inf).supply.sum())
        self.on_pairs = self._run.interacting.senses.work + self._on_fusion
        self.work = self._work + self.on_pairs + self._run.interacting.work

    def _as_start(self) -> SiteCounts:
        sizes = self._run.classes.sizes if self._run.classes else None
        fields = self.fields if len(self.fields) else None
        return SiteCounts(
            self.system.mesh, self.system.unknowns.by_site(self.u), sizes, 0.0, fields
        )

    def _distance(self, first: Levels, second: Levels) -> np.ndarray:
        """For the counts and for each field, as a share of the most that there has been."""
        change = self._amounts_in(Levels(*map(np.subtract, first, second)))
        return change / np.maximum(self._amounts, self._amounts_in(second)).clip(1e-100)

    def _amounts_in(self, levels: Levels) -> np.ndarray:
        counts = np.abs(levels.counts[: self.system.unknowns.outside]).sum()
        return np.append(counts, np.abs(levels.fields) @ self.system.mesh.areas)

    def _legs(self, from_the_start: bool) -> Iterator[Leg]:
        """Up to the last change of the rates, and then for ever."""
        model, began = self.system.model, float(self.system.kinetics.epoch_starts[-1])
        if from_the_start and began:
            planned = planned_legs(model, [began], model.mesh.steps)
            yield from (leg.refined(2 / self.grid.time) for leg in planned)
        steps = math.ceil(_STEPS_A_LEG / self.grid.time) if from_the_start else 1
        before, lag = 0.0, _FIRST_LEG
        while lag < _LATEST:
            yield Leg(began + lag, steps, (lag - before) / steps, self.epoch, not before)
            before, lag = lag, 2 * lag

    def _followed(self, levels: Levels, from_the_start: bool = False) -> tuple[Levels, float]:
        """The levels once they hardly change, or once that takes too long; and a step in s."""
        time_step = self.grid.time if from_the_start else _ROUGHLY
        stepper, way = self._run.stepper(levels.fields, time_step), Way(self.system, math.inf)
        most = (_MOST_WITH_FUSION if self._run.fusion else _MOST_STEPS) / time_step
        change, amounts, before_the_last = 0.0, self._amounts_in(levels), 0
        if from_the_start:
            self._amounts, self.at_start = amounts, float(levels.counts.sum())
        for number, leg in enumerate(self._legs(from_the_start)):
            before, u = levels, levels.counts
            _, u = deque(stepper.through(leg, u), maxlen=1)[0]
            levels, steps = Levels(u, stepper.fields), stepper.substeps + stepper.added_steps
            if from_the_start:
                self._amounts = np.maximum(self._amounts, self._amounts_in(levels))
            if leg.epoch < self.epoch:
                self.at_start, before_the_last = float(u.sum()), steps
                continue
            change, earlier = self._distance(before, levels).max(), change
            if number % 2 and change > 100 * _NEARLY_STILL:
                way.keep(leg.end, levels)
            if change <= min(earlier, _NEARLY_STILL) or steps - before_the_last > most:
                break
        self._work += stepper.work
        self._on_fusion += 2 * steps * self._run.fusion.pair_work if self._run.fusion else 0.0
        if from_the_start:
            self.on_the_way = way.solution()
            if change > _ANOTHER and steps - before_the_last > most and not self._run.fusion:
                self.restless = (
                    f"The mean field had not come to rest by t = {leg.end:.3g} s, and may go on "
                    "swinging or moving for ever. This steady state may then be unstable, and "
                    "never be reached; solve up to a late time to see."
                )
        return levels, leg.dt

    def _solved(self, levels: Levels, tau: float) -> tuple[Levels, float]:
        """The steady levels near these, and a bound on what iterating has left of them."""
        interacting = self._run.interacting
        interacting.feel(levels)
        limit = self._frozen_limit() if self._run.fusion else None
        found = (
            self._balanced(levels, limit) if limit and limit.fuses else self._relaxed(levels, tau)
        )
        if fault := interacting.fault(self.epoch, math.inf):
            raise fault
        found[0].counts[self.system.unknowns.outside :] = 0.0
        return found

    def _relaxed(self, levels: Levels, tau: float) -> tuple[Levels, float]:
        """By backward Euler, in steps that grow while their iteration settles."""
        stages, before, earlier = ImplicitStages(self._run.interacting, 1e-3), levels, math.inf
        for _ in range(_MOST_LONG_STEPS):
            levels.counts[self.system.unknowns.outside :] = 0.0
            if (found := stages(levels, levels, tau, self.epoch, math.inf)) is None:
                tau /= 4
                continue
            before, levels = levels, found.levels
            change = float(self._distance(before, levels).max())
            if tau >= _LONG and change < min(_STILL + 10 * rounding_in(tau), _NOT_STILL):
                self._work += stages.work
                return levels, 2 * change + rounding_in(tau)
            if tau > _LONGEST:
                break
            # While the changes fall fast, a step is repeated, since a longer one rounds more.
            tau, earlier = (
                tau * (1.0 if tau >= _LONG and change < earlier / 10 else _LONGER),
                change,
            )
        raise self._no_rest(before, levels)

    def _no_rest(self, before: Levels, after: Levels) -> InputError:
        kinetics = self.system.kinetics
        growth = self._amounts_in(after) / self._amounts.clip(1e-100)
        if growth.max() < 100:
            return InputError(
                f"the direct solve finds no steady state, and the solution may never rest{_INSTEAD}"
            )
        if growth[0] < 100:
            name = kinetics.interactions.fields[int(growth[1:].argmax())].name
            return InputError(
                f"there is no steady state: fields.{name} grows without bound{_INSTEAD}"
            )
        gains = self.system.unknowns.by_mode(after.counts - before.counts).sum(axis=1)
        names = listed([kinetics.modes[mode] for mode in np.flatnonzero(gains > 0.1 * gains.max())])
        return InputError(
            "there is no steady state: a source keeps supplying vesicles, and they pile up in "
            + names
        )

    def _frozen_limit(self) -> LinearLimit:
        """It refuses what has no balance of sizes, under the rates that are now felt."""
        systems = [system for system, _ in self._run.interacting.systems]
        mean, links = self.system.sum_of([], self.epoch), systems[0].links(self.epoch)
        for own in systems:
            mean, links = (
                mean.plus(own.operator(self.epoch), 1 / len(systems)),
                links + own.links(self.epoch),
            )
        return LinearLimit(systems[0], mean, links, self.grid.time)

    def _balanced(self, levels: Levels, limit: LinearLimit) -> tuple[Levels, float]:
        """With fusion or fission, the sizes are balanced anew for each guess at what is felt."""
        interacting, fusion, extrapolation = (
            self._run.interacting,
            self._run.fusion,
            Extrapolation(),
        )
        assert fusion is not None
        weights, u = flattened(interacting.weights(levels)), levels.counts * limit.inside[:, None]
        for _ in range(_MOST_BALANCINGS):
            interacting.feel(levels)
            operators = [
                (own.operator(self.epoch), members) for own, members in interacting.systems
            ]
            u = balance_sizes(operators, limit.order, fusion, u, limit.inside)
            guess = Levels(u, levels.fields)
            image = Levels(
                u, interacting.fields_after(guess, guess.fields, 100 * _LONG, self.epoch, math.inf)
            )
            self._work += STEPS_A_DIRECT_SOLVE * u.size / 16
            miss = weights * (flattened(image) - flattened(levels))
            if (change := float(np.abs(miss).sum())) < 100 * _STILL:
                return image, 2 * change
            levels = shaped_like(image, extrapolation(flattened(image), miss))
        raise self._no_rest(guess, image)

    def others(self) -> str:
        """Say in a sentence if another start leads to another steady state, or return ""."""
        here, found = Levels(self.u, self.fields), ""
        for words, start in self._other_starts():
            try:
                there, _ = self._solved(*self._followed(start))
            except InputError:  # such a start may be one that the formulas were not written for
                continue
            if self._distance(there, here).max() > _ANOTHER:
                found = (
                    f"there are several steady states, since a start with {words} leads to another"
                )
                break
        self._run.interacting.feel(here)
        return found

    def _other_starts(self) -> Iterator[tuple[str, Levels]]:
        kinetics, (counts, fields) = self.system.kinetics, self._run.start
        if len(fields):
            peaks = np.abs(np.hstack([self.fields, fields])).max(axis=1, keepdims=True)
            yield "far higher fields", Levels(counts, 10 * np.maximum(peaks, 1.0) + 0 * fields)
            if fields.any():
                yield "fields of 0", Levels(counts, 0 * fields)
        by_size = (self.u if kinetics.sources else counts).sum(axis=0)
        if kinetics.sources:
            more = 10 * max(by_size.sum(), 10.0) * self._run.interacting.new_sizes
            yield (
                "far more vesicles",
                Levels(np.outer(self.system.placed(kinetics.sources[0].target), more), fields),
            )
            if counts.any():
                yield "no vesicles", Levels(0 * counts, fields)
        entries = {
            kinetics.entry_of_mode[k]: k for k in np.flatnonzero(kinetics.reachable[:-1]).tolist()
        }
        # Those that hold the fewest are the furthest from this steady state.
        held = self.system.unknowns.by_mode(self.u).sum(axis=1)
        for name in sorted(entries, key=lambda name: held[entries[name]])[:_OTHER_STATES]:
            yield (
                f"all vesicles in {name!r}",
                Levels(np.outer(self.system.placed(entries[name]), by_size), fields),
            )

    def at_the_end(self) -> Solution | None:
        """Return the steady state as the one moment of a `Way`."""
        way = Way(self.system, math.inf)
        way.keep(math.inf, Levels(self.u, self.fields))
        return way.solution()

    def solution(self) -> Solution:
        """Return the counts and the fields as a result holds them."""
        counts = self.system.unknowns.by_site(self.u)
        no_steps = np.empty((0, len(counts), counts.shape[2]))
        return Solution(
            self.system.mesh, self._run.classes, counts[None], np.empty(0), no_steps
        )._replace(
            work=self.work,
            on_pairs=self.on_pairs,
            rule=self._run.rule,
            fields=self.fields[None] if len(self.fields) else None,
            unsettled=self.unsettled,
            field_peaks=np.maximum(self._amounts, self._amounts_in(Levels(self.u, self.fields)))[1:]
            / self.system.mesh.areas.sum(),
        )
