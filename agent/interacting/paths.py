"""Each vesicle's own way through a window of time.

A vesicle is moved only when its place is needed. Its next own event is drawn ahead. If a wall can
change its mode, so is its path until then. Should its place be needed sooner, that path is dropped,
and one is drawn that meets no such wall so far, which is exact.
"""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel, view_kernel
from ...model.kinetics import GONE
from .._world import World
from ..engines.event import waiting_time
from ..formulas.machine import NO_PROGRAM, Machine, output, run
from ..motion.by_formulas import row_anywhere, row_around
from ..motion.vesicle import Occasion, move, plain
from .queueing import dequeue, enqueue
from .rules import Rules
from .state import Cells, Desk, is_sound, load_held, machine_of, put, vesicle_of

_MOST_TRIES = 10_000  # then a wall is all but certain, and the vesicle is left on it
PLAN = -1.0  # in place of a time


@view_kernel
def travel(
    world: World,
    rules: Rules,
    cell: Cells,
    desk: Desk,
    which: np.ndarray,
    to: float,
    rng: Generator,
) -> None:
    """Find some vesicles' places at a time in s; or with `PLAN`, draw their next own events.

    One function does both, because each call of `move` takes long to compile.
    """
    machine, notes, plans = machine_of(world), desk.notes[0], to == PLAN
    for place in range(uint64(len(which))):
        i = int(np.int64(which[place]))
        own = cell.vesicles[uint64(i)]
        if plans:
            dequeue(cell.vesicles, desk.queue, notes, i)
        if own["mode"] == GONE:
            continue
        conduct, vesicle, until = rules.conduct[uint64(own["mode"])], vesicle_of(own), to
        if plans:
            if conduct["motion"] != NO_PROGRAM:
                _look_at_motion(machine, rules, cell, desk, i)
            row, span = row_around(world.formulas, plain(vesicle), notes["epoch"], own["size"])
            if rules.takes_fixed_steps:
                row, span = row_anywhere(world.formulas, notes["epoch"], own["size"]), math.inf
            rate = world.total_rates[uint64(row), uint64(vesicle.mode)]
            until = _draw_event(own, rate, span, notes["horizon"], rules.takes_fixed_steps, rng)
            own["row"], moves = row, conduct["converts"]
        elif conduct["converts"] and own["due"] == to and own["time"] < to:
            own["x"], own["y"], own["on_wall"] = own["other_x"], own["other_y"], own["next_on_wall"]
            own["time"], moves = to, False
        else:
            moves = own["time"] < to
        if moves and conduct["holds"]:  # it feels what it does halfway through the move
            end = own["drawn_until"] if conduct["converts"] else until  # the same for a redraw
            lead = (own["time"] + end) / 2 - notes["sensed_at"]
            load_held(machine, rules.senses, cell.held[uint64(i)], lead)
        tries = 0
        while moves:
            at = Occasion(notes["epoch"], own["time"], own["size"])
            there, spent = move(world, vesicle, at, until - at.time, rng)
            tries += 1
            moves = there.mode != vesicle.mode and not plans and tries < _MOST_TRIES
            if plans:
                own["other_x"], own["other_y"], own["next_mode"], own["next_on_wall"] = there
                if there.mode != vesicle.mode:
                    own["due"] = min(at.time + spent, until)
            elif not moves:
                put(own, there)
                own["time"], own["next_mode"] = to, vesicle.mode
        has_event = own["switches"] or own["next_mode"] != vesicle.mode
        if plans and (has_event or own["due"] < notes["horizon"]):
            enqueue(cell.vesicles, desk.queue, notes, i)


@inner_kernel
def _draw_event(
    own: np.void, rate: float, span: float, horizon: float, is_fixed: bool, rng: Generator
) -> float:
    """The time of the next chance of a transition, at a rate that holds for `span` s; or its end.

    With fixed steps it comes at the step's end, with eq. 11's probability ω·Δt, and is drawn once.
    """
    until = min(horizon, own["time"] + span)
    if is_fixed:
        if own["drawn_until"] != until:
            own["switches"] = rng.random() < rate * (until - own["time"])
        own["due"] = until
    else:
        event = own["time"] + waiting_time(rate, rng)
        own["due"], own["switches"] = min(event, until), event < until
    own["next_mode"], own["drawn_until"] = own["mode"], own["due"]
    return own["due"]


@inner_kernel
def _look_at_motion(machine: Machine, rules: Rules, cell: Cells, desk: Desk, i: int) -> None:
    """Check a vesicle's felt formulas of motion, and note how fast they make it."""
    own = cell.vesicles[uint64(i)]
    program, live = rules.conduct[own["mode"]]["motion"], desk.liveliest[own["mode"]]
    load_held(machine, rules.senses, cell.held[uint64(i)], 0.0)
    run(machine, program, own["x"], own["y"], own["time"], own["size"])
    speed = math.sqrt(output(machine, program, 0) ** 2 + output(machine, program, 1) ** 2)
    for k in range(4):
        value, fault = output(machine, program, 1 + k) if k else speed, 4 * own["mode"] + k
        if not is_sound(desk.notes[0], value, len(rules.channels) + fault, own, own["time"]):
            return
    live[0], live[1] = max(live[0], output(machine, program, 2)), max(live[1], speed)
