"""How a steady count depends on each rate and each parameter."""

import copy
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import getitem
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..model import Model
from ..model.formulas.expression import COMPARISONS, OF_PLACE
from ..model.kinetics import kinetics_of
from ..model.meshes import ring_spacing
from ..model.variants import scaled, with_scheme
from .fusion.balance import balance_sizes
from .fusion.smoluchowski import Smoluchowski
from .interactions.linear_noise import LinearNoise
from .interactions.settling import Settled
from .solvers.operator import Operator
from .steady import Limit, Steady
from .system import System
from .terms.sources import Sources
from .terms.transitions import Transitions

_LONG = 1e10  # s, beyond every relaxation time
_NUDGE = 1e-3  # of a rate or a parameter, where the steady state is solved again
_SLIGHT_NUDGE = 1e-4  # where only the equations are built again
_ITERATED_NUDGE = 0.01  # with interactions, whose steady state is known to fewer digits
_WIDE_NUDGE = 0.02  # of one that moves a jump, which a mesh feels only once it passes sample points
_NUDGE_ERROR = 1e-5  # of the count and of the slope: what rounding and the third derivative leave
_MARGIN = 4.0
FUSION_RATES = ("fusion.affinity", "fusion.fission")
PARAMETER = "parameters."

Rates = Mapping[str, Collection[str]]
Slope = tuple[float, float]  # dN / d ln k, and the error that no change of the grid shows


def sensitivities(
    steady: Limit, modes: np.ndarray, rates: Rates, tick: Callable, noise: LinearNoise | None = None
) -> np.ndarray:
    """Return dN / d ln k for each k, where N is the steady count in the marked modes.

    `rates` names the transitions that each k stands for. `FUSION_RATES` need none, and nor do keys
    of other settings, such as those that begin with `PARAMETER`. With interactions, every k takes
    two more steady states, unless only counts are felt and their `noise` is given. A second row has
    the errors that no change of the grid shows.
    """
    model, found = steady.system.model, dict[str, Slope]()
    # Where the way to the last rates decides, their equations alone do not give the answer.
    is_direct = isinstance(steady, Steady) and not (steady.epoch and steady.several)
    direct = {name: own for name, own in rates.items() if is_direct and _is_rate(name, own)}
    if isinstance(steady, Steady):
        slopes = (_with_sizes if steady.reaction else _linear)(steady, modes, direct)
    responses = noise.responses() if noise and _feels_only_counts(steady) else None
    for name, transitions in rates.items():
        nudged = partial(with_factor, model, name, transitions)
        if name in direct:
            found[name] = slopes(name)
        elif noise and responses and (term := _term(noise, transitions, nudged)) is not None:
            slope, left = np.dot(responses, term)
            found[name] = slope, abs(left) + _own_error(steady, noise.mean, slope)
        else:
            found[name] = _by_differences(steady, modes, nudged)
        tick()
    return np.reshape([*found.values()], (-1, 2)).T


def _count(steady: Limit, modes: np.ndarray, u: np.ndarray) -> float:
    return float(steady.system.unknowns.by_mode(u)[modes].sum())


def _is_rate(name: str, transitions: Collection[str]) -> bool:
    return bool(transitions) or name in FUSION_RATES


def _part(system: System, transitions: Collection[str], epoch: int) -> Operator:
    jumps, sources = (
        [one for one in own if one.name in transitions]
        for own in (system.kinetics.jumps, system.kinetics.sources)
    )
    return system.sum_of([Transitions(system, jumps), Sources(system, sources)], epoch)


def _linear(steady: Steady, modes: np.ndarray, rates: Rates) -> Callable[[str], Slope]:
    """The exact derivative of one very long implicit step, which also holds any branching.

    What that step misses the steady count by shows what its finite length and rounding leave. So
    do the vesicles that a derivative makes or loses.
    """
    slopes, lost, missed = dict.fromkeys(rates, 0.0), dict.fromkeys(rates, 0.0), 0.0
    for share, limit in zip(steady.shares, steady.limits, strict=True) if rates else ():
        solve = limit.system.implicit_step(steady.epoch, _LONG)
        u = solve(limit.start + _LONG * limit.operator.supply)
        missed += share * abs(_count(steady, modes, u - limit.u))
        for name, transitions in rates.items():
            change = solve((part := _part(limit.system, transitions, steady.epoch))(u))
            lost[name] += share * _LONG * abs(change.sum() - part.supply.sum())
            slopes[name] += share * _LONG * _count(steady, modes, change)
    return lambda name: (slopes[name], _MARGIN * missed + lost[name])


def _feels_only_counts(steady: Limit) -> bool:
    own = steady.system.kinetics.interactions
    is_plain = steady.u.shape[1] == 1 and not (own.fields or own.reactions)
    return is_plain and {felt.kind for felt in own.felt} == {"count"}


def _term(
    noise: LinearNoise, transitions: Collection[str], nudged: Callable[[float], Model]
) -> np.ndarray | None:
    """d(du/dt) / d ln k at the steady counts, or None where the equations alone do not give it."""
    (system,), u, epoch = noise.linear.systems, noise.linear.counts, noise.linear.moment.epoch
    if transitions:
        return _part(system, transitions, epoch)(u)
    if moves_a_jump(system.model, nudged):
        return None
    sides = []
    for side in (1, -1):
        try:
            other = System(nudged(math.exp(side * _SLIGHT_NUDGE)), system.mesh)
        except InputError:
            return None
        if not np.array_equal(other.unknowns.occupied, system.unknowns.occupied):
            return None
        other.felt = system.felt
        sides.append(other.operator(epoch, math.inf)(u))
    return (sides[0] - sides[1]) / (2 * _SLIGHT_NUDGE)


def _own_error(steady: Limit, count: float, slope: float) -> float:
    """What rounding and iterating leave of a slope that is found without a second solve."""
    unsettled = steady.unsettled * abs(steady.u.sum()) if isinstance(steady, Settled) else 0.0
    return _NUDGE_ERROR * (abs(count) + abs(slope)) + _MARGIN * unsettled


def _with_sizes(steady: Steady, modes: np.ndarray, rates: Rates) -> Callable[[str], Slope]:
    """The change when the steady state is solved again, with the rate a little higher."""

    def slope(name: str) -> Slope:
        (limit,), reaction, system = steady.limits, steady.reaction, copy.copy(steady.system)
        assert reaction is not None and steady.classes is not None
        nudged = [
            (
                own.operator(steady.epoch).plus(_part(own, rates[name], steady.epoch), _NUDGE),
                classes,
            )
            for own, classes in steady.by_class
        ]
        if name in FUSION_RATES:
            system.model = with_factor(system.model, name, (), 1 + _NUDGE)
            classes = steady.classes.with_fusion(system.model.fusion)
            width = steady.grid.patches * ring_spacing(system.model)
            reaction = Smoluchowski(system, classes, width)
        u = balance_sizes(nudged, limit.order, reaction, steady.u, limit.inside)
        here = abs(_count(steady, modes, steady.u))
        found = _count(steady, modes, u - steady.u) / math.log1p(_NUDGE)
        # A step to one side adds half a nudge of the curvature, which is about the slope's size.
        return found, _NUDGE * (abs(found) + found**2 / max(here, 1e-300)) + _NUDGE_ERROR * here

    return slope


def with_factor(model: Model, name: str, transitions: Collection[str], factor: float) -> Model:
    """Return the model with these transitions' rates, or else the named setting, times a factor."""
    if transitions:
        scheme = kinetics_of(model).scheme
        own = {key: scheme.transitions[key] for key in transitions}
        own = {key: replace(one, rate=scaled(one.rate, factor)) for key, one in own.items()}
        return with_scheme(model, replace(scheme, transitions={**scheme.transitions, **own}))
    given: Any = reduce(getitem, name.split("."), model.settings())
    return model.with_settings({name: scaled(given, factor)})


def _by_differences(steady: Limit, modes: np.ndarray, nudged: Callable[[float], Model]) -> Slope:
    """A central difference of steady states on the same grid, and its own error."""
    here = _count(steady, modes, steady.u)

    def slopes(step: float) -> list[float]:
        """To either side. On one, a rate such as 1 − p may be negative, or lack a steady state."""
        found = []
        for own in (step, -step):
            try:
                other = type(steady)(nudged(math.exp(own)), steady.grid, steady)  # type: ignore[arg-type]
                found.append((_count(other, modes, other.u) - here) / own)
            except InputError:
                continue
        return found or [math.nan]

    is_iterated = isinstance(steady, Settled)
    takes_steps = (steady.epoch or is_iterated) and steady.several  # a nudge may lay them out anew
    step = _ITERATED_NUDGE if is_iterated else _NUDGE
    if takes_steps or moves_a_jump(steady.system.model, nudged):
        step = _WIDE_NUDGE
    near = slopes(step)
    slope = float(np.mean(near))
    error = _NUDGE_ERROR * (abs(here) + abs(slope))
    if isinstance(steady, Settled):  # the third derivative leaves more, and so does iterating
        error += step**2 * (abs(here) + abs(slope)) + steady.unsettled * abs(steady.u.sum()) / step
    if step == _WIDE_NUDGE or np.ptp(near) > 30 * step * (abs(here) + abs(slope)) or len(near) < 2:
        error += 2 * abs(np.mean(slopes(2 * step)) - slope)
    return slope, error


def moves_a_jump(model: Model, nudged: Callable[[float], Model]) -> bool:
    """Whether a patch changes, or a comparison that the grid samples and does not follow."""

    def comparisons(own: Model) -> set:
        parts = (part for formula in kinetics_of(own).formulas for part in formula.parts())
        sampled = OF_PLACE | ({"size"} if model.fusion.active else set())
        jumps = (part for part in parts if part.op in COMPARISONS)
        patches = {where for one in kinetics_of(own).movements for where in one.where}
        return patches | {part for part in jumps if part.names & sampled or len(part.names) > 1}

    try:
        return comparisons(model) != comparisons(nudged(1 + _NUDGE))
    except InputError:
        return True
