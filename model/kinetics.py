"""A model's scheme as numbers: the one form that both solvers, the verdict and the report read.

An entry of `[states]` is a *mode* here, and a group of them a *state*, as in the results. A
transition is a *jump*. An *epoch* is a stretch of time in which no schedule changes, and no
formula jumps.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..base.graphs import reached
from ._model import Model, definitions_of
from .formulas.definitions import Definitions
from .formulas.expression import ONE, ZERO, Expression, apply
from .formulas.extremes import Extent, extremes
from .formulas.timing import changes_in_time, during, integral
from .formulas.uses import formulas_in, unused_definitions
from .interactions import Interactions, doubts_about_kernel
from .keys import Settings
from .scheme.checked import WALLS, Scheme, doubts_about, mode_names
from .scheme.entries import Profile, Transition, rule_at
from .scheme.movement import Vector, direction_shares, movements_of
from .scheme.short_form import SETTING_BEHIND, attraction_of, paper_scheme
from .settings import Motion, Rates, Reduced
from .sizes import size_range, usual_sizes

GONE = -1  # the mode of a vesicle that is outside the cell, or has fused
STALL, SLIDE = -2, -3  # a rule at a wall is one of these, GONE, or a mode
IN_CYTOSOL, ON_MEMBRANE, ON_NUCLEUS = -1, 0, 1
# For each of a cell's wall parts, whose rule holds there. An axon's sides have none.
WALL_OF_PART = np.array([ON_MEMBRANE, ON_NUCLEUS, ON_NUCLEUS, IN_CYTOSOL])
_AMONG_SOURCES = 100  # a typical count, in a cell that starts empty


class Jump(NamedTuple):
    """A transition by the numbers of its modes.

    Its rate in 1/s is `rates`, which is by epoch, times its `formula` and its `profile`. A source's
    formula is of time alone, and its profile only says where vesicles appear.
    """

    name: str
    source: int
    target: int
    rates: np.ndarray
    profile: Profile | Expression | None
    lands_nearest: bool
    formula: Expression = ONE


class Kinetics:
    """The arrays of one scheme. Those of one axis are by mode; `rule` is by mode and wall.

    A state with `directions` has a mode for each, and a transition into or out of it a jump for
    each. A wall's rule names the first of them, and the vesicle draws one of `directions_of` that.

    The user may know its parts by other names: states by their `labels` or `aliases`, and a number
    by the key that `setting_behind` gives for its own.
    """

    def __init__(self, scheme: Scheme, definitions: Definitions, extent: Extent | None) -> None:
        """Only a model with formulas has an `extent`."""
        self.scheme, self.definitions, self._extent = scheme, definitions, extent
        states = scheme.states.items()
        named = {mode: name for name, entry in states for mode in mode_names(name, entry)}
        self.modes, self.entry_of_mode = tuple(named), tuple(named.values())
        entries = [scheme.states[name] for name in self.entry_of_mode]
        groups = [scheme.states[name].group or name for name in self.entry_of_mode]
        self.states = tuple(dict.fromkeys(groups))
        self.labels, self.aliases = self.states, dict[str, str]()
        self.setting_behind, self.paper_rates = dict[str, str](), dict[str, float | str]()
        self.state_of_mode = np.array([self.states.index(group) for group in groups], np.int8)
        self.movements = tuple(m for one in states for m in movements_of(*one, definitions))
        self.direction_share = np.concatenate([direction_shares(*e, definitions) for e in states])
        self.fuses = np.array([entry.fuses for entry in entries])
        self.on = np.array([WALLS.index(e.on) if e.on else IN_CYTOSOL for e in entries])

        self._number = {name: self.entry_of_mode.index(name) for name in scheme.states}
        self._number |= {"outside": GONE, "stall": STALL, "slide": SLIDE}
        self.rule = np.array([[self._number[rule_at(e, w).to] for w in WALLS] for e in entries])
        for rules, one in zip(self.rule, self.movements, strict=True):
            never = np.array([w == ZERO or not (one.diffuses or one.drifts) for w in one.where])
            rules[never | ((rules == SLIDE) & one.diffuses)] = STALL
        shares = np.array([(scheme.start.shares or {}).get(e, 0.0) for e in self.entry_of_mode])
        self.start_shares = shares * self.direction_share / (shares @ self.direction_share)
        self.start_profile = self._profile("start", scheme.start.profile)
        if isinstance(self.start_profile, Expression):
            self.start_profile = self.start_profile.given(t=0)

        own = self._of_vesicles()
        self.interactions = Interactions(scheme, definitions, self.entry_of_mode, own, extent)

        schedules = [one.schedule for one in scheme.transitions.values() if one.schedule]
        changes = changes_in_time(self.formulas, extent) if extent else ()
        self.epoch_starts = np.unique([0.0, *changes, *(t for one in schedules for t in one.s)])
        jumps = [jump for one in scheme.transitions.items() for jump in self._jumps(*one)]
        # In an order that does not depend on how the scheme lists them, so that a seed does not.
        jumps.sort(key=lambda jump: (jump.source, jump.target % (len(entries) + 1)))
        self.sources = [jump for jump in jumps if jump.source == GONE and jump.rates.any()]
        self.jumps = [
            jump
            for jump in jumps
            if jump.source != GONE and jump.rates.any() and not _is_nowhere(jump.profile)
        ]

    def _profile(self, key: str, given: Profile | str | None) -> Profile | Expression | None:
        return (
            self.definitions.meaning(f"{key}.profile", given) if isinstance(given, str) else given
        )

    def _jumps(self, name: str, one: Transition) -> Iterator[Jump]:
        formula = self.definitions.meaning(f"transitions.{name}.rate", one.rate)
        profile = self._profile(f"transitions.{name}", one.profile)
        if one.source != "outside" and isinstance(profile, Expression):
            formula, profile = formula * profile, None
        rates = np.ones(len(self.epoch_starts))
        if formula.constant is not None:
            rates, formula = formula.constant * rates, ONE
        if one.schedule:
            step = np.searchsorted(one.schedule.s, self.epoch_starts, side="right")
            rates *= np.array([1.0, *one.schedule.factor])[step]
        for source in self.directions_of(self._number[one.source]):
            for target in self.directions_of(self._number[one.target]):
                own = rates * (1.0 if target == GONE else self.direction_share[target])
                yield Jump(name, source, target, own, profile, one.landing == "nearest", formula)

    def directions_of(self, mode: int) -> list[int]:
        """Return the modes of the same entry of `[states]`. Their `direction_share`s sum to 1."""
        if mode == GONE:
            return [GONE]
        first = self._number[name := self.entry_of_mode[mode]]
        return [*range(first, first + (self.scheme.states[name].directions or 1))]

    @cached_property
    def filament_formulas(self) -> dict[str, Vector]:
        """The directions of the filaments that are in use and are given by formulas."""
        entries, meaning = self.definitions.filaments, self.definitions.meaning
        used = {one.along: entries[one.along].direction for one in self.movements if one.along}
        return {k: (meaning(k, own[0]), meaning(k, own[1])) for k, own in used.items() if own}

    def _of_vesicles(self) -> list[Expression]:
        found = [formula for one in self.movements for formula in one.formulas]
        found += [part for direction in self.filament_formulas.values() for part in direction]
        for name, one in self.scheme.transitions.items():
            texts = (text for text in (one.rate, one.profile) if isinstance(text, str))
            found += [self.definitions.meaning(f"transitions.{name}", text) for text in texts]
        return found + ([self.start_profile] if isinstance(self.start_profile, Expression) else [])

    @cached_property
    def formulas(self) -> list[Expression]:
        """Every expression that is not a number. A start's profile is at t = 0."""
        found = [*self._of_vesicles(), *self.interactions.formulas]
        return [formula for formula in dict.fromkeys(found) if formula.constant is None]

    @cached_property
    def variables(self) -> frozenset[str]:
        """What the formulas depend on: some of x, y, the distances, t, size and what is felt."""
        return frozenset[str]().union(*(formula.names for formula in self.formulas))

    @property
    def interacts(self) -> bool:
        """Whether vesicles feel each other or react, or there are fields. Fusion does not count."""
        own = self.interactions
        return bool(own.felt or own.fields or own.reactions)

    @property
    def is_plain(self) -> bool:
        """Whether the scheme has no formulas or interactions, and all motion is along the rays."""
        placings = self.start_profile, *(source.profile for source in self.sources)
        is_placed_plainly = not any(isinstance(profile, Expression) for profile in placings)
        has_directions = len(self.modes) > len(self.scheme.states)
        moves_plainly = all(one.is_plain for one in self.movements) and not has_directions
        return moves_plainly and is_placed_plainly and not (self.formulas or self.interacts)

    @property
    def extent(self) -> Extent:
        """Where the formulas must hold. A size beyond its range counts as that end of it."""
        assert self._extent is not None
        return self._extent

    def in_epoch(self, formula: Expression, epoch: int) -> Expression:
        """Return a formula as it is throughout an epoch: without t, if it does not change then."""
        if "t" not in formula.names:
            return formula
        start, end = np.append(self.epoch_starts, math.inf)[epoch : epoch + 2].tolist()
        return during(formula, self.extent, start, end)

    def varies_in(self, epoch: int) -> bool:
        """Tell whether any formula changes within an epoch. If in the last, it does for ever."""
        return any("t" in self.in_epoch(formula, epoch).names for formula in self.formulas)

    def typical_peak(self, formula: Expression) -> float:
        """Return about the greatest magnitude of a formula, for all but the rarest sizes.

        It sets lengths and forecasts. It is no bound: formulas/bounds.py gives those.
        """
        if formula.constant is not None:
            return abs(formula.constant)
        if formula.felt:
            peaks = map(self.typical_peak, self.interactions.stand_ins(formula))
            return max(filter(math.isfinite, peaks), default=0.0)
        usual = self.extent._replace(sizes=self.extent.usual_sizes)
        return extremes(apply("abs", formula), usual).greatest

    def highest_factor(self, jump: Jump) -> float:
        """Return the most that a profile multiplies a rate by, times a formula's `typical_peak`."""
        of_profile = max(jump.profile.factor) if isinstance(jump.profile, Profile) else 1.0
        return of_profile * self.typical_peak(jump.formula)

    @cached_property
    def diffusion(self) -> np.ndarray:
        """By mode, in µm²/s. Of a formula it is the `typical_peak`."""
        return np.array([self.typical_peak(one.diffusion) for one in self.movements])

    @cached_property
    def speed(self) -> np.ndarray:
        """By mode, in µm/s. A formula's and a flow's `typical_peak`s count as positive."""
        peak = self.typical_peak
        return np.array(
            [
                one.speed.value
                if one.speed.constant is not None and one.flow == (ZERO, ZERO)
                else peak(one.speed) + math.hypot(*map(peak, one.flow))
                for one in self.movements
            ]
        )

    @property
    def has_sinks(self) -> bool:
        """Whether a transition, a wall or a reaction removes vesicles."""
        by_pairs = any(GONE in one.into for one in self.interactions.reactions)
        return GONE in self.rule or by_pairs or any(jump.target == GONE for jump in self.jumps)

    @property
    def is_open(self) -> bool:
        """Whether vesicles enter or leave the cell."""
        return self.has_sinks or bool(self.sources)

    @property
    def is_internal(self) -> np.ndarray:
        """By mode, whether it is inside the cell, and not bound to the membrane."""
        return self.on != ON_MEMBRANE

    @property
    def membrane_states(self) -> tuple[int, ...]:
        """The states whose modes are all on the membrane, which a microscope may not see."""
        inside = self.state_of_mode[self.is_internal]
        return tuple(k for k in range(len(self.states)) if k not in inside)

    @property
    def links(self) -> np.ndarray:
        """Whether anything leads from one mode to another. Outside comes last."""
        links = np.zeros((len(self.modes) + 1,) * 2, bool)
        for mode, wall in np.argwhere(self.rule >= GONE):
            links[mode, self.directions_of(self.rule[mode, wall])] = True
        for jump in self.jumps:
            links[jump.source, jump.target] = True
        for one in self.interactions.reactions:
            for modes, product in zip((one.first, one.second), one.into, strict=True):
                links[np.ix_(modes, self.directions_of(product))] = True
        return links

    @property
    def reachable(self) -> np.ndarray:
        """By mode, and last for outside: whether the start or a source leads to it."""
        starts = [*np.flatnonzero(self.start_shares), *(one.target for one in self.sources)]
        return reached(self.links, np.array(starts))

    @property
    def exits(self) -> np.ndarray:
        """By mode and epoch, the highest total rate out of that mode anywhere, in 1/s."""
        total = np.zeros((len(self.modes), len(self.epoch_starts)))
        for jump in self.jumps:
            total[jump.source] += jump.rates * self.highest_factor(jump)
        return total

    @property
    def fastest_exits(self) -> np.ndarray:
        """The same at any time."""
        return self.exits.max(axis=1)

    @property
    def wall_layer(self) -> float:
        """The least √(D/k), in µm: how far a vesicle diffuses from a wall before it changes."""
        depths = np.sqrt(self.diffusion / self.fastest_exits.clip(1e-12))
        return float(depths[self.diffusion > 0].min()) if self.diffusion.any() else 0.0

    @property
    def drift_layer(self) -> float:
        """The least D/|v|, in µm: how closely drift holds a diffusing vesicle to a wall."""
        does_both = (self.diffusion > 0) & (self.speed != 0)
        return float((self.diffusion[does_both] / abs(self.speed[does_both])).min(initial=math.inf))

    @property
    def run_length(self) -> float:
        """The least |v|/k, in µm: how far a vesicle drifts before it changes."""
        lengths = abs(self.speed) / self.fastest_exits.clip(1e-12)
        return float(lengths[(self.speed != 0) & (self.diffusion == 0)].min(initial=math.inf))

    @property
    def mass_is_exact(self) -> bool:
        """Whether each state's mass is the same with fusion as without, whatever the closure.

        That holds if space plays no part in the rates, and the modes that fuse act as one.
        """
        if self.interactions.reactions:
            return False
        if (self.rule >= GONE).any() or any(j.profile or j.formula != ONE for j in self.jumps):
            return False
        tables = np.array([self.generator(k) for k in range(len(self.epoch_starts))])
        exits = tables[:, self.fuses][:, :, np.append(~self.fuses, True)]
        return len(set(self.state_of_mode[self.fuses])) <= 1 and bool((exits == exits[:, :1]).all())

    def generator(self, epoch: int) -> np.ndarray:
        """Return eq. 6's matrix in 1/s, by source and target, with a last target for outside.

        The walls' rules are left out, and each jump counts with its `highest_factor`.
        """
        table = np.zeros((len(self.modes), len(self.modes) + 1))
        for jump in self.jumps:
            table[jump.source, jump.target] += jump.rates[epoch] * self.highest_factor(jump)
        return table - np.eye(*table.shape) * table.sum(axis=1, keepdims=True)

    def epoch_lengths(self, start: float, end: float) -> np.ndarray:
        """Return how many s of each epoch lie between two times."""
        return np.diff(np.append(self.epoch_starts, math.inf).clip(start, end))

    def supplied(self, start: float, end: float) -> float:
        """Return the expected number of vesicles that the sources supply between two times."""
        return float(sum(self.supplied_by(source, start, end) for source in self.sources))

    def supplied_by(self, source: Jump, start: float, end: float) -> float:
        """Return the same for one of them. If its rate uses `count`, that is a rough forecast."""
        if source.formula == ONE:
            return float(source.rates @ self.epoch_lengths(start, end))
        if source.formula.felt:
            tried = (
                source._replace(formula=f) for f in self.interactions.stand_ins(source.formula)
            )
            return max(0.0, *(self.supplied_by(one, start, end) for one in tried))
        cuts = np.append(self.epoch_starts, math.inf).clip(start, end).tolist()
        return sum(
            rate * integral(self.in_epoch(source.formula, k), *cuts[k : k + 2])
            for k, rate in enumerate(source.rates.tolist())
            if cuts[k] < cuts[k + 1]
        )

    def time_spent_fusing(self, end: float) -> float:
        """Estimate, on the high side, the s until `end` that a vesicle spends in fusing modes."""
        if self.sources or len(self.epoch_starts) > 1 or not self.mass_is_exact:
            return end
        times = (np.arange(32) + 0.5) * end / 32
        shares = self.start_shares @ expm(np.multiply.outer(times, self.generator(0)[:, :-1]))
        return end * float(shares[:, self.fuses].sum(axis=1).mean())

    def sum_into_states(self, by_mode: np.ndarray, axis: int) -> np.ndarray:
        """Add the modes of each state along one axis."""
        order = np.argsort(self.state_of_mode, kind="stable")
        first = np.searchsorted(self.state_of_mode[order], np.arange(len(self.states)))
        return np.add.reduceat(by_mode.take(order, axis), first, axis=axis)


def _is_nowhere(profile: Profile | Expression | None) -> bool:
    return isinstance(profile, Profile) and not any(profile.factor)


def kinetics_of(model: Model) -> Kinetics:
    """Return the numbers of a model's scheme, be it the user's own or the paper's."""
    definitions, extent = definitions_of(model), None
    attraction, has_kernel = attraction_of(model), model.fusion.kernel is not None
    if attraction or has_kernel or _has_formulas(model.scheme, definitions):
        extent = Extent(model.cell, model.run.times[-1], size_range(model), usual_sizes(model))
        extent = extent._replace(vesicles=model.vesicles.count or _AMONG_SOURCES)
    short_form = model.motion, model.effective_rates, attraction
    return _kinetics(model.scheme, short_form, definitions, extent)


def are_independent(model: Model) -> bool:
    """Tell whether no vesicle's fate depends on another's, nor on a split of its own."""
    return not (model.fusion.active or kinetics_of(model).interacts)


@lru_cache(maxsize=64)
def _has_formulas(scheme: Scheme | None, definitions: Definitions) -> bool:
    states = scheme.states.values() if scheme else ()
    is_turned = any(state.directions or state.velocity for state in states)
    rules = (rule_at(state, wall) for state in states for wall in WALLS)
    is_partial = any((rule.where, rule.reactivity) != (None, None) for rule in rules)
    is_named = definitions.filaments or definitions.fields or (scheme and scheme.reactions)
    return bool(is_turned or is_partial or is_named or formulas_in(scheme, definitions))


@lru_cache(maxsize=64)
def _kinetics(
    scheme: Scheme | None,
    short_form: tuple[Motion, Rates, str | None],
    definitions: Definitions,
    extent: Extent | None,
) -> Kinetics:
    if scheme:
        return Kinetics(scheme, definitions, extent)
    kinetics = Kinetics(paper_scheme(*short_form), definitions, extent)
    kinetics.aliases = {str(theta): name for theta, name in enumerate(kinetics.states)}
    kinetics.labels = tuple(f"{theta} {name}" for theta, name in kinetics.aliases.items())
    kinetics.setting_behind, kinetics.paper_rates = SETTING_BEHIND, short_form[1].as_dict()
    return kinetics


def written_out(model: Model) -> Model:
    """Return the same model with its scheme in full, even if it was given in the short form."""
    scheme, fusion = kinetics_of(model).scheme, replace(model.fusion, attraction=0.0)
    return replace(
        model, scheme=scheme, motion=Motion(), rates=Rates(), reduced=Reduced(), fusion=fusion
    )


def simulated_settings(model: Model) -> Settings:
    """Return a model's settings, with its rates as they are after any reduced rates."""
    rates = kinetics_of(model).paper_rates
    return {name: rates if name == "rates" else keys for name, keys in model.settings().items()}


def vesicles_ever(model: Model, start: float = 0.0) -> float:
    """Return one cell's initial vesicles plus those that sources supply until the last time."""
    return model.vesicles.count + kinetics_of(model).supplied(start, model.run.times[-1])


def longest_run(model: Model) -> float:
    """Return the s in which the sources, at their fastest, would supply a million vesicles."""
    kinetics = kinetics_of(model)
    peaks = (one.rates.max() * kinetics.typical_peak(one.formula) for one in kinetics.sources)
    return 1e6 / max(sum(peaks), 1e-300)


def scale_between(first: Model, second: Model) -> float:
    """Return what turns the first model's counts into the second's, if only the count differs.

    With a source or interactions, results are not in proportion to the initial count, and are left
    as they are.
    """
    both = kinetics_of(first), kinetics_of(second)
    if any(own.sources or own.interacts for own in both) or not first.vesicles.count:
        return 1.0
    return second.vesicles.count / first.vesicles.count


def warn_of_slips(model: Model, *, as_written: bool = False) -> None:
    """Warn of what a scheme probably does not mean, such as a state that is not reached.

    A model that is derived from another may leave names unused, but not one `as_written`.
    """
    kinetics = kinetics_of(model)
    unused = unused_definitions(kinetics.scheme, kinetics.definitions, model.fusion.kernel)
    for doubt in doubts_about(kinetics.scheme) + (unused + doubts_about_kernel(model)) * as_written:
        warnings.warn(doubt, stacklevel=1)
