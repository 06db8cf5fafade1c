"""Eq. 8's form, dN₄/dt = −a·N₄ + b·(N − N₄): when a scheme has it, and the best one if not."""

import math

import numpy as np
from scipy import optimize

from ...model import Model
from ...model.formulas.expression import ONE
from ...model.kinetics import GONE, kinetics_of
from ._steady import EMPTY


def obstacles_to_eq8(model: Model) -> list[str]:
    """List in clauses what keeps a scheme from having eq. 8's form, under its last rates.

    It has that form if all vesicles on the membrane leave it at one rate, and all others return at
    one rate, wherever they are.
    """
    kinetics, inside = kinetics_of(model), kinetics_of(model).is_internal
    jumps = [j for j in kinetics.jumps if j.target != GONE and inside[j.source] != inside[j.target]]
    rates = np.bincount([j.source for j in jumps], [j.rates[-1] for j in jumps], len(inside))
    rule, reached = kinetics.rule[kinetics.rule >= 0], kinetics.reachable[:-1]

    def differ(modes: np.ndarray) -> bool:
        return not np.allclose(own := rates[modes & reached], own[:1], rtol=1e-9, atol=0)

    found = {
        "vesicles enter or leave the cell": kinetics.is_open,
        "vesicles fuse, split or react": model.fusion.active or kinetics.interactions.reactions,
        "the exchange depends on other vesicles": any(j.formula.felt for j in jumps),
        "the exchange depends on the place, the time or the size": any(
            j.profile is not None or (j.formula != ONE and j.formula.names - j.formula.felt)
            for j in jumps
        ),
        "vesicles dock when they reach the wall": not inside[rule].all(),
        "the states on the membrane leave it at different rates": differ(~inside),
        "the internal states return at different rates": differ(inside),
    }
    return [words for words, applies in found.items() if applies]


def best_two_state(
    times: np.ndarray, n4: np.ndarray, total: float, weighed: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Fit the equation to a curve at the `weighed` times in s, with `total` vesicles for N.

    Return its curve; and a and b in 1/s, and the greatest miss at any time.
    """
    if np.ptp(n4) < 1e-6 or total < EMPTY:
        return n4, [math.nan, math.nan, 0.0]

    def fitted(log_time: float) -> tuple[np.ndarray, float]:
        """For a given pace, the best steady value follows directly."""
        risen = -np.expm1(-times / math.exp(log_time))
        change = risen[weighed] @ (n4 - n4[0])[weighed] / (risen[weighed] @ risen[weighed])
        limit = min(max(n4[0] + change, 0), total)
        return n4[0] + (limit - n4[0]) * risen, limit / total

    def misfit(log_time: float) -> float:
        return float(((fitted(log_time)[0] - n4)[weighed] ** 2).sum())

    near = min(math.log(times[-1] / 8) + np.arange(-12, 13), key=misfit)
    best = optimize.minimize_scalar(misfit, bounds=(near - 1, near + 1), options={"xatol": 1e-7}).x
    (curve, share), pace = fitted(best), math.exp(-best)
    return curve, [(1 - share) * pace, share * pace, np.abs(curve - n4).max()]
