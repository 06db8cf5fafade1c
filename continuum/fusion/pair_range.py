"""Whether a model lies in the range where the pair closure has been found to hold.

The closure takes a pair as new once either vesicle has changed its mode, and leaves out how close
pairs shield each other. Both fail where pairs are used up faster than motion replaces them.
docs/derivation.md has the estimate of that, from the rates alone.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.linalg import expm

from ...model import Model
from ...model.formulas.extremes import extremes
from ...model.kinetics import GONE, IN_CYTOSOL, Jump, Kinetics, kinetics_of, vesicles_ever
from ...model.scheme.entries import Profile

MOST_DEPLETION = 0.1
_FEWEST_VESICLES = 20  # the closure counts N² / 2 pairs, which with fewer is over 5% too many
_LONG = 1e6  # s, which stand for the time until a steady state
_AGES = np.append(0, np.geomspace(1e-9, 1, 150))  # of the run's length


def doubt_about_pairs(model: Model, *, steady: bool = False) -> str:
    """Say why the pair closure cannot be trusted for this model, or return "" if it can."""
    if not model.fusion.follows_pairs:
        return ""
    kinetics = kinetics_of(model)
    if not (duration := _LONG if steady else model.run.times[-1]):
        return ""
    by_mode = depletion(model, duration)
    if by_mode.max() > MOST_DEPLETION:
        state = kinetics.entry_of_mode[int(by_mode.argmax())]
        reason = f"close pairs in states.{state} fuse faster than motion replaces them"
    elif vesicles_ever(model) < _FEWEST_VESICLES and not (steady and kinetics.sources):
        reason = f"it has fewer than {_FEWEST_VESICLES} vesicles"
    else:
        return ""
    return (
        f"This model lies outside the range where the pair closure is known to hold: {reason}. "
        "The PDE's number of vesicles may then be off by tens of percent, which is not in its "
        "error bars. `vesicula run` measures that gap against the agents."
    )


def depletion(model: Model, duration: float) -> np.ndarray:
    """Estimate, by mode, how often a close pair would fuse in so many s before motion parts it.

    Only what the closure cannot follow is counted. Rates that vary count at their worst.
    """
    kinetics, fuses = kinetics_of(model), kinetics_of(model).fuses

    def keeping_them_fusing(jump: Jump) -> float:
        enters = jump.target != GONE and fuses[jump.target]
        return _highest(kinetics, jump) if enters else _lowest(kinetics, jump)

    choices = keeping_them_fusing, lambda jump: _highest(kinetics, jump)
    found = [_depletion(model, _generator(model, rate), duration) for rate in choices]
    return np.max(found, axis=0) * (fuses & kinetics.reachable[:-1])


def _highest(kinetics: Kinetics, jump: Jump) -> float:
    return jump.rates.max() * kinetics.highest_factor(jump)


def _lowest(kinetics: Kinetics, jump: Jump) -> float:
    factor = jump.formula.constant
    if factor is None:
        factor = max(extremes(jump.formula, kinetics.extent).lower, 0.0)
    profile = min(jump.profile.factor) if isinstance(jump.profile, Profile) else 1.0
    return jump.rates.min() * factor * profile


def _radius(model: Model) -> float:
    return math.sqrt(model.cell.cytosol.area / math.pi)


def _generator(model: Model, rate: Callable[[Jump], float]) -> np.ndarray:
    """Eq. 6's matrix in 1/s. A wall's rule acts at the rate of crossing half the cell's radius."""
    kinetics, way = kinetics_of(model), _radius(model) / 2
    table = np.zeros((len(kinetics.modes), len(kinetics.modes) + 1))
    for jump in kinetics.jumps:
        table[jump.source, jump.target] += rate(jump)
    crossing = np.abs(kinetics.speed) / way + 4 * kinetics.diffusion / way**2
    for mode, wall in np.argwhere(kinetics.rule > GONE):
        table[mode, kinetics.rule[mode, wall]] += crossing[mode]
    return table[:, :-1] - np.diag(table.sum(axis=1))


def _share_stalled(model: Model, exits: np.ndarray) -> np.ndarray:
    """By mode, the share of a motor's spells that last for half the cell's radius, if it stalls.

    It is 0 in a scheme that scatters vesicles along a wall, which gives them new neighbours.
    """
    kinetics = kinetics_of(model)
    on_a_wall = np.append(kinetics.on != IN_CYTOSOL, False)  # the last is for `GONE`
    scatters = any(
        on_a_wall[jump.target] and not (on_a_wall[jump.source] or jump.lands_nearest)
        for jump in kinetics.jumps
    )
    stalls = (kinetics.speed != 0) & (kinetics.rule < GONE).any(axis=1) & (not scatters)
    return stalls * np.exp(-exits * _radius(model) / 2 / np.abs(kinetics.speed).clip(1e-12))


def _depletion(model: Model, generator: np.ndarray, duration: float) -> np.ndarray:
    kinetics, fusion, exits = kinetics_of(model), model.fusion, -generator.diagonal()
    radius, ages = min(fusion.radius, _radius(model)), duration * _AGES
    chances = expm(np.multiply.outer(ages, generator))  # by age, first mode and present mode
    spent = cumulative_trapezoid(chances, ages, axis=0, initial=0)

    # Motion by a formula may vanish somewhere. Motors that all run one way end side by side.
    speed = np.array([one.speed.constant or 0.0 for one in kinetics.movements])
    diffusion = np.array([one.diffusion.constant or 0.0 for one in kinetics.movements])
    carried = speed * np.minimum(np.abs(speed) / exits.clip(1 / duration), 2 * _radius(model))
    by_motors = np.minimum(spent @ carried.clip(0), spent @ (-carried).clip(0))
    spreads = spent @ diffusion + np.multiply.outer([0, 1], by_motors)
    stalled, under_way = 1 / (1 + 8 * spreads / radius**2)
    waits = _share_stalled(model, exits)  # these come back to the same place after any run
    still_close = waits * stalled + (1 - waits) * under_way

    fusing = chances @ kinetics.fuses
    again = fusing**2 - np.exp(-2 * np.outer(ages, exits))
    births = [fusing[:, source.target] for source in kinetics.sources]
    births += [fusing @ kinetics.start_shares] * bool(model.vesicles.count)
    from_birth = np.max([0 * ages, *births], axis=0)

    rate = fusion.affinity / (fusion.distance + radius / 2)
    renewal = 2 * exits + 8 * diffusion / radius**2 + 1 / duration
    exposure = trapezoid(still_close * (again + from_birth[:, None] ** 2), ages, axis=0)
    return exposure * rate * renewal / (rate + renewal)
