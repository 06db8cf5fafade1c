"""What a vesicle feels of `near` and of the fields, put where the formulas see it."""

import math

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel, view_kernel
from ..fields.densities import NODES_A_SIGMA, density_at, is_wiped_whole, spread, wipe
from ..fields.triangles import triangle_at, value_at
from ..formulas.machine import FELT, Machine
from .rules import FIELD, NEAR, NONE, Rules
from .state import Cells, Desk


@inner_kernel
def spread_all(rules: Rules, cell: Cells, desk: Desk, wanted: np.ndarray) -> None:
    """Spread a cell's vesicles over the empty grids of the marked senses."""
    for k in range(len(rules.senses)):
        if rules.senses[k]["kind"] == NEAR and wanted[k]:
            for mode in range(len(cell.counts) - 1):
                for place in range(cell.counts[mode] * rules.counted[k, mode]):
                    own = cell.vesicles[uint64(cell.members[mode, place])]
                    spread(desk.densities, desk.taps, rules.grids[k], own["x"], own["y"], 1.0)


@inner_kernel
def wipe_all(rules: Rules, cell: Cells, desk: Desk, wanted: np.ndarray) -> None:
    """Empty those grids again."""
    for k in range(len(rules.senses)):
        if rules.senses[k]["kind"] != NEAR or not wanted[k]:
            continue
        grid = rules.grids[k]
        if is_wiped_whole(grid, cell.counts[-1]):
            for node in range(uint64(grid["first"]), uint64(grid["first"] + grid["nodes"])):
                desk.densities[node] = 0.0
            continue
        for mode in range(len(cell.counts) - 1):
            for place in range(cell.counts[mode] * rules.counted[k, mode]):
                own = cell.vesicles[uint64(cell.members[mode, place])]
                wipe(desk.densities, grid, own["x"], own["y"])


@inner_kernel
def respread(rules: Rules, desk: Desk, own: np.void, sign: float, wanted: np.ndarray) -> None:
    """Add one vesicle to those of the grids that count its mode, or take it off them."""
    for k in range(len(rules.senses)):
        if rules.senses[k]["kind"] == NEAR and wanted[k] and rules.counted[k, own["mode"]]:
            spread(desk.densities, desk.taps, rules.grids[k], own["x"], own["y"], sign)


@inner_kernel
def sense(
    machine: Machine, rules: Rules, cell: Cells, desk: Desk, own: np.void, wanted: np.ndarray
) -> None:
    """Let the formulas see the marked senses of a vesicle that is spread where it is."""
    x, y, triangle = own["x"], own["y"], NONE
    for k in range(uint64(len(wanted))):
        if not wanted[k]:
            continue
        if rules.senses[k]["kind"] == NEAR:
            is_spread = rules.counted[k, uint64(own["mode"])]
            found = density_at(desk.densities, desk.taps, rules.grids[k], x, y, is_spread)
        else:
            triangle = triangle_at(rules.triangles, x, y) if triangle == NONE else triangle
            found = value_at(rules.triangles, _field(rules, cell, desk, k), triangle, x, y)
        _show(machine, int(np.int64(k)), found)


@view_kernel
def _field(rules: Rules, cell: Cells, desk: Desk, k: int) -> np.ndarray:
    return desk.fields[rules.senses[k]["number"], :, cell.tally[0]["number"]]


@inner_kernel
def _show(machine: Machine, k: int, found: tuple[float, float, float]) -> None:
    for part in range(3):
        machine.registers[uint64(FELT + 3 * k + part)] = found[part]


@inner_kernel
def first_impression(machine: Machine, rules: Rules, cell: Cells, desk: Desk, own: np.void) -> None:
    """The same for all that is held, of a vesicle that enters between two instants."""
    x, y = own["x"], own["y"]
    for k in range(len(rules.senses)):
        if rules.senses[k]["held"] == NONE:
            continue
        if rules.senses[k]["kind"] == FIELD:
            values, triangle = _field(rules, cell, desk, k), triangle_at(rules.triangles, x, y)
            _show(machine, k, value_at(rules.triangles, values, triangle, x, y))
            continue
        per_variance, value, by_x, by_y = (
            (rules.grids[k]["per_pitch"] / NODES_A_SIGMA) ** 2,
            0.0,
            0.0,
            0.0,
        )
        for mode in range(len(cell.counts) - 1):
            for place in range(cell.counts[mode] * rules.counted[k, mode]):
                other = cell.vesicles[cell.members[mode, place]]
                dx, dy = other["x"] - x, other["y"] - y
                exponent = (dx * dx + dy * dy) * per_variance / 2
                if exponent < 15:
                    part = math.exp(-exponent) * per_variance / math.tau
                    value, by_x, by_y = value + part, by_x + part * dx, by_y + part * dy
        _show(machine, k, (value, by_x * per_variance, by_y * per_variance))
