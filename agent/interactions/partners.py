"""Draw when a vesicle in a spell would fuse with each of the others. Both ways are exact.

Among few vesicles, every pair is tried. Among many, each pair is slow. Its chances to fuse then
come at a rate that bounds the true one, and the many pairs that have no chance during the spell
are skipped without a look. So the work for one spell does not grow with the number of vesicles.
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
from .fusion import pair_strength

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
    for k in range(uint64(1), uint64(listed[0] + 1)):
        j = listed[k]
        if j == i or _has_left(spells, sizes, j, now):
            continue
        kept += 1
        listed[uint64(kept)] = j
        if may_meet(own, spells[uint64(j)], world.radius):
            strength = pair_strength(world, sizes[i], sizes[j])
            if strength > 0:
                time = fusion_time(world, own, spells[j], strength, now, rng)
                found = _keep(partners, found, j, time)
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
    # The pairs' spans, each weighted by its bound, are laid end to end: one Poisson process.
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
                elif time < spells[j]["end"] and may_meet(own, spells[j], world.radius):
                    strength = strongest * readiness(sizes[j], world.max_size)
                    if not is_accepted(world, own, spells[j], strength, bound, time, rng):
                        time = fusion_time(world, own, spells[j], strength, time, rng)
                    found = _keep(partners, found, j, time)
            to_next_chance -= left * chances
    put_on(grid, i, own)
    return found


@inner_kernel
def _has_left(spells: np.ndarray, sizes: np.ndarray, j: int, now: float) -> bool:
    return spells[uint64(j)]["end"] <= now or math.isnan(sizes[uint64(j)])


@inner_kernel
def _keep(partners: Partners, found: int, j: int, time: float) -> int:
    """Store a fusion unless it never comes, and return how many there are then."""
    partners.found[found], partners.found_times[found] = j, time
    return found + (time < math.inf)
