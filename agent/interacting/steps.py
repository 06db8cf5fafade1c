"""The length of the agents' steps, which keeps each interaction's effect within a tolerance.

A step's error is of second order: about strength · x² / 12, where x is the step over the time in
which a vesicle's surroundings change. The strengths are measured at each instant.
"""

import math

import numpy as np

from ...model import Model
from ...model.kinetics import vesicles_ever
from ..fields.equations import field_spacing, lengths_of
from ..fields.stepping import Fields
from ..formulas.machine import NO_PROGRAM
from ..formulas.windows import step_paces, windows
from .channels import LOCAL
from .rules import Rulebook
from .state import MEASURES

_LOOSEST = 0.01  # of the default tolerances. At that one, x may reach 2
_OF_SAMPLING = 3.0
_STRONGEST = 3.0  # of an attraction, in units of D
_OF_A_PEAK = 0.5  # a pair's usual slope times σ, of the height of its landscape
_BEFORE_CHANNELS = 1e-3  # of the run
_MEMORY = 0.8  # of the measures, from one instant to the next
_FIRST_STEP, _OF_THE_PAST = 1 / 8, 1 / 3  # of the longest; and of the time since the rates changed


def step_tolerance(model: Model) -> float:
    """Return `run.tolerance`, or else one that shrinks as the ensemble's sampling error does."""
    sample = model.run.replicates * max(vesicles_ever(model), 1)
    return model.run.tolerance or min(_LOOSEST, _OF_SAMPLING / math.sqrt(sample))


def stretches_of(book: Rulebook, start: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times in s that no step may cross, and the longest step after each but the last.

    Both follow the formulas of time, and count from `start`.
    """
    kinetics, extent = book.kinetics, book.extent
    end = max(extent.last_time, start + 1e-9)
    cuts = np.unique(np.append(start + book.world.epoch_ends, [start, end]).clip(start, end))
    at_instants = [f for f in kinetics.formulas if any(one.kind != "count" for one in f.felt)]
    at_instants += [law.change for law in kinetics.interactions.fields]
    timed = (own for f in at_instants for own in kinetics.interactions.stand_ins(f))
    paces = [pace for own in timed if "t" in own.names for pace in step_paces(own, extent)]
    cuts = windows(cuts, paces, len(cuts) + 200)
    inside = cuts[:-1] + 1e-9 * np.diff(cuts), cuts[1:] - 1e-9 * np.diff(cuts)
    fastest = np.max([0 * inside[0], *(pace(*inside) for pace in paces)], axis=0)
    return cuts - start, 2 / (fastest + 1e-300)


class StepControl:
    """Chooses the steps of one batch."""

    def __init__(self, model: Model, book: Rulebook) -> None:
        kinetics, rules = book.kinetics, book.rules
        self._tolerance = step_tolerance(model)
        self._fineness = math.sqrt(self._tolerance / _LOOSEST)
        lengths = {felt: felt.width for felt in book.felt if felt.kind == "near"}
        for law in kinetics.interactions.fields:
            width, reach = lengths_of(kinetics, law)
            width = min(width, max(reach, 2 * field_spacing(model)))
            lengths[law.felt] = math.sqrt(width * max(width, reach))
        feeling = ((rules.conduct["kick"] != NO_PROGRAM) | rules.conduct["holds"])[:-1]
        feeling[[one.mode for one in book.channels if one.kind == LOCAL]] = True
        is_felt = rules.for_moves.any(axis=0) | rules.for_channels.any(axis=0)
        felt = [lengths[book.felt[k]] for k in np.flatnonzero(is_felt)]
        self._length = min(felt or lengths.values())
        self._involved = feeling | rules.counted[:, :-1].any(axis=0)
        assert book.world.formulas is not None
        courses = book.world.formulas.courses
        self._motion = np.column_stack([courses["diffusion"], courses["speed"]])
        self._exits, self._holds = book.world.total_rates.max(axis=0), rules.conduct["holds"].any()
        self._sums, self._longest = np.zeros(1, MEASURES).view(float), math.inf
        self._mixing = self._mixing_rate(np.zeros((len(courses), 3)))
        # The rates of channels are not known before the first step.
        self._first = _BEFORE_CHANNELS if book.channels else math.inf

    def _mixing_rate(self, liveliest: np.ndarray) -> float:
        """In 1/s: how fast a pair's distance changes on the scale of what is felt, or its modes."""
        by_mode = np.c_[np.maximum(self._motion, liveliest[:, :2]), self._exits + liveliest[:, 2]]
        diffusion, speed, self._turnover = by_mode[self._involved].max(axis=0, initial=0)
        return 4 * diffusion / self._length**2 + 2 * speed / self._length + self._turnover + 1e-300

    @np.errstate(over="ignore")
    def longest(self, age: float, stretch: float) -> float:
        """Return the s that a step may take, `age` s after the rates changed.

        `stretch` is the time from that change to the run's end.
        """
        pace = 2 * self._mixing if self._holds else max(self._mixing / 2, self._turnover)
        usual = self._fineness * min(1 / pace, stretch / 20)
        first = min(_FIRST_STEP * usual, self._fineness * self._first * stretch)
        rising = max(first, self._fineness * _OF_THE_PAST * age)
        return min(usual, rising, self._longest)

    @np.errstate(over="ignore")  # where nothing limits a step
    def note(
        self, dt: float, measures: np.ndarray, liveliest: np.ndarray, fields: Fields | None
    ) -> None:
        """Take the measures of an instant that stood for `dt` s."""
        own = np.fmin(measures.view(float), 1e300)
        own.view(MEASURES)["drift_change_2"] *= 1 / (2 * dt) if dt else 0.0
        self._sums = _MEMORY * self._sums + own
        self._mixing, sums = self._mixing_rate(liveliest), self._sums.view(MEASURES)[0]
        limits = [self._for_kicks(sums), self._for_local_rates(sums), self._for_moves(sums)]
        # A field may take all vesicles across a threshold at once, anywhere within the next step.
        limits.append(2 * self._tolerance / (measures["rate_change"][0] + 1e-300))
        if fields:
            limits.append(2 * math.sqrt(self._tolerance) / (fields.stiffness + 1e-300))
            if dt and fields.surprise:
                limits.append(dt * max(math.sqrt(2 * self._tolerance / fields.surprise), 0.25))
        self._longest = min(limits)

    def _for_kicks(self, sums: np.void) -> float:
        if not (weight := sums["drift_2"]) > 0:
            return math.inf
        drift = math.sqrt(sums["drift_4"] / weight)  # µm/s, among those who feel any
        diffusion = max(sums["drift_2_diffusion"] / weight, 1e-300)
        of_all = min(drift * self._length / diffusion, _STRONGEST)
        # The pull of many vesicles is smoother than that of one, and long steps miss less of it.
        strength = min(of_all, _OF_A_PEAK * sums["drift_2_grain"] / weight / diffusion + of_all / 8)
        pace = max(self._mixing, sums["drift_change_2"] / weight)  # at which a drift is forgotten
        pace += of_all * drift / self._length + sums["layer"] / weight
        return math.sqrt(12 * self._tolerance / (strength + 1e-300)) / pace

    def _for_local_rates(self, sums: np.void) -> float:
        """However fast the surroundings change, a rate ω errs by at most ω·dt / 2 of itself."""
        if not sums["rate"] > 0:
            return math.inf
        rate = sums["rate_2"] / sums["rate"] + 1e-300  # 1/s, among those who change
        second_order = math.sqrt(12 * self._tolerance / rate / (self._mixing + 4 * rate))
        return max(second_order, 2 * self._tolerance / rate) / 2

    def _for_moves(self, sums: np.void) -> float:
        sizes = sums["motion_2"].copy()
        sizes[0] += sizes[1] / self._length**2  # a drift is slight if it is so beside diffusion
        pace = math.sqrt((sums["motion_change_2"] / (sizes + 1e-300)).max()) + 1e-300
        return math.sqrt(4 * self._tolerance / pace / (self._mixing + pace))
