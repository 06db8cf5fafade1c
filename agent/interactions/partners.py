"""Draw when a vesicle in a spell would fuse with each of the others. Both ways are exact.

A pair's chances to fuse come at a rate that bounds the true one, and only a pair that has one
during the spell is looked at. Among few vesicles, the pairs are gone through one by one. Among
many, a grid skips them in bulk, so the work for one spell does not grow with their number.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.fusion import readiness
from .._world import World
from ._spell_grid import (
    SpellGrid,
    empty_grid,
    gap_to_line,
    lines_within,
    middle_of,
    put_on,
    take_off,
)
from .encounters import fusion_time, is_accepted, may_meet

CROWDED = 10_000  # vesicles in one cell, from which on the grid is used


class Partners(NamedTuple):
    """Who is in a spell, or lately was, and the fusions that were last drawn for one of them."""

    listed: np.ndarray  # without a grid: their number, and then each of them
    grid: SpellGrid
    found: np.ndarray
    found_times: np.ndarray  # s


def no_partners(world: World, vesicles: int, slots: int) -> Partners:
    """Make the empty arrays for a replicate of so many vesicles, and `slots` with its fragments."""
    is_crowded = vesicles >= CROWDED and world.affinity > 0
    grid = empty_grid(world.walls, world.radius, slots * is_crowded)
    return Partners(np.zeros(slots + 1, np.int64), grid, np.zeros(slots, np.int64), np.zeros(slots))


@inner_kernel
def longest_spell(partners: Partners) -> float:
    """Return the µm after which a run is cut into another spell, so that it fits the grid."""
    return partners.grid.pitch if len(partners.grid.squares) else math.inf


@inner_kernel
def draw_fusions(
    world: World,
    partners: Partners,
    spells: np.ndarray,
    sizes: np.ndarray,
    i: int,
    now: float,
    rng: Generator,
) -> int:
    """Note that vesicle `i` is in a spell, fill in its fusions after `now`, and count them."""
    if len(partners.grid.squares):
        return _among_many(world, partners, spells, sizes, i, now, rng)
    listed, own, kept, found = partners.listed, spells[i], 0, 0
    strongest = world.affinity * readiness(sizes[i], world.max_size)
    # The pairs' spans, each weighted by its bound, are laid end to end: one Poisson process.
    bound, to_next_chance = strongest / world.distance, rng.standard_exponential()
    for k in range(uint64(1), uint64(listed[0] + 1)):
        j = listed[k]
        if j == i or _has_left(spells, sizes, j, now):
            continue
        kept += 1
        listed[uint64(kept)], other = j, spells[uint64(j)]
        chances = bound * (min(own["end"], other["end"]) - now)
        if chances > 1 and not may_meet(own, other, world.radius):
            continue
        if to_next_chance >= chances:
            to_next_chance -= chances
            continue
        time, to_next_chance = now + to_next_chance / bound, rng.standard_exponential()
        found = _keep(
            partners,
            found,
            j,
            _from_a_chance(world, own, other, sizes[j], strongest, bound, time, rng),
        )
    listed[0], listed[kept + 1] = kept + (world.affinity > 0), i
    return found


@seldom_kernel
def _among_many(
    world: World,
    partners: Partners,
    spells: np.ndarray,
    sizes: np.ndarray,
    i: int,
    now: float,
    rng: Generator,
) -> int:
    grid, own, found = partners.grid, spells[i], 0
    take_off(grid, i)
    x, y, half = middle_of(grid, own)
    leeway, span = half + grid.overhang[0] + 1e-9, own["end"] - now
    strongest = world.affinity * readiness(sizes[i], world.max_size)
    to_next_chance = rng.standard_exponential()
    for row in range(*lines_within(y, world.radius + leeway, grid.pitch, grid.rows)):
        dy = gap_to_line(y, row, grid.pitch)
        for column in range(*lines_within(x, world.radius + leeway, grid.pitch, grid.columns)):
            square, dx = (
                grid.squares[row * grid.columns + column],
                gap_to_line(x, column, grid.pitch),
            )
            nearest = max(math.sqrt(dx * dx + dy * dy) - leeway, 0.0)
            bound = strongest / (world.distance + nearest)
            chances, left = bound * span * (nearest <= world.radius), int(square["count"])
            while to_next_chance < left * chances:  # from the last, as one may be taken off
                skipped = min(int(to_next_chance / chances), left - 1)
                time, left = now + (to_next_chance - skipped * chances) / bound, left - skipped - 1
                j, to_next_chance = grid.members[square["first"] + left], rng.standard_exponential()
                if _has_left(spells, sizes, j, now):
                    take_off(grid, j)
                elif time < spells[j]["end"]:
                    time = _from_a_chance(
                        world, own, spells[j], sizes[j], strongest, bound, time, rng
                    )
                    found = _keep(partners, found, j, time)
            to_next_chance -= left * chances
    put_on(grid, i, own)
    return found


@inner_kernel
def _from_a_chance(
    world: World,
    own: np.void,
    other: np.void,
    size: float,
    strongest: float,
    bound: float,
    time: float,
    rng: Generator,
) -> float:
    """When a pair fuses, given the first of the chances that come at the rate `bound`, in 1/s.

    `strongest` is the pair's strength without the factor for the other's `size`.
    """
    if not may_meet(own, other, world.radius):
        return math.inf
    strength = strongest * readiness(size, world.max_size)
    if is_accepted(world, own, other, strength, bound, time, rng):
        return time
    return fusion_time(world, own, other, strength, time, rng) if strength > 0 else math.inf


@inner_kernel
def _has_left(spells: np.ndarray, sizes: np.ndarray, j: int, now: float) -> bool:
    return spells[uint64(j)]["end"] <= now or math.isnan(sizes[uint64(j)])


@inner_kernel
def _keep(partners: Partners, found: int, j: int, time: float) -> int:
    """Store a fusion unless it never comes, and return how many there are then."""
    partners.found[found], partners.found_times[found] = j, time
    return found + (time < math.inf)
