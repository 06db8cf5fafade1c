"""When two vesicles in state 3 fuse: an exact draw from eq. 2's changing rate."""

import math

import numpy as np

from ..base.compiling import kernel
from ..model.fusion import proximity
from ._random import Stream, exponential, uniform
from ._vesicle import World

# A spell in state 3 is a run along one ray, at one speed, that may end stalled at a wall.
SPELL = np.dtype(
    [(name, "f8") for name in ("start", "end", "ux", "uy", "first", "last", "speed")]
    + [("mode", "i8"), ("stalls", "?")],
    align=True,
)


@kernel
def distance_at(spell: np.void, time: float) -> float:
    """Return a vesicle's distance from the MTOC, in µm, at a time within its spell in state 3."""
    unhindered = spell["first"] + spell["speed"] * (time - spell["start"])
    return min(unhindered, spell["last"]) if spell["speed"] > 0 else max(unhindered, spell["last"])


@kernel
def _separation(first: float, second: float, spread: float) -> float:
    """Return how far apart two points lie, given their distances from the MTOC and `_spread`."""
    return math.sqrt((first - second) ** 2 + first * second * spread)


@kernel
def _spread(a: np.void, b: np.void) -> float:
    """Return the squared difference between the unit vectors of two spells' rays."""
    return (a["ux"] - b["ux"]) ** 2 + (a["uy"] - b["uy"]) ** 2


@kernel
def may_meet(a: np.void, b: np.void, radius: float) -> bool:
    """Return whether two spells' paths come within `radius` at all."""
    inner_a, inner_b = min(a["first"], a["last"]), min(b["first"], b["last"])
    gap = max(inner_a - max(b["first"], b["last"]), inner_b - max(a["first"], a["last"]), 0.0)
    return gap * gap + inner_a * inner_b * _spread(a, b) <= radius * radius


@kernel
def fusion_time(
    world: World, a: np.void, b: np.void, strength: float, now: float, rng: Stream
) -> float:
    """Draw the time of the pair's first fusion after `now`, or infinity, by thinning.

    Candidates come at a rate that bounds the true one for a while, and each is kept with the
    ratio of the two. No time step enters.
    """
    end, spread = min(a["end"], b["end"]), _spread(a, b)
    while now < end:
        at_a, at_b = distance_at(a, now), distance_at(b, now)
        closing = abs(a["speed"]) * (at_a != a["last"]) + abs(b["speed"]) * (at_b != b["last"])
        apart = _separation(at_a, at_b, spread)
        leeway = (world.distance + apart) / 2
        bound = strength / (world.distance + max(apart - leeway, 0.0))
        if (apart - world.radius) * bound > closing:  # out of reach for longer than one draw
            now += (apart - world.radius) / closing
            continue
        wait, holds_for = exponential(rng) / bound, leeway / closing
        now += min(wait, holds_for)
        if wait < holds_for and now < end:
            apart = _separation(distance_at(a, now), distance_at(b, now), spread)
            if uniform(rng) * bound < strength * proximity(apart, world.distance, world.radius):
                return now
    return math.inf
