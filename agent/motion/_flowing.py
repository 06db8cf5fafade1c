"""A vesicle that does not diffuse follows any drift, in steps that control their own error.

They are Bogacki and Shampine's, of third order. On a wall it stalls, or slides edge by edge.
"""

import math

import numpy as np

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.kinetics import IN_CYTOSOL, SLIDE, STALL
from ..formulas.machine import Machine, output, run
from ..formulas.tables import Terrain, coarse_at
from ..walls.index import WallIndex
from ..walls.moves import NO_WALL, beside_edge, square_at, trace
from ._sliding import PAST, rest_at, vertex_margin

FREE = -4  # in place of a wall's rule
_RELATIVE, _ABSOLUTE = 1e-3, 2e-4  # the error of a step's lower order: of its length, and in µm
_SAG = 2e-3  # µm: how far a path may stray from its chord where it may meet a wall
_FIRST_STRIDE = 0.5  # µm, beside a wall
_SHORT = 2e-3  # µm: a step that is not halved to find where something changes
_TOUCH = 1e-5  # µm
_DITHER = 0.01  # µm: steps shorter than this may be going to and fro,
_DITHERS = 8  # which twice so many of them show
_FASTEST = 1e6  # µm/s: more is the slope at a cusp


@inner_kernel
def drift_at(
    machine: Machine, program: int, x: float, y: float, time: float, size: float
) -> tuple[float, float]:
    """Run a program, and return its first two outputs as a drift in µm/s."""
    run(machine, program, x, y, time, size)
    u, v = output(machine, program, 0), output(machine, program, 1)
    return (u, v) if abs(u) + abs(v) < _FASTEST else (0.0, 0.0)


@inner_kernel
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@seldom_kernel
def flow(
    walls: WallIndex,
    terrain: Terrain,
    course: np.void,
    place: tuple[float, float, bool],
    start: float,
    size: float,
    duration: float,
    longest: float,
) -> tuple[float, float, bool, float, int]:
    """Follow the drift from x, y and whether that is on a wall, in steps of up to `longest` s.

    Return those three at the end, the s taken, and the rule that converts it there, or `FREE`.
    """
    (x, y, touches), machine, program = place, terrain.machine, course["drift"]
    margin = 1e-10 * (1 + start + duration)  # a formula may jump at either end of the time
    first, last = start + margin, start + duration - margin
    spent, dt, stride, edge, rule = 0.0, math.inf, _FIRST_STRIDE, NO_WALL, FREE
    dither, is_known, u, v = _no_dither(), False, 0.0, 0.0
    while spent < duration and not terrain.watch[1]:
        now, left = min(first + spent, last), min(duration - spent, longest)
        if not is_known:
            (u, v), is_known = drift_at(machine, program, x, y, now, size), True
        if touches:
            x, y, edge, rule = _contact(walls, machine, course, x, y, edge, u, v, now, size)
        if rule == STALL:
            if longest == math.inf:
                break
            wait = _time_held(walls, machine, course, x, y, edge, now, size, left, last)
            spent, is_known = spent + wait, False
            continue
        if rule not in (FREE, SLIDE):
            return x, y, True, spent, rule
        tx, ty = (walls.edges[edge, 2], walls.edges[edge, 3]) if rule == SLIDE else (0.0, 0.0)
        ax, ay = _along(u, v, tx, ty)
        speed, clearance = _length(ax, ay), np.float64(square_at(walls, x, y)["clearance"])
        if speed == 0 and longest == math.inf:
            break
        reach = min(coarse_at(terrain, course["reach"], x, y), max(clearance, stride))
        if rule == SLIDE:
            patch = course["patch_length"][walls.links[edge, 0]]
            to_vertex = abs(_ahead(walls, edge, x, y, u, v))
            reach = min(reach, 1.02 * to_vertex + _TOUCH, 0.05 if patch < math.inf else patch)
        dt = min(dt, left, reach / speed)
        end = min(now + dt, last)
        dx, dy, next_u, next_v, error, sag = _step(
            machine, program, x, y, ax, ay, tx, ty, now, end, size, dt
        )
        length = _length(dx, dy)
        excess = error / (_RELATIVE * length + _ABSOLUTE)
        excess = max(excess, sag / _SAG * (length > clearance), length / (2 * reach + _SHORT))
        if not excess <= 1:
            dt *= max(0.2, 0.85 / math.sqrt(excess))
            continue
        if rule == SLIDE:
            nx, ny, share = _slid(walls, edge, x, y, dx, dy)
            stays = _presses(walls, edge, next_u, next_v) or length < 10 * _SHORT
            if length > _SHORT and not (
                stays and _rule_on(walls, machine, course, edge, nx, ny, end, size) == SLIDE
            ):
                dt /= 4
                continue
        else:
            nx, ny, share, edge = trace(walls, x, y, dx, dy)
            if touches and edge != NO_WALL and share * length < _TOUCH:  # it only just leaves
                if length > _SHORT:
                    dt, edge = dt / 4, NO_WALL
                    continue
                dx, dy = _along(dx, dy, walls.edges[edge, 2], walls.edges[edge, 3])
                (nx, ny, _, _), share = trace(walls, nx, ny, dx, dy), 0.999
            touches = edge != NO_WALL or (touches and length == 0)
        taken = dt * min(max(share, _TOUCH / max(length, _TOUCH)), 1.0)
        spent = duration if taken >= duration - spent else spent + taken
        is_short = share * length < _DITHER and dt < left
        dither = _noted(dither, x, y, nx, ny, taken) if is_short else _no_dither()
        x, y, u, v, is_known = nx, ny, next_u, next_v, share == 1
        dt *= min(4.0, 0.85 / math.sqrt(excess))
        stride = max(_FIRST_STRIDE, 3 * length * (9 * sag < _SAG))
        if dither[0] == 2 * _DITHERS:
            dx, dy, taken = _leap(dither, min(duration - spent, longest))
            if rule == SLIDE:
                x, y, share = _slid(walls, edge, x, y, dx, dy)
            else:
                x, y, share, edge = trace(walls, x, y, dx, dy)
                touches = touches or edge != NO_WALL
            spent, dither, is_known = spent + share * taken, _no_dither(), False
    return x, y, touches and (edge != NO_WALL or u == v == 0), duration, FREE


@inner_kernel
def _along(u: float, v: float, tx: float, ty: float) -> tuple[float, float]:
    """A vector's part along a unit tangent, or all of it if that is 0."""
    part = u * tx + v * ty
    return (u, v) if tx == 0 and ty == 0 else (part * tx, part * ty)


@inner_kernel
def _step(
    machine: Machine,
    program: int,
    x: float,
    y: float,
    ax: float,
    ay: float,
    tx: float,
    ty: float,
    now: float,
    end: float,
    size: float,
    dt: float,
) -> tuple[float, float, float, float, float, float]:
    """The move, the whole drift at its end, its error, and how far it strays from its chord."""
    u, v = drift_at(machine, program, x + dt / 2 * ax, y + dt / 2 * ay, (now + end) / 2, size)
    (bx, by), late = _along(u, v, tx, ty), (now + 3 * end) / 4
    u, v = drift_at(machine, program, x + 0.75 * dt * bx, y + 0.75 * dt * by, late, size)
    cx, cy = _along(u, v, tx, ty)
    dx, dy = dt / 9 * (2 * ax + 3 * bx + 4 * cx), dt / 9 * (2 * ay + 3 * by + 4 * cy)
    u, v = drift_at(machine, program, x + dx, y + dy, end, size)
    ex, ey = _along(u, v, tx, ty)
    error = _length(6 * bx + 8 * cx - 5 * ax - 9 * ex, 6 * by + 8 * cy - 5 * ay - 9 * ey)
    return dx, dy, u, v, error * dt / 72, _length(ex - ax, ey - ay) * dt / 8


@inner_kernel
def _presses(walls: WallIndex, edge: int, u: float, v: float) -> bool:
    """Whether a drift points into an edge by more than rounding."""
    return u * walls.edges[edge, 3] - v * walls.edges[edge, 2] > 1e-12 * (abs(u) + abs(v))


@inner_kernel
def _place_on(walls: WallIndex, edge: int, x: float, y: float) -> float:
    own = walls.edges[edge]
    return (x - own[0]) * own[2] + (y - own[1]) * own[3]


@inner_kernel
def _ahead(walls: WallIndex, edge: int, x: float, y: float, u: float, v: float) -> float:
    """The µm along an edge to the vertex that a drift leads to. Its start lies behind."""
    forward = u * walls.edges[edge, 2] + v * walls.edges[edge, 3] > 0
    return forward * walls.edges[edge, 4] - _place_on(walls, edge, x, y)


@inner_kernel
def _slid(
    walls: WallIndex, edge: int, x: float, y: float, dx: float, dy: float
) -> tuple[float, float, float]:
    """The end of a move along an edge, which its vertices stop, and the share that is made."""
    here, there = _place_on(walls, edge, x, y), _place_on(walls, edge, x + dx, y + dy)
    x, y = rest_at(walls, edge, there)
    if 0 <= there <= walls.edges[edge, 4]:
        return x, y, 1.0
    return x, y, min(abs((_place_on(walls, edge, x, y) - here) / (there - here)), 0.999999)


@inner_kernel
def _rule_on(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    edge: int,
    x: float,
    y: float,
    time: float,
    size: float,
) -> int:
    wall = walls.links[edge, 0]
    if wall == IN_CYTOSOL or course["rule"][wall] == STALL:
        return STALL
    run(machine, course["at_wall"][wall], x, y, time, size)
    return course["rule"][wall] if output(machine, course["at_wall"][wall], 0) != 0 else STALL


@seldom_kernel
def _contact(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    x: float,
    y: float,
    edge: int,
    u: float,
    v: float,
    time: float,
    size: float,
) -> tuple[float, float, int, int]:
    """For a vesicle at a wall: its place, the edge that its drift presses it on, and the rule.

    One that has slid to a vertex goes on to the next edge, leaves the wall, or is held there.
    """
    if edge == NO_WALL or not _presses(walls, edge, u, v):
        scale = _TOUCH / max(_length(u, v), 1e-300)
        edge = trace(walls, x, y, u * scale, v * scale)[3]
        if edge == NO_WALL or not _presses(walls, edge, u, v):
            return x, y, NO_WALL, FREE
    rule = _rule_on(walls, machine, course, edge, x, y, time, size)
    if rule != SLIDE:
        return x, y, edge, rule
    own = walls.edges[edge]
    forward = u * own[2] + v * own[3] > 0
    other = walls.links[edge, 1 + forward]
    if abs(_ahead(walls, edge, x, y, u, v)) > 2 * vertex_margin(walls, edge, other):
        return x, y, edge, SLIDE
    following = walls.edges[other]
    if not _presses(walls, other, u, v):
        if (own[2] * following[3] - own[3] * following[2] < 0) != forward:
            return x, y, edge, STALL
        x, y = beside_edge(walls, edge, own[4] + PAST if forward else -PAST)
        return x, y, NO_WALL, FREE
    nx, ny = rest_at(walls, other, 0.0 if forward else following[4])
    rule = _rule_on(walls, machine, course, other, nx, ny, time, size)
    if rule == STALL or (rule == SLIDE and (u * following[2] + v * following[3] > 0) != forward):
        return x, y, edge, STALL
    return nx, ny, other, rule


@seldom_kernel
def _time_held(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    x: float,
    y: float,
    edge: int,
    now: float,
    size: float,
    most: float,
    last: float,
) -> float:
    """The s, up to `most`, until a stalled vesicle's drift or rule lets it go, by bisection."""
    low, high, tried = 0.0, most, most
    for _ in range(16):
        time = min(now + tried, last)
        u, v = drift_at(machine, course["drift"], x, y, time, size)
        if _contact(walls, machine, course, x, y, edge, u, v, time, size)[3] != STALL:
            high = tried
        elif tried == most:
            break
        else:
            low = tried
        tried = (low + high) / 2
    return high


@inner_kernel
def _no_dither() -> tuple:
    """The number of short steps in a row; for each half of them, the s and the path's integral."""
    return 0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)


@inner_kernel
def _noted(dither: tuple, x: float, y: float, nx: float, ny: float, dt: float) -> tuple:
    count, early, late = dither
    if count == _DITHERS:
        early, late = late, (0.0, 0.0, 0.0)
    return (
        count + 1,
        early,
        (late[0] + dt, late[1] + dt * (x + nx) / 2, late[2] + dt * (y + ny) / 2),
    )


@inner_kernel
def _leap(dither: tuple, most: float) -> tuple[float, float, float]:
    """Where drifts meet head on, steps go to and fro. Go on a little way at their mean velocity.

    Return that move, and its s. For a vesicle that is trapped, that is all the time there is.
    """
    _, early, late = dither
    between = (early[0] + late[0]) / 2
    u = (late[1] / late[0] - early[1] / early[0]) / between
    v = (late[2] / late[0] - early[2] / early[0]) / between
    dt = min(most, _SHORT / _length(u, v))
    return u * dt, v * dt, dt
