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
from ..formulas.windows import step_paces, windows
from .channels import LOCAL
from .rules import Rulebook

_USUAL = 0.005  # the tolerance at which x may reach 1
_LOOSEST, _OF_SAMPLING = 0.01, 3.0
_STRONGEST = 3.0  # of an attraction, in units of D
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
        self._fineness = min(math.sqrt(self._tolerance / _USUAL), 1.0)
        lengths = {felt: felt.width for felt in book.felt if felt.kind == "near"}
        for law in kinetics.interactions.fields:
            width, reach = lengths_of(kinetics, law)
            width = min(width, max(reach, 2 * field_spacing(model)))
            lengths[law.felt] = math.sqrt(width * max(width, reach))
        feeling = rules.for_kicks.any(axis=1) | rules.conduct["holds"][:-1]
        feeling[[one.mode for one in book.channels if one.kind == LOCAL]] = True
        is_felt = rules.for_moves.any(axis=0) | rules.for_channels.any(axis=0)
        felt = [lengths[one] for one, own in zip(book.felt, is_felt, strict=True) if own]
        self._length = min(felt or lengths.values())
        self._involved = feeling | rules.counted[[f.kind == "near" for f in book.felt], :-1].any(
            axis=0
        )
        assert book.world.formulas is not None
        courses = book.world.formulas.courses
        self._motion = np.column_stack([courses["diffusion"], courses["speed"]])
        self._exits = book.world.total_rates.max(axis=0)[self._involved].max(initial=0)
        self._holds, self._sums = bool(rules.conduct["holds"].any()), np.zeros(15)
        self._mixing, self._longest = self._mixing_rate(np.zeros_like(self._motion)), math.inf

    def _mixing_rate(self, liveliest: np.ndarray) -> float:
        """In 1/s: how fast a pair's distance changes on the scale of what is felt, or its modes."""
        diffusion, speed = np.maximum(self._motion, liveliest)[self._involved].max(
            axis=0, initial=0
        )
        return 4 * diffusion / self._length**2 + 2 * speed / self._length + self._exits + 1e-300

    def longest(self, age: float, stretch: float) -> float:
        """Return the s that a step may take, `age` s after the rates changed.

        `stretch` is the time from that change to the run's end.
        """
        usual = self._fineness * min((0.5 if self._holds else 1.0) / self._mixing, stretch / 20)
        rising = max(_FIRST_STEP * usual, self._fineness * _OF_THE_PAST * age)
        return min(usual, rising, self._longest)

    def note(
        self, dt: float, measures: np.ndarray, liveliest: np.ndarray, fields: Fields | None
    ) -> None:
        """Take the measures of an instant that stood for `dt` s."""
        own = np.nan_to_num(measures.view(float), posinf=1e300).clip(max=1e300)
        own[2] *= 4 / dt**2 if dt else 0.0  # the drift's change over half a kick, as a rate
        self._sums = _MEMORY * self._sums + own
        self._mixing, limits = self._mixing_rate(liveliest), [math.inf]
        square, fourth, change, by_diffusion, layer, rate, rate_squared = self._sums[:7].tolist()
        if square > 0:
            drift, diffusion = math.sqrt(fourth / square), max(by_diffusion / square, 1e-300)
            strength = min(drift * self._length / diffusion, _STRONGEST)
            pace = self._mixing + math.sqrt(change / square) + strength * drift / self._length
            limits.append(
                math.sqrt(12 * self._tolerance / (strength + 1e-300)) / (pace + layer / square)
            )
        if rate > 0:
            typical = rate_squared / rate + 1e-300
            finest = math.sqrt(12 * self._tolerance / typical / (self._mixing + 4 * typical))
            limits.append(max(finest, 2 * self._tolerance / typical) / 2)
        sizes, changes = self._sums[7:].reshape(2, 4)
        if changes.any():
            sizes = np.append(sizes[0] + sizes[1] / self._length**2, sizes[1:])
            pace = math.sqrt((changes / (sizes + 1e-300)).max()) + 1e-300
            limits.append(math.sqrt(4 * self._tolerance / pace / (self._mixing + pace)))
        if fields:
            limits.append(2 * math.sqrt(self._tolerance) / (fields.stiffness + 1e-300))
            if dt and fields.surprise:
                limits.append(dt * max(math.sqrt(2 * self._tolerance / fields.surprise), 0.25))
        self._longest = min(limits)
