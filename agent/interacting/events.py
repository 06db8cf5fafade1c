"""Take cells through a stretch of time, event by event and in the order of their times.

No step enters here. Time is cut into windows only to keep the cell lists true, and little work
wasted, so their length has no effect on the outcome's distribution.
"""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, kernel, view_kernel
from ...model.kinetics import GONE
from .._world import World
from ..engines.event import waiting_time
from ..formulas.machine import Machine
from ..motion.by_formulas import is_abandoned
from .cell_lists import lay_out_lists
from .chances import draw_takers, drawn_channel, share_of_rate, weigh
from .outcomes import felt_event, is_within, let_in, own_event, take_next_modes, with_followers
from .paths import PLAN, travel
from .rules import NONE, Rules
from .state import PRESENT, Cells, Desk, load_counts, machine_of, one_of, set_mode, watch_of

_OPENED, _PLANNED, _BROUGHT, _STOPPED, _CLOSED = range(5)  # what `travel` has just done
_A_WINDOW = 8.0  # its own cost, in that of so many vesicles


@kernel
def settle_in(
    machine: Machine, rules: Rules, cells: Cells, fates: np.ndarray, rows: np.ndarray
) -> None:
    """Put in the first vesicles. `rows` are as `Desk.arrivals`, by replicate and vesicle."""
    for k in range(len(rows)):
        cell = one_of(cells, k)
        cell.tally[0]["used"] = rows.shape[1]
        for i in range(rows.shape[1]):
            row, own = rows[k, i], cell.vesicles[i]
            if row[2] != GONE:
                own["x"], own["y"], own["on_wall"] = row[0], row[1], row[3] > 0
                own["size"], cell.tally[0]["largest"] = (
                    row[4],
                    max(cell.tally[0]["largest"], row[4]),
                )
                set_mode(machine, rules, cell, fates, i, int(row[2]), 0.0)


@kernel
def advance(
    world: World, rules: Rules, cells: Cells, desk: Desk, end: float, share: float, rng: Generator
) -> bool:
    """Take each cell to a time in s, and tell whether all got there. One that is full does not.

    The progress grows by `share` on the way.
    """
    watch, are_there = watch_of(world), True
    for k in range(len(cells.tally)):
        cell = one_of(cells, k)
        tally, began = cell.tally[0], cell.tally[0]["now"]
        load_counts(machine_of(world), rules, cell)
        while tally["now"] < end and _has_room(cell, desk):
            if watch[1] or desk.notes[0]["fault"] != NONE:
                return False
            start, windows = tally["now"], np.ceil((end - tally["now"]) / tally["window"])
            is_last = windows <= 1 or rules.takes_fixed_steps
            _window(
                world, rules, cell, desk, end if is_last else start + (end - start) / windows, rng
            )
            wasted = desk.notes[0]["wasted"] / (cell.counts[PRESENT] + _A_WINDOW)
            if not is_last or wasted > 1:
                factor = min(max(1 / math.sqrt(wasted + 1e-9), 0.25), 2.0)
                tally["window"] = max(factor * (tally["now"] - start), 1e-12 * end)
            watch[0] += share * (tally["now"] - start) / ((end - began) * len(cells.tally))
        are_there = are_there and tally["now"] >= end
    return are_there


@inner_kernel
def _has_room(cell: Cells, desk: Desk) -> bool:
    for left in desk.spares_left:
        if left == 0:
            return False
    return cell.tally[0]["used"] < len(cell.vesicles)


@view_kernel
def _window(
    world: World, rules: Rules, cell: Cells, desk: Desk, horizon: float, rng: Generator
) -> None:
    """An event goes round three stages, so that `travel`, which compiles slowly, stands once."""
    machine, tally, notes = machine_of(world), cell.tally[0], desk.notes[0]
    now, notes["horizon"], notes["wasted"] = tally["now"], horizon, 0.0
    which, to, stage = cell.members[PRESENT, : cell.counts[PRESENT]], PLAN, _OPENED
    k, count, chosen, has_changed = NONE, 0, 0, True
    while True:
        travel(world, rules, cell, desk, which, to, rng)
        if stage == _OPENED:
            lay_out_lists(rules, cell, desk, horizon - now)
        if stage <= _PLANNED:
            now, k, count = _next_event(machine, rules, cell, desk, now, has_changed, rng)
            which, to, stage = desk.chosen[: max(count, 0)], now, _BROUGHT
            if count == NONE or is_abandoned(world.formulas):
                which, stage = cell.members[PRESENT, : cell.counts[PRESENT]], _CLOSED
        elif stage == _BROUGHT:
            count, has_changed = _happen(world, rules, cell, desk, k, count, now, rng)
            chosen = with_followers(rules, cell, desk, count * has_changed, count)
            which, stage = desk.chosen[count:chosen], _STOPPED
        elif stage == _STOPPED:  # no move that feels a count is under way, so that may change
            take_next_modes(machine, rules, cell, desk, count * has_changed, now)
            which, to, stage = desk.chosen[:chosen], PLAN, _PLANNED
        else:
            break
    for i in desk.queue[: notes["queued"]]:
        cell.vesicles[i]["in_queue"] = NONE
    notes["queued"], tally["now"] = 0, now


@inner_kernel
def _next_event(
    machine: Machine,
    rules: Rules,
    cell: Cells,
    desk: Desk,
    now: float,
    has_changed: bool,
    rng: Generator,
) -> tuple[float, int, int]:
    """The time of the next event, its channel or NONE, and how many are in `desk.chosen` for it.

    If that is NONE the window ends at that time, which is early for a cell that is full.
    """
    tally, notes = cell.tally[0], desk.notes[0]
    if has_changed:
        weigh(machine, rules, cell, desk, now)
    if notes["fault"] != NONE or not _has_room(cell, desk):
        return now, NONE, NONE
    due = cell.vesicles[desk.queue[0]]["due"] if notes["queued"] else math.inf
    is_awaited = tally["next_arrival"] < tally["last_arrival"]
    foreseen = min(due, desk.arrivals[tally["next_arrival"], 5] if is_awaited else math.inf)
    while len(desk.weights):
        now += waiting_time(desk.weights[-1], rng)
        if now >= min(foreseen, notes["horizon"]):
            break
        k = drawn_channel(desk.weights, rng)
        count = draw_takers(rules, cell, desk, k, now, rng)
        if count != NONE:
            return now, k, count
    if foreseen > notes["horizon"]:
        return notes["horizon"], NONE, NONE
    desk.chosen[0] = desk.queue[0] * (foreseen == due)
    return foreseen, NONE, int(foreseen == due)


@inner_kernel
def _happen(
    world: World,
    rules: Rules,
    cell: Cells,
    desk: Desk,
    k: int,
    count: int,
    now: float,
    rng: Generator,
) -> tuple[int, bool]:
    """Decide a channel's chance; or for NONE, a vesicle's own event or else an arrival.

    Return how many chosen ones must plan again, and whether anything changes.
    """
    machine, notes, own = machine_of(world), desk.notes[0], cell.vesicles[desk.chosen[0]]
    if k == NONE and count:
        own_event(world, own, notes["epoch"], rng)
        return 1, own["next_mode"] != own["mode"]
    newcomer, last = desk.newcomer, cell.vesicles[desk.chosen[max(count - 1, 0)]]
    if k == NONE:
        newcomer = desk.arrivals[cell.tally[0]["next_arrival"]]
        cell.tally[0]["next_arrival"] += 1
    else:
        channel, share = rules.channels[k], math.inf
        if is_within(machine.registers, own, last, channel["reach"]):
            share = share_of_rate(machine, notes, channel, k, cell.ceilings[k], own, now, rng)
        if not share < 1:
            converts = (
                rules.conduct[own["mode"]]["converts"] or rules.conduct[last["mode"]]["converts"]
            )
            notes["wasted"] += count * converts
            return count * converts, False
        if not felt_event(world, channel, cell, desk, k, share, rng):
            return count, True
    desk.chosen[count] = let_in(machine, rules, cell, desk, newcomer, now)
    return count + 1, True
