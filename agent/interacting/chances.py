"""Chances of the events whose rates depend on other vesicles.

They come at a rate that bounds the true one. Each goes to a random vesicle, and for a pair to a
random place among those around it, and is kept with the ratio of the two rates. No step enters.
"""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel
from ...model.fusion import readiness
from ..formulas.machine import FELT, NO_PROGRAM, Machine, output, run
from .cell_lists import leeway, motion_bounds, partner_of
from .channels import FUSION, JUMP, LOCAL, REACTION, SIZE_CLASSES, SOURCE
from .rules import COUNT, NONE, Rules
from .state import Cells, Desk, is_sound

_A_LOOK, _A_PAIR = 0.3, 3.0  # the cost of a chance, and of two moves, in that of a vesicle's window


@inner_kernel
def weigh(machine: Machine, rules: Rules, cell: Cells, desk: Desk, now: float) -> None:
    """Bound each channel's events a second as the cell is now, and sum them up."""
    place = (math.log(cell.tally[0]["largest"]) - rules.least_log_size) * rules.classes_per_log
    size_class, total = int(min(max(place, 0.0), SIZE_CLASSES - 1)), 0.0
    count_class = 0
    for k in range(len(rules.senses)):
        while (
            rules.senses[k]["kind"] == COUNT and machine.registers[FELT + 3 * k] > 1 << count_class
        ):
            count_class += 1
    for k in range(len(rules.channels)):
        channel, met = rules.channels[k], 1.0  # the partners in reach, if all were evenly spread
        takers = 1 if channel["kind"] == SOURCE else cell.counts[channel["mode"]]
        if channel["partners"] != NONE:
            own = desk.lists[channel["partners"]]
            others = own["listed"] - rules.partners[channel["partners"], channel["mode"]]
            takers *= own["most"] * (others > 0)
            met = others * min(math.pi * channel["reach"] ** 2 / (rules.width * rules.height), 1.0)
        if channel["kind"] != LOCAL and takers * desk.rates[k] > 0:
            ceiling = rules.ceilings[k, size_class, count_class]
            if channel["of_counts"] != NO_PROGRAM:
                run(machine, channel["of_counts"], 0.0, 0.0, now, 1.0)
                ceiling *= abs(output(machine, channel["of_counts"], 0))
            anyone = cell.vesicles[cell.members[channel["mode"], 0]]
            if is_sound(desk.notes[0], ceiling, k, anyone, now):
                cell.ceilings[k], total = ceiling, total + ceiling * takers * desk.rates[k]
                if channel["kind"] in (JUMP, REACTION):
                    live = desk.liveliest[channel["mode"]]
                    live[2] = max(live[2], ceiling * desk.rates[k] * met)
        desk.weights[k] = total


@inner_kernel
def drawn_channel(weights: np.ndarray, rng: Generator) -> int:
    """Draw a channel, from the running sum of their weights."""
    pick, k = rng.random() * weights[-1], 0
    while weights[k] <= pick and k < len(weights) - 1:
        k += 1
    return k


@inner_kernel
def draw_takers(rules: Rules, cell: Cells, desk: Desk, k: int, now: float, rng: Generator) -> int:
    """List in `desk.chosen` whom a chance goes to, and count them. NONE says that it is void."""
    channel = rules.channels[uint64(k)]
    if channel["kind"] == SOURCE:
        return 0
    mode, partners = uint64(channel["mode"]), channel["partners"]
    i = desk.chosen[0] = cell.members[mode, uint64(rng.random() * cell.counts[mode])]
    if partners == NONE:
        return 1
    desk.notes[0]["wasted"] += _A_LOOK
    a, place = cell.vesicles[uint64(i)], int(rng.random() * desk.lists[partners]["most"])
    j = desk.chosen[1] = partner_of(rules, desk, partners, a, place)
    if j in (NONE, np.int64(i)):
        return NONE
    # Can they have come within reach, since their places were last found?
    b = cell.vesicles[uint64(j)]
    (spread_a, run_a), since_a = motion_bounds(rules, desk, a["mode"]), now - a["time"]
    (spread_b, run_b), since_b = motion_bounds(rules, desk, b["mode"]), now - b["time"]
    closing = leeway(spread_a * since_a + spread_b * since_b, run_a * since_a + run_b * since_b)
    if (a["x"] - b["x"]) ** 2 + (a["y"] - b["y"]) ** 2 > (channel["reach"] + closing) ** 2:
        return NONE
    if channel["kind"] == FUSION:
        ready = readiness(a["size"], rules.max_size) * readiness(b["size"], rules.max_size)
        if rng.random() >= ready:
            return NONE
    desk.notes[0]["wasted"] += _A_PAIR
    return 2


@inner_kernel
def share_of_rate(
    machine: Machine,
    notes: np.void,
    channel: np.void,
    k: int,
    ceiling: float,
    own: np.void,
    now: float,
    rng: Generator,
) -> float:
    """Draw a number below a channel's ceiling, and return it over the vesicle's own rate."""
    run(machine, channel["formula"], own["x"], own["y"], now, own["size"])
    rate = output(machine, channel["formula"], 0)
    if not (is_sound(notes, rate, k, own, now) and rate > 0):
        return math.inf
    return rng.random() * ceiling / rate
