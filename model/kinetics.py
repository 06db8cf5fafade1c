"""A model's scheme as numbers: the one form that both solvers, the verdict and the report read.

An entry of `[states]` is a *mode* here, and a group of them a *state*, as in the results. A
transition is a *jump*. An *epoch* is a stretch of time in which no schedule changes.
"""

import math
import warnings
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..base.graphs import reached
from ._model import Model
from .keys import Settings
from .scheme.checked import WALLS, Scheme, doubts_about
from .scheme.entries import Profile
from .scheme.short_form import SETTING_BEHIND, paper_scheme
from .settings import Motion, Rates, Reduced

GONE = -1  # the mode of a vesicle that is outside the cell, or has fused
STALL, SLIDE = -2, -3  # a rule at a wall is one of these, GONE, or a mode
IN_CYTOSOL, ON_MEMBRANE, ON_NUCLEUS = -1, 0, 1
# For each of a cell's wall parts, whose rule holds there. An axon's sides have none.
WALL_OF_PART = np.array([ON_MEMBRANE, ON_NUCLEUS, ON_NUCLEUS, IN_CYTOSOL])


class Jump(NamedTuple):
    """A transition by the numbers of its modes. `rates` is by epoch, in 1/s."""

    name: str
    source: int
    target: int
    rates: np.ndarray
    profile: Profile | None
    lands_nearest: bool

    @property
    def highest_factor(self) -> float:
        """The most that the profile multiplies the rate by."""
        return max(self.profile.factor) if self.profile else 1.0


class Kinetics:
    """The arrays of one scheme. Those of one axis are by mode; `rule` is by mode and wall.

    The user may know its parts by other names: states by their `labels` or `aliases`, and a number
    by the key that `setting_behind` gives for its own.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, entries = scheme, list(scheme.states.values())
        self.modes = tuple(scheme.states)
        groups = [entry.group or name for name, entry in scheme.states.items()]
        self.states = tuple(dict.fromkeys(groups))
        self.labels, self.aliases = self.states, dict[str, str]()
        self.setting_behind, self.paper_rates = dict[str, str](), dict[str, float | str]()
        self.state_of_mode = np.array([self.states.index(group) for group in groups], np.int8)
        self.diffusion = np.array([entry.diffusion for entry in entries])
        self.speed = np.array([entry.speed for entry in entries])
        self.fuses = np.array([entry.fuses for entry in entries])
        self.on = np.array([WALLS.index(e.on) if e.on else IN_CYTOSOL for e in entries])
        number = {name: k for k, name in enumerate(self.modes)}
        number |= {"outside": GONE, "stall": STALL, "slide": SLIDE}
        self.rule = np.array([(number[e.at_membrane], number[e.at_nucleus]) for e in entries])
        self.rule[(self.diffusion == 0) & (self.speed == 0)] = STALL
        self.rule[(self.rule == SLIDE) & (self.diffusion > 0)[:, None]] = STALL
        shares = np.array([(scheme.start.shares or {}).get(name, 0.0) for name in self.modes])
        self.start_shares = shares / shares.sum()

        schedules = [one.schedule for one in scheme.transitions.values() if one.schedule]
        self.epoch_starts = np.unique([0.0, *(t for one in schedules for t in one.s)])
        jumps = []
        for name, one in scheme.transitions.items():
            rates = np.full(len(self.epoch_starts), one.rate)
            if one.schedule:
                step = np.searchsorted(one.schedule.s, self.epoch_starts, side="right")
                rates *= np.array([1.0, *one.schedule.factor])[step]
            ends = number[one.source], number[one.target]
            jumps.append(Jump(name, *ends, rates, one.profile, one.landing == "nearest"))
        # In an order that does not depend on how the scheme lists them, so that a seed does not.
        jumps.sort(key=lambda jump: (jump.source, jump.target % (len(entries) + 1)))
        self.sources = [jump for jump in jumps if jump.source == GONE and jump.rates.any()]
        self.jumps = [
            jump for jump in jumps if jump.source != GONE and jump.rates.any() * jump.highest_factor
        ]

    @property
    def has_sinks(self) -> bool:
        """Whether a transition or a wall removes vesicles."""
        return GONE in self.rule or any(jump.target == GONE for jump in self.jumps)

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
        """Whether a transition or a wall leads from one mode to another. Outside comes last."""
        links = np.zeros((len(self.modes) + 1,) * 2, bool)
        mode, wall = np.nonzero(self.rule >= GONE)
        links[mode, self.rule[mode, wall]] = True
        for jump in self.jumps:
            links[jump.source, jump.target] = True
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
            total[jump.source] += jump.rates * jump.highest_factor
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
        if (self.rule >= GONE).any() or any(jump.profile for jump in self.jumps):
            return False
        tables = np.array([self.generator(k) for k in range(len(self.epoch_starts))])
        exits = tables[:, self.fuses][:, :, np.append(~self.fuses, True)]
        return len(set(self.state_of_mode[self.fuses])) <= 1 and bool((exits == exits[:, :1]).all())

    def generator(self, epoch: int) -> np.ndarray:
        """Return eq. 6's matrix in 1/s, by source and target, with a last target for outside.

        The walls' rules are left out, and each profile counts with its highest factor.
        """
        table = np.zeros((len(self.modes), len(self.modes) + 1))
        for jump in self.jumps:
            table[jump.source, jump.target] += jump.rates[epoch] * jump.highest_factor
        return table - np.eye(*table.shape) * table.sum(axis=1, keepdims=True)

    def epoch_lengths(self, start: float, end: float) -> np.ndarray:
        """Return how many s of each epoch lie between two times."""
        return np.diff(np.append(self.epoch_starts, math.inf).clip(start, end))

    def supplied(self, start: float, end: float) -> float:
        """Return the expected number of vesicles that the sources supply between two times."""
        return float(sum(source.rates @ self.epoch_lengths(start, end) for source in self.sources))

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


def kinetics_of(model: Model) -> Kinetics:
    """Return the numbers of a model's scheme, be it the user's own or the paper's."""
    return _kinetics(model.scheme, model.motion, model.effective_rates)


@lru_cache(maxsize=64)
def _kinetics(scheme: Scheme | None, motion: Motion, rates: Rates) -> Kinetics:
    if scheme:
        return Kinetics(scheme)
    kinetics = Kinetics(paper_scheme(motion, rates))
    kinetics.aliases = {str(theta): name for theta, name in enumerate(kinetics.states)}
    kinetics.labels = tuple(f"{theta} {name}" for theta, name in kinetics.aliases.items())
    kinetics.setting_behind, kinetics.paper_rates = SETTING_BEHIND, rates.as_dict()
    return kinetics


def written_out(model: Model) -> Model:
    """Return the same model with its scheme in full, even if it was given in the short form."""
    scheme = kinetics_of(model).scheme
    return replace(model, scheme=scheme, motion=Motion(), rates=Rates(), reduced=Reduced())


def simulated_settings(model: Model) -> Settings:
    """Return a model's settings, with its rates as they are after any reduced rates."""
    rates = kinetics_of(model).paper_rates
    return {name: rates if name == "rates" else keys for name, keys in model.settings().items()}


def vesicles_ever(model: Model, start: float = 0.0) -> float:
    """Return one cell's initial vesicles plus those that sources supply until the last time."""
    return model.vesicles.count + kinetics_of(model).supplied(start, model.run.times[-1])


def longest_run(model: Model) -> float:
    """Return the s in which the sources, at their fastest, would supply a million vesicles."""
    return 1e6 / max(sum(source.rates.max() for source in kinetics_of(model).sources), 1e-300)


def scale_between(first: Model, second: Model) -> float:
    """Return what turns the first model's counts into the second's, if only the count differs.

    With a source, results are not in proportion to the initial count, and are left as they are.
    """
    if kinetics_of(first).sources or kinetics_of(second).sources or not first.vesicles.count:
        return 1.0
    return second.vesicles.count / first.vesicles.count


def warn_of_slips(model: Model) -> None:
    """Warn of what a scheme probably does not mean, such as a state that is not reached."""
    for doubt in doubts_about(kinetics_of(model).scheme):
        warnings.warn(doubt, stacklevel=1)
