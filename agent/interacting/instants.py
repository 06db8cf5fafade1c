"""All that `near` and the fields do in one step, at the instant in its middle.

That is Strang's splitting. Diffusing vesicles get the step's felt drift as one kick, by the
midpoint rule. At that midpoint the local transitions run for the step's length, half before and
half after the fields take their step. What acts on the moves is sensed there too, and held.
"""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel, kernel, seldom_kernel
from .._world import World
from ..engines.event import waiting_time
from ..formulas.machine import FELT, NO_PROGRAM, Machine, output, run
from ..motion.by_formulas import drawn_direction, shoved
from ..motion.vesicle import thin_and_land
from ..walls.index import WallIndex
from ..walls.moves import NO_WALL, bounce, square_at
from .chances import drawn_channel, share_of_rate
from .channels import LOCAL
from .rules import FIELD, NONE, Rules
from .sensing import respread, sense, spread_all, wipe_all
from .state import (
    PRESENT,
    Cells,
    Desk,
    is_sound,
    load_counts,
    load_held,
    machine_of,
    one_of,
    put,
    set_mode,
    vesicle_of,
)

BEFORE_FIELDS, AFTER_FIELDS, WHOLE = 1, 2, 3  # the parts of an instant
_HEADROOM = 1.5  # a local rate may grow so many times beyond the highest, within an instant


@kernel
def interact(
    world: World, rules: Rules, cells: Cells, desk: Desk, parts: int, dt: float, rng: Generator
) -> None:
    """Do some parts of an instant that stands for `dt` s, in each cell."""
    machine = machine_of(world)
    for k in range(len(cells.tally)):
        cell = one_of(cells, k)
        load_counts(machine, rules, cell)
        wanted = rules.spread[int(parts == BEFORE_FIELDS)]
        if parts & BEFORE_FIELDS:
            _to_midpoints(world.walls, rules, cell, dt)
        spread_all(rules, cell, desk, wanted)
        if parts & BEFORE_FIELDS:
            _bound_local_rates(machine, rules, cell, desk)
            _local_jumps(world, rules, cell, desk, dt / 2, wanted, rng)
        if parts == BEFORE_FIELDS:
            _hand_to_fields(rules, cell, desk)
        else:
            _sense_at_midpoints(machine, rules, cell, desk, dt)
            _local_jumps(world, rules, cell, desk, dt / 2, wanted, rng)
        wipe_all(rules, cell, desk, wanted)
        if parts & AFTER_FIELDS:
            _kick(world, rules, cell, desk, dt, rng)


@inner_kernel
def _felt_drift(
    machine: Machine, rules: Rules, desk: Desk, own: np.void, now: float
) -> tuple[float, float, float]:
    """A kick's drift in µm/s, and D in µm²/s, for a vesicle that has just sensed."""
    program = rules.conduct[uint64(own["mode"])]["kick"]
    run(machine, program, own["x"], own["y"], now, own["size"])
    u, v = output(machine, program, 0), output(machine, program, 1)
    if not is_sound(desk.notes[0], u * u + v * v, len(rules.channels) + 4 * own["mode"], own, now):
        u, v = 0.0, 0.0
    return u, v, output(machine, program, 2)


@inner_kernel
def _to_midpoints(walls: WallIndex, rules: Rules, cell: Cells, dt: float) -> None:
    """The last instant's drift is good enough to find those, and costs nothing."""
    for mode in range(len(cell.counts) - 1):
        half = dt / 2 * (rules.conduct[mode]["kick"] != NO_PROGRAM)
        for i in cell.members[mode, : cell.counts[mode]]:
            own = cell.vesicles[uint64(i)]
            x, y = own["other_x"], own["other_y"] = own["x"], own["y"]
            dx, dy = own["kick_x"] * half, own["kick_y"] * half
            if dx * dx + dy * dy > 0:
                own["x"], own["y"] = bounce(walls, square_at(walls, x, y), x, y, dx, dy)


@inner_kernel
def _bound_local_rates(machine: Machine, rules: Rules, cell: Cells, desk: Desk) -> None:
    now, measures = cell.tally[0]["now"], desk.measures[0]
    for k in range(len(rules.channels)):
        channel, highest, change = rules.channels[k], 0.0, 0.0
        if channel["kind"] != LOCAL:
            continue
        for place in range(cell.counts[channel["mode"]] * (desk.rates[k] > 0)):
            own = cell.vesicles[uint64(cell.members[channel["mode"], place])]
            sense(machine, rules, cell, desk, own, rules.for_channels[k])
            run(machine, channel["formula"], own["x"], own["y"], now, own["size"])
            rate = output(machine, channel["formula"], 0)
            if is_sound(desk.notes[0], rate, k, own, now):
                highest = max(highest, rate)
                measures["rate"] += rate * desk.rates[k]
                measures["rate_2"] += (rate * desk.rates[k]) ** 2
            if _foresee(machine, rules, desk, k, cell.tally[0]["number"]):
                run(machine, channel["formula"], own["x"], own["y"], now, own["size"])
                change += (output(machine, channel["formula"], 0) - rate) * desk.rates[k]
        cell.ceilings[k] = _HEADROOM * highest
        if abs(change) > measures["rate_change"] * cell.counts[channel["mode"]]:
            measures["rate_change"] = abs(change) / cell.counts[channel["mode"]]


@inner_kernel
def _foresee(machine: Machine, rules: Rules, desk: Desk, channel: int, replicate: int) -> bool:
    """Let a channel's formula see its fields as they may soon be, and tell whether it has any."""
    has_fields = False
    for k in range(len(rules.senses)):
        if rules.for_channels[channel, k] and rules.senses[k]["kind"] == FIELD:
            machine.registers[FELT + 3 * k] += desk.field_changes[
                rules.senses[k]["number"], replicate
            ]
            has_fields = True
    return has_fields


@seldom_kernel
def _local_jumps(
    world: World,
    rules: Rules,
    cell: Cells,
    desk: Desk,
    left: float,
    wanted: np.ndarray,
    rng: Generator,
) -> None:
    """Gillespie's method for so many s, among vesicles that stand still and feel each change."""
    machine, now = machine_of(world), cell.tally[0]["now"]
    while left > 0 and desk.notes[0]["fault"] == NONE:
        total = 0.0
        for k in range(len(rules.channels)):
            if rules.channels[k]["kind"] == LOCAL:
                total += desk.rates[k] * cell.ceilings[k] * cell.counts[rules.channels[k]["mode"]]
            desk.weights[k] = total
        left -= waiting_time(total, rng)
        if left <= 0:
            return
        k = drawn_channel(desk.weights, rng)
        mode, jump = rules.channels[k]["mode"], world.jumps[rules.channels[k]["number"]]
        i = int(np.int64(cell.members[mode, int(rng.random() * cell.counts[mode])]))
        own = cell.vesicles[i]
        sense(machine, rules, cell, desk, own, rules.for_channels[k])
        share = share_of_rate(
            machine, desk.notes[0], rules.channels[k], k, cell.ceilings[k], own, now, rng
        )
        if not share < 1:
            continue
        there = thin_and_land(world, vesicle_of(own), jump, share, rng)
        if there.mode != mode:
            respread(rules, desk, own, np.float64(-1), wanted)
            if there.x != own["x"] or there.y != own["y"]:  # it has landed on a wall
                own["other_x"], own["other_y"], own["is_fresh"] = there.x, there.y, True
                own["kick_x"], own["kick_y"] = 0.0, 0.0
            put(own, there)
            set_mode(machine, rules, cell, desk.fates, i, there.mode, now)
            respread(rules, desk, own, 1.0, wanted)


@inner_kernel
def _hand_to_fields(rules: Rules, cell: Cells, desk: Desk) -> None:
    at, number = uint64(0), uint64(cell.tally[0]["number"])
    for k in range(len(rules.senses)):
        first, nodes = uint64(rules.grids[k]["first"]), rules.grids[k]["nodes"]
        for node in range(uint64(nodes * rules.senses[k]["is_for_fields"])):
            desk.field_sources[at, number], at = desk.densities[first + node], at + uint64(1)


@inner_kernel
def _sense_at_midpoints(machine: Machine, rules: Rules, cell: Cells, desk: Desk, dt: float) -> None:
    now, measures = cell.tally[0]["now"], desk.measures[0]
    mode, place = 0, 0
    for _ in range(cell.counts[PRESENT]):  # mode by mode, in which order the branches are foreseen
        while place == cell.counts[mode]:
            mode, place = mode + 1, 0
        i, place = int(np.int64(cell.members[mode, place])), place + 1
        own, (u, v) = cell.vesicles[uint64(i)], (0.0, 0.0)
        conduct = rules.conduct[uint64(own["mode"])]
        sense(machine, rules, cell, desk, own, rules.for_moves[uint64(own["mode"])])
        if conduct["kick"] != NO_PROGRAM:
            u, v, diffusion = _felt_drift(machine, rules, desk, own, now)
            square = u * u + v * v
            measures["drift_2"] += square
            measures["drift_4"] += square * square
            measures["drift_change_2"] += (u - own["kick_x"]) ** 2 + (v - own["kick_y"]) ** 2
            measures["drift_2_diffusion"] += square * diffusion
            measures["drift_2_grain"] += square * output(machine, conduct["kick"], 3)
            if conduct["has_reactivity"] and diffusion > 0:
                measures["layer"] += square * square / diffusion
        own["kick_x"], own["kick_y"] = u, v
        if cell.held.shape[1]:
            _hold(machine, rules, cell, desk, i)


@inner_kernel
def _hold(machine: Machine, rules: Rules, cell: Cells, desk: Desk, i: int) -> None:
    """Keep what a vesicle has just sensed, with its change since the last instant."""
    own, now = cell.vesicles[uint64(i)], cell.tally[0]["now"]
    since = now - desk.notes[0]["sensed_at"]
    has_past = since > 0 and not own["is_fresh"]
    for k in range(len(rules.senses)):
        if rules.senses[k]["held"] != NONE:
            held = cell.held[uint64(i), uint64(rules.senses[k]["held"])]
            for part in range(3):
                new = machine.registers[uint64(FELT + 3 * k + part)]
                held[part], held[3 + part] = new, (new - held[part]) / since if has_past else 0.0
    own["is_fresh"] = False
    if has_past and rules.conduct[uint64(own["mode"])]["holds"]:
        new_motion = _motion(machine, rules, own, now)
        load_held(machine, rules.senses, cell.held[uint64(i)], -since)
        old_motion, measures = _motion(machine, rules, own, now), desk.measures[0]
        for k in range(5):
            measures["motion_2"][max(k - 1, 0)] += max(new_motion[k] ** 2, old_motion[k] ** 2)
            measures["motion_change_2"][max(k - 1, 0)] += (
                (new_motion[k] - old_motion[k]) / since
            ) ** 2


@inner_kernel
def _motion(machine: Machine, rules: Rules, own: np.void, now: float) -> tuple:
    program = rules.conduct[uint64(own["mode"])]["motion"]
    run(machine, program, own["x"], own["y"], now, own["size"])
    drift = output(machine, program, 0), output(machine, program, 1)
    return (
        *drift,
        output(machine, program, 2),
        output(machine, program, 3),
        output(machine, program, 4),
    )


@inner_kernel
def _kick(world: World, rules: Rules, cell: Cells, desk: Desk, dt: float, rng: Generator) -> None:
    """From the last on, since a wall may take one off the list."""
    now = cell.tally[0]["now"]
    for place in range(cell.counts[PRESENT] - 1, -1, -1):
        i = int(np.int64(cell.members[PRESENT, uint64(place)]))
        own = cell.vesicles[uint64(i)]
        own["x"], own["y"], mode = own["other_x"], own["other_y"], int(np.int64(own["mode"]))
        move = own["x"], own["y"], own["kick_x"] * dt, own["kick_y"] * dt
        if math.fabs(move[2]) + math.fabs(move[3]) > 0:
            load_held(machine_of(world), rules.senses, cell.held[i], 0.0)  # for a wall's rule
            own["x"], own["y"], edge = shoved(
                world, world.formulas, mode, move, (now, own["size"]), rng
            )
            own["on_wall"] = edge != NO_WALL
            if edge != NO_WALL:
                rule = world.modes[mode]["rule"][world.walls.links[edge, 0]]
                new = drawn_direction(world.formulas, rule, rng)
                set_mode(machine_of(world), rules, cell, desk.fates, i, new, now)
