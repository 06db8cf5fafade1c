"""The arrays that hold a batch of cells while they run, and the bookkeeping of their modes."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel, view_kernel
from ...model.kinetics import GONE
from .._world import World
from ..formulas.machine import FELT, Machine
from ..motion.vesicle import Vesicle
from .rules import COUNT, NONE, Rules

PRESENT = -1  # the last row of `members` and `counts`
UNDER_WAY = 3  # the last of passage.py's fates

VESICLE = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "size")),
        ("time", "f8"),  # s: when it was there
        ("due", "f8"),  # of its next own event
        ("drawn_until", "f8"),  # the end that this was drawn for, in its present mode
        # Its place then, if a wall may change it on the way. At an instant: where it was before.
        *((name, "f8") for name in ("other_x", "other_y")),
        *((name, "f8") for name in ("kick_x", "kick_y", "fate_time")),
        *((name, "i4") for name in ("mode", "next_mode", "row")),
        *((name, "i4") for name in ("in_mode", "in_all", "in_queue")),  # its places in those lists
        ("fate", "i1"),
        *((name, "?") for name in ("on_wall", "next_on_wall")),
        ("switches", "?"),  # whether that event is a chance of a transition
        ("is_fresh", "?"),  # whether what it holds has no past
    ],
    align=True,
)
TALLY = np.dtype(
    [
        *((name, "f8") for name in ("now", "window", "largest")),  # s, s, and a size
        *((name, "i8") for name in ("number", "used", "next_arrival", "last_arrival")),
    ]
)
NOTES = np.dtype(
    [
        *((name, "f8") for name in ("horizon", "sensed_at", "wasted")),
        *((name, "i8") for name in ("epoch", "queued")),
        *((name, "f8") for name in ("fault_time", "fault_x", "fault_y", "fault_value")),
        ("fault", "i8"),  # a channel; or past those, one of three formulas of a mode's motion
    ]
)
CELL_LIST = np.dtype([("per_pitch", "f8"), ("columns", "i8"), ("listed", "i8"), ("most", "i8")])
# Sums over the vesicles at an instant, from which the next step is chosen.
MEASURES = np.dtype(
    [
        *((name, "f8") for name in ("drift_2", "drift_4", "drift_change_2")),
        *(
            (name, "f8")
            for name in (
                "drift_2_diffusion",
                "drift_2_grain",
                "layer",
                "rate",
                "rate_2",
                "rate_change",
            )
        ),
        ("motion_2", "f8", 4),  # of the moves' drift, D and both κ
        ("motion_change_2", "f8", 4),
    ]
)


class Cells(NamedTuple):
    """Each array's first axis is the replicate. `one_of` gives the same without that."""

    vesicles: np.ndarray
    tally: np.ndarray  # of one record
    members: np.ndarray  # [mode, k]
    counts: np.ndarray  # by mode
    held: np.ndarray  # [vesicle, held, 6]: a value and its slopes, and how each changes a second
    ceilings: np.ndarray  # by channel: those of the local ones at this instant


class Desk(NamedTuple):
    """What the cells of a batch share, or use in turn."""

    notes: np.ndarray  # of one record
    measures: np.ndarray  # likewise
    queue: np.ndarray
    chosen: np.ndarray  # the vesicles that an event is about
    newcomer: np.ndarray  # a row like those of `arrivals`
    rates: np.ndarray  # by channel, the factor of this epoch
    weights: np.ndarray  # by channel, the running sum of the bounds on their events a second
    lists: np.ndarray
    heads: np.ndarray  # [list, square]: its first vesicle; its number of them; that of the 3 × 3
    links: np.ndarray  # [list, vesicle]: the next, the one before, and the square
    densities: np.ndarray
    taps: np.ndarray
    fields: np.ndarray  # [field, node, replicate]
    field_changes: np.ndarray  # [field, replicate]: what the mean is foreseen to gain soon
    field_sources: np.ndarray  # [node, replicate]: the grids that fields feel
    liveliest: np.ndarray  # by mode, the most D, speed and exits that what is felt has given
    arrivals: np.ndarray  # rows of x, y, mode, on_wall, size and time
    spares: np.ndarray  # the same by channel and row, for the sources that feel counts
    spares_left: np.ndarray
    fates: np.ndarray  # by mode


@inner_kernel
def machine_of(world: World) -> Machine:
    """Return the machine, which an interacting model's world always has."""
    return world.formulas.terrain.machine  # type: ignore[union-attr]


@view_kernel
def watch_of(world: World) -> np.ndarray:
    """Return likewise the share of the work that is done, and 1 once it is no longer wanted."""
    return world.formulas.terrain.watch  # type: ignore[union-attr]


@inner_kernel
def one_of(cells: Cells, k: int) -> Cells:
    """Return one replicate's arrays."""
    return Cells(
        cells.vesicles[k],
        cells.tally[k],
        cells.members[k],
        cells.counts[k],
        cells.held[k],
        cells.ceilings[k],
    )


@inner_kernel
def vesicle_of(own: np.void) -> Vesicle:
    """Return a record as the kernels of motion take it."""
    return Vesicle(own["x"], own["y"], int(np.int64(own["mode"])), own["on_wall"])


@inner_kernel
def put(own: np.void, vesicle: Vesicle) -> None:
    """Give a record this place."""
    own["x"], own["y"], own["on_wall"] = vesicle.x, vesicle.y, vesicle.on_wall


@inner_kernel
def load_counts(machine: Machine, rules: Rules, cell: Cells) -> None:
    """Let the formulas see this cell's counts."""
    for k in range(len(rules.senses)):
        if rules.senses[k]["kind"] == COUNT:
            total = 0
            for mode in range(len(cell.counts) - 1):
                total += cell.counts[mode] * rules.counted[k, mode]
            machine.registers[FELT + 3 * k] = total


@inner_kernel
def load_held(machine: Machine, senses: np.ndarray, held: np.ndarray, lead: float) -> None:
    """Let them see what a vesicle holds, as it will be `lead` s after it was sensed."""
    for k in range(len(senses)):
        if senses[k]["held"] != NONE:
            own = held[uint64(senses[k]["held"])]
            for part in range(3):
                machine.registers[FELT + 3 * k + part] = own[part] + lead * own[3 + part]
            if own[0] >= 0:  # a course toward 0 must not lead past it
                machine.registers[FELT + 3 * k] = max(machine.registers[FELT + 3 * k], own[0] / 2)


@inner_kernel
def set_mode(
    machine: Machine, rules: Rules, cell: Cells, fates: np.ndarray, i: int, mode: int, now: float
) -> None:
    """Change a vesicle's mode, from or to GONE too, and the lists and counts with it."""
    own = cell.vesicles[i]
    before, present = int(np.int64(own["mode"])), int(np.int64(PRESENT))
    if before != GONE:
        last = _taken_from(cell, before, own["in_mode"])
        cell.vesicles[last]["in_mode"] = own["in_mode"]
    else:
        own["in_all"] = _added_to(cell, present, i)
    if mode != GONE:
        own["in_mode"] = _added_to(cell, mode, i)
    else:
        cell.vesicles[_taken_from(cell, present, own["in_all"])]["in_all"] = own["in_all"]
    own["mode"], own["drawn_until"] = mode, -1.0
    for k in range(len(rules.senses)):
        if rules.senses[k]["kind"] == COUNT:
            machine.registers[FELT + 3 * k] += (
                1.0 * rules.counted[k, mode] - rules.counted[k, before]
            )
    if own["fate"] == UNDER_WAY:
        own["fate"], own["fate_time"] = fates[mode], now


@inner_kernel
def _added_to(cell: Cells, row: int, i: int) -> int:
    place = cell.counts[row]
    cell.members[row, place], cell.counts[row] = i, place + 1
    return place


@inner_kernel
def _taken_from(cell: Cells, row: int, place: int) -> int:
    """The row's last vesicle fills the gap, and is returned."""
    cell.counts[row] -= 1
    cell.members[row, place] = cell.members[row, cell.counts[row]]
    return cell.members[row, place]


@inner_kernel
def is_sound(notes: np.void, value: float, fault: int, own: np.void, now: float) -> bool:
    """Tell whether a rate or the like is finite and not negative. If not, note the first fault."""
    if -1e-12 <= value < math.inf:
        return True
    if notes["fault"] == NONE:
        notes["fault"], notes["fault_value"], notes["fault_time"] = fault, value, now
        notes["fault_x"], notes["fault_y"] = own["x"], own["y"]
    return False
