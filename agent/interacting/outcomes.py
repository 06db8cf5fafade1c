"""What an event does to the vesicles in `desk.chosen`, whose places are known by then.

Each gets its new place and size at once, and its `next_mode`, which `take_next_modes` gives it.
"""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel
from ...model.kinetics import GONE
from .._world import World
from ..formulas.machine import FELT, OTHER_SIZE, SEPARATION, Machine
from ..formulas.tables import Formulas
from ..motion.by_formulas import drawn_direction
from ..motion.vesicle import Occasion, Vesicle, landed, switch, thin_and_land
from .cell_lists import relist
from .channels import FUSION, JUMP, SOURCE
from .rules import NONE, Rules
from .sensing import first_impression
from .state import Cells, Desk, put, set_mode, vesicle_of


@inner_kernel
def _become(own: np.void, there: Vesicle) -> None:
    own["is_fresh"] = own["is_fresh"] or own["x"] != there.x  # it has landed on a wall
    put(own, there)
    own["next_mode"] = there.mode


@inner_kernel
def own_event(world: World, own: np.void, epoch: int, rng: Generator) -> None:
    """Take a vesicle's own chance of a transition, if that is what is due."""
    if own["switches"] and own["next_mode"] == own["mode"]:
        own["switches"] = False
        at, row = Occasion(epoch, own["time"], own["size"]), int(np.int64(own["row"]))
        pick = world.total_rates[row, own["mode"]] * rng.random()
        _become(own, switch(world, vesicle_of(own), at, row, pick, rng))


@inner_kernel
def is_within(registers: np.ndarray, a: np.void, b: np.void, reach: float) -> bool:
    """Tell whether two vesicles are within so many µm, and let a kernel's formula see them."""
    apart = math.sqrt((a["x"] - b["x"]) ** 2 + (a["y"] - b["y"]) ** 2)
    registers[SEPARATION], registers[OTHER_SIZE] = apart, b["size"]
    return apart <= reach


@inner_kernel
def _has_state(formulas: Formulas | None, mode: int, first: int) -> bool:
    """Tell whether a mode is one of the directions of the state whose first mode is given."""
    if formulas is None or first == GONE:
        return False
    return first <= mode < first + formulas.courses[first]["directions"]


@inner_kernel
def felt_event(
    world: World, channel: np.void, cell: Cells, desk: Desk, k: int, share: float, rng: Generator
) -> bool:
    """Make an event whose chance was kept, and tell whether `desk.newcomer` is to enter."""
    a, kind = cell.vesicles[desk.chosen[0]], channel["kind"]
    if kind == JUMP:
        _become(a, thin_and_land(world, vesicle_of(a), world.jumps[channel["number"]], share, rng))
        return False
    if channel["partners"] == NONE:
        new = desk.newcomer
        if kind == SOURCE:
            desk.spares_left[k] -= 1
            for part in range(5):
                new[part] = desk.spares[k, desk.spares_left[k], part]
        else:  # in a fission the parent keeps the larger piece
            new[0], new[1], new[2], new[3] = vesicle_of(a)
            new[4] = a["size"] * (1 - rng.random()) / 2
            a["size"] -= new[4]
        return True
    b = cell.vesicles[desk.chosen[1]]
    for which in range(2):
        own, mode = b if which else a, channel["into"][which]
        if kind == FUSION:  # the larger stays
            own["next_mode"] = own["mode"] if (a["size"] >= b["size"]) != which else GONE
        elif not _has_state(world.formulas, own["mode"], mode):
            mode, anew = drawn_direction(world.formulas, mode, rng), bool(np.bool_(True))
            _become(own, landed(world, vesicle_of(own), mode, anew, rng.random(), rng))
    if kind == FUSION or channel["adds_sizes"]:
        a["size"] = b["size"] = a["size"] + b["size"]
        cell.tally[0]["largest"] = max(cell.tally[0]["largest"], a["size"])
    return False


@inner_kernel
def let_in(
    machine: Machine, rules: Rules, cell: Cells, desk: Desk, row: np.ndarray, now: float
) -> int:
    """Give a number to the vesicle in a row like those of `Desk.arrivals`, and return that."""
    tally = cell.tally[0]
    i, own = tally["used"], cell.vesicles[tally["used"]]
    tally["used"], tally["largest"] = i + 1, max(tally["largest"], row[4])
    own["x"], own["y"], own["next_mode"], own["on_wall"] = row[0], row[1], int(row[2]), row[3] > 0
    own["size"], own["time"] = row[4], now
    if cell.held.shape[1]:
        first_impression(machine, rules, cell, desk, own)
        for k in range(len(rules.senses)):
            for part in range(3 * (rules.senses[k]["held"] != NONE)):
                cell.held[i, rules.senses[k]["held"], part] = machine.registers[FELT + 3 * k + part]
    return i


@inner_kernel
def with_followers(rules: Rules, cell: Cells, desk: Desk, changing: int, count: int) -> int:
    """If the `changing` ones change a count that moves feel, add all who move so to the chosen.

    `count` are chosen before. Return how many are then.
    """
    conduct, steers, chosen = rules.conduct, False, count
    for i in desk.chosen[:changing]:
        own = cell.vesicles[i]
        steers |= conduct[own["mode"]]["steering"] != conduct[own["next_mode"]]["steering"]
    for mode in range((len(cell.counts) - 1) * steers):
        for place in range(cell.counts[mode] * conduct[mode]["follows_counts"]):
            desk.chosen[chosen], chosen = cell.members[mode, place], chosen + 1
    desk.notes[0]["wasted"] += chosen - count
    return chosen


@inner_kernel
def take_next_modes(
    machine: Machine, rules: Rules, cell: Cells, desk: Desk, count: int, now: float
) -> None:
    """Change the modes of the first so many chosen ones."""
    for place in range(count):
        i = int(np.int64(desk.chosen[place]))
        before, mode = cell.vesicles[i]["mode"], int(np.int64(cell.vesicles[i]["next_mode"]))
        if mode != before:
            set_mode(machine, rules, cell, desk.fates, i, mode, now)
            relist(rules, cell, desk, i, before)
