"""What a model's formulas add to a vesicle's moves and transitions.

Each kernel here is handed `World.formulas` as an argument of its own. Where that is None, numba
drops all that follows the test for it, so a plain model never compiles the rest.
"""

import math

from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel
from ...model.kinetics import GONE
from .._world import World
from ..formulas.ceilings import DEVIATIONS
from ..formulas.machine import NO_PROGRAM, output, run
from ..formulas.tables import BY_SIZE, FLOWS, NO_SHEET, WANDERS, Formulas, coarse_at
from ..walls.moves import NO_WALL
from ._flowing import FREE, flow
from ._wall_reactions import mirrored
from ._wandering import wander

State = tuple[float, float, int, bool]  # as a `Vesicle`


@inner_kernel
def takes_steps(world: World, formulas: Formulas | None, mode: int, size: float) -> bool:
    """Tell whether a mode needs `stepped`. If not, make `world.modes` right for this size."""
    if formulas is None:
        return False
    course, machine = formulas.courses[uint64(mode)], formulas.terrain.machine
    if course["kind"] == BY_SIZE:
        run(machine, course["drift"], 0.0, 0.0, 0.0, size)
        world.modes[mode]["speed"] = output(machine, course["drift"], 0)
        world.modes[mode]["diffusion"] = max(output(machine, course["drift"], 1), 0.0)
    return course["kind"] >= FLOWS


@inner_kernel
def stepped(
    world: World,
    formulas: Formulas | None,
    state: State,
    epoch: int,
    now: float,
    size: float,
    duration: float,
    rng: Generator,
) -> tuple[State, float]:
    """As `move`, for a mode that takes steps."""
    if formulas is None:
        return state, duration
    (x, y, mode, on_wall), walls, terrain = state, world.walls, formulas.terrain
    course, longest = formulas.courses[uint64(mode)], formulas.longest[uint64(epoch), uint64(mode)]
    if course["kind"] == WANDERS:
        x, y, spent, edge = wander(walls, terrain, course, x, y, now, size, duration, longest, rng)
        on_wall = edge != NO_WALL
        return (x, y, course["rule"][walls.links[edge, 0]] if on_wall else mode, on_wall), spent
    place = x, y, on_wall
    x, y, on_wall, spent, rule = flow(walls, terrain, course, place, now, size, duration, longest)
    return (x, y, mode if rule == FREE else rule, on_wall), spent


@inner_kernel
def shoved(
    world: World, formulas: Formulas | None, mode: int, move: tuple, when: tuple, rng: Generator
) -> tuple[float, float, int]:
    """Move a diffusing vesicle at once from x, y by dx, dy: the end, and any edge that took it."""
    if formulas is None:
        return move[0], move[1], NO_WALL
    course, machine = formulas.courses[uint64(mode)], formulas.terrain.machine
    x, y, _, edge = mirrored(world.walls, machine, course, move, 0.0, when, rng)
    return x, y, edge


@inner_kernel
def typical_motion(formulas: Formulas | None, mode: int) -> tuple[float, float]:
    """Return about the greatest D, in µm²/s, and speed, in µm/s, of a mode that takes steps."""
    if formulas is None:
        return 0.0, 0.0
    return formulas.courses[mode]["diffusion"], formulas.courses[mode]["speed"]


@inner_kernel
def diffusion_at(
    world: World, formulas: Formulas | None, state: State, now: float, size: float
) -> float:
    """Return a vesicle's diffusion constant in µm²/s."""
    if formulas is None:
        return world.modes[state[2]]["diffusion"]
    if not takes_steps(world, formulas, state[2], size):
        return world.modes[state[2]]["diffusion"]
    program, machine = formulas.courses[state[2]]["drift"], formulas.terrain.machine
    run(machine, program, state[0], state[1], now, size)
    return max(output(machine, program, 2), 0.0)


@inner_kernel
def drawn_direction(formulas: Formulas | None, first: int, rng: Generator) -> int:
    """Return one of the modes of the state that a wall's rule names by its first."""
    if formulas is None:
        return first
    if first == GONE or formulas.courses[first]["directions"] == 1:
        return first
    pick, last = rng.random(), first + formulas.courses[first]["directions"] - 1
    for mode in range(first, last):
        pick -= formulas.courses[mode]["share"]
        if pick < 0:
            return mode
    return last


@inner_kernel
def row_anywhere(formulas: Formulas | None, epoch: int, size: float) -> int:
    """Return the row of `World.total_rates` that holds in the whole cell."""
    if formulas is None:
        return epoch
    return (epoch * formulas.spreads.shape[1] + _size_class(formulas, size)) * formulas.levels


@inner_kernel
def row_around(
    formulas: Formulas | None, state: State, epoch: int, size: float
) -> tuple[int, float]:
    """Return the row that holds around a vesicle, and for how many s it cannot get beyond that."""
    if formulas is None:
        return epoch, math.inf
    x, y, mode, _ = state
    row, sheet = row_anywhere(formulas, epoch, size), formulas.courses[uint64(mode)]["level"]
    if sheet == NO_SHEET:
        return row, math.inf
    level, room = (
        coarse_at(formulas.terrain, sheet, x, y),
        coarse_at(formulas.terrain, sheet + 1, x, y),
    )
    spread = formulas.spreads[mode, _size_class(formulas, size)]
    # The root of speed · t + DEVIATIONS · √(2Dt) = room.
    noise = DEVIATIONS * math.sqrt(2 * spread[0])
    span = (2 * room / (noise + math.sqrt(noise * noise + 4 * spread[1] * room))) ** 2
    return (row + int(level), span) if level > 0 and span > 0 else (row, math.inf)


@inner_kernel
def _size_class(formulas: Formulas, size: float) -> int:
    classes = formulas.spreads.shape[1]
    if classes == 1:
        return 0
    place = (math.log(size) - formulas.least_log_size) * formulas.classes_per_log
    return int(min(max(0.0, place), classes - 1))


@inner_kernel
def over_formula(
    formulas: Formulas | None, state: State, row: int, jump: int, now: float, size: float
) -> float:
    """Return how many times a jump's bound exceeds its formula for this vesicle."""
    if formulas is None:
        return 1.0
    program, machine = formulas.rates[uint64(jump)], formulas.terrain.machine
    if program == NO_PROGRAM:
        return 1.0
    run(machine, program, state[0], state[1], now, size)
    value = output(machine, program, 0)
    return formulas.ceilings[uint64(row), uint64(jump)] / value if value > 0 else math.inf


@inner_kernel
def is_abandoned(formulas: Formulas | None) -> bool:
    """Tell whether the run is no longer wanted. With formulas, one vesicle may take long."""
    if formulas is None:
        return False
    return formulas.terrain.watch[1] != 0
