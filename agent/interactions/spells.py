"""Cut the path of a vesicle that can fuse into spells, on which its place is known.

A run along a microtubule is one spell, exactly, and so is a slide along a wall. A curved
run or a diffusing path is cut into chords. The vesicle itself keeps to its true path: only
its partners see the chords.
"""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.kinetics import SLIDE
from .._world import World
from ..formulas.tables import Formulas
from ..motion.by_formulas import diffusion_at, takes_steps, typical_motion
from ..motion.filaments import direction, minus_end, run_along
from ..motion.vesicle import Occasion, Vesicle, move, plain
from ..walls.moves import bounce, square_at
from .encounters import distance_at, sliding_vesicle

_AT_THE_WALL = 1e-6  # µm
_CHORD_ERROR = 0.2  # of eq. 2's d: how far a chord may stray from a curved run
_LONGEST_CURVE = 2.0  # µm at full speed
_DIFFUSION_STEP = 0.5  # of d, or of half the radius: the deviation of one chord of diffusion
_SLOW_FUSION = 0.02  # a chord may be longer while touching vesicles fuse on it with this chance,
_LONGEST_STEP = 0.25  # up to this many µm


@inner_kernel
def spell_length(
    world: World, vesicle: Vesicle, at: Occasion, longest: float, furthest: float, rng: Generator
) -> tuple[float, bool]:
    """Return the s of a vesicle's next spell, and whether it is a chord.

    It takes up to `longest` s, and runs for up to about `furthest` µm.
    """
    mode, scale = world.modes[vesicle.mode], min(world.distance, world.radius / 2)
    in_steps = takes_steps(world, world.formulas, vesicle.mode, at.size)
    diffusion, speed = mode["diffusion"], abs(mode["speed"])
    if in_steps:
        diffusion, speed = typical_motion(world.formulas, vesicle.mode)
    longest = min(longest, furthest / speed)
    if diffusion > 0:
        fine = _time_to_cover(diffusion, speed, _DIFFUSION_STEP * scale)
        slow = _SLOW_FUSION * world.distance / world.affinity
        return min(longest, max(fine, slow), _time_to_cover(diffusion, speed, _LONGEST_STEP)), True
    if in_steps:
        longest, allowed = min(longest, _LONGEST_CURVE / speed), _CHORD_ERROR * scale
        return _length_of_chord(world, world.formulas, vesicle, at, longest, allowed, rng), True
    if speed > 0 and not mode["stalls"]:  # a slide by itself keeps within a smaller circle
        covered = run_along(
            world.filaments, world.walls, vesicle.x, vesicle.y, mode["speed"] * longest
        )[2]
        if _AT_THE_WALL < covered < speed * longest:
            return covered / speed, False
    return longest, False


@seldom_kernel
def _length_of_chord(
    world: World,
    formulas: Formulas | None,
    vesicle: Vesicle,
    at: Occasion,
    longest: float,
    allowed: float,
    rng: Generator,
) -> float:
    """The s, up to `longest`, for which a curved run keeps within `allowed` µm of its chord."""
    if formulas is None:
        return longest
    while _strays(world, vesicle, at, longest, allowed, rng):
        longest /= 2
    return longest


@inner_kernel
def _time_to_cover(diffusion: float, speed: float, length: float) -> float:
    return min(length**2 / (2 * diffusion), 2 * length / speed)


@inner_kernel
def _strays(
    world: World, vesicle: Vesicle, at: Occasion, duration: float, allowed: float, rng: Generator
) -> bool:
    """Whether a path leaves its chord at one of its quarters. No random number shapes it."""
    end = vesicle
    for k in range(4, 0, -1):
        there, spent = move(world, vesicle, at, duration * k / 4, rng)
        if k == 4:
            end, duration = there, spent
        dx = there.x - vesicle.x - (end.x - vesicle.x) * k / 4
        dy = there.y - vesicle.y - (end.y - vesicle.y) * k / 4
        if dx * dx + dy * dy > max(allowed, 1e-4) ** 2:
            return True
    return False


@inner_kernel
def lay_out(world: World, spell: np.void, first: Vesicle, last: Vesicle, is_chord: bool) -> None:
    """Fill in the path of a spell whose times are set, from the vesicle at its two ends."""
    spell["mode"], spell["speed"] = first.mode, world.modes[first.mode]["speed"]
    spell["stalls"], spell["on_ray"], spell["slides"] = last.on_wall, False, False
    if is_chord:
        length = math.hypot(last.x - first.x, last.y - first.y)
        spell["x"], spell["y"], spell["first"], spell["last"] = first.x, first.y, 0.0, length
        spell["ux"] = (last.x - first.x) / max(length, 1e-300)
        spell["uy"] = (last.y - first.y) / max(length, 1e-300)
        spell["speed"] = length / max(spell["end"] - spell["start"], 1e-300)
        return
    spell["x"], spell["y"], spell["first"] = minus_end(world.filaments, first.x, first.y)
    spell["ux"], spell["uy"] = direction(world.filaments, first.x, first.y, 1.0)
    spell["last"], spell["on_ray"] = minus_end(world.filaments, last.x, last.y)[2], spell["y"] == 0
    rule, rise = world.modes[first.mode]["rule"], abs(spell["last"] - spell["first"])
    unhindered = abs(spell["speed"]) * (spell["end"] - spell["start"])
    apart = math.sqrt((last.x - first.x) ** 2 + (last.y - first.y) ** 2)
    if SLIDE in (rule[0], rule[1]) and unhindered > apart + 1e-9:
        # Along a wall (ds/dt)² = v·dr/dt, as on a ray. So no path is longer than this.
        length = math.sqrt(unhindered * rise) + 1e-6
        spell["from_x"], spell["from_y"], spell["to_radius"] = first.x, first.y, spell["last"]
        spell["x"], spell["y"] = (first.x + last.x) / 2, (first.y + last.y) / 2
        spell["first"], spell["last"] = -length / 2, length / 2
        spell["on_ray"], spell["slides"] = False, True


@inner_kernel
def vesicle_at(world: World, spell: np.void, time: float) -> Vesicle:
    """Return the vesicle at a time of its spell. A chord that cuts a wall is mirrored there."""
    if spell["slides"]:
        return sliding_vesicle(world, spell, time)
    at = distance_at(spell, time)
    on_wall = spell["stalls"] and at == spell["last"]
    dx, dy = at * spell["ux"], at * spell["uy"]
    if spell["on_ray"] or spell["first"] != 0:
        return Vesicle(spell["x"] + dx, spell["y"] + dy, spell["mode"], on_wall)
    square = square_at(world.walls, spell["x"], spell["y"])
    x, y = bounce(world.walls, square, spell["x"], spell["y"], dx, dy)
    return Vesicle(x, y, spell["mode"], on_wall)


@seldom_kernel
def vesicle_off_chord(
    world: World, spell: np.void, time: float, size: float, rng: Generator
) -> Vesicle:
    """As `vesicle_at`, with the spread that a Brownian bridge has around its chord."""
    on_chord = x, y, mode, on_wall = vesicle_at(world, spell, time)
    diffusion = diffusion_at(world, world.formulas, plain(on_chord), time, size)
    before, after = time - spell["start"], spell["end"] - time
    spread = math.sqrt(2 * diffusion * before * after / (before + after))
    if spread > 0:
        dx, dy = spread * rng.standard_normal(), spread * rng.standard_normal()
        x, y = bounce(world.walls, square_at(world.walls, x, y), x, y, dx, dy)
    return Vesicle(x, y, mode, on_wall)
