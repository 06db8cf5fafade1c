"""Formulas as programs for a small register machine, so that no formula is ever compiled.

A line of code holds an operation, the register for its result, and those of its two operands. A
program is known by its first line, and the lines before that name the registers of its outputs.
Points are relative to the MTOC, and times to the run's start.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel, kernel, seldom_kernel
from ...geometry.cell import Cell
from ...model.formulas.expression import DISTANCES, ONE, Expression, Felt, apply, variable
from ..walls.moves import SKIN
from ..walls.nearest import MEMBRANE_EDGES, NUCLEUS_EDGES, NearestIndex, nearest_edge
from .derivatives import SlopeOf

NO_PROGRAM = -1
_OPERATIONS = (
    *("end", "+", "-", "*", "/", "sqrt", "min", "max", "<", "<=", "==", "!=", "abs"),
    *("exp", "log", "**", "sin", "cos", "tanh", "atan2", "to_mtoc", "to_wall", "map"),
)
_END, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _SQRT, _MIN, _MAX, _LESS, _AT_MOST = range(10)
_EQUAL, _UNEQUAL, _ABS, _EXP, _LOG, _POWER, _SIN, _COS, _TANH, _ATAN2 = range(10, 20)
_TO_MTOC, _TO_WALL, _MAP = range(20, 23)
_X, _Y, _T, _SIZE, _MTOC_X, _MTOC_Y, _START, _LEAST_SIZE, _MOST_SIZE = range(9)
OTHER_SIZE, SEPARATION = 9, 10  # of a pair
FELT = 11  # from here on, three registers for each thing that is felt: its value and its slopes
_LINE = np.dtype([(name, "u4") for name in ("op", "to", "a", "b")])


class Machine(NamedTuple):
    """All programs of a model. Each thread needs `registers` of its own."""

    code: np.ndarray
    registers: np.ndarray  # the variables, then numbers and results
    pixels: np.ndarray  # of all maps, row by row
    edges: np.ndarray  # as in `WallIndex`, which is all that `nearest_edge` reads of that
    nearest: NearestIndex


class Assembler:
    """Collects programs. Within one, a part that is used twice is worked out once."""

    def __init__(
        self, cell: Cell, start_time: float, sizes: tuple[float, float], felt: Sequence[Felt] = ()
    ) -> None:
        self._has_rays = cell.filaments.fan_out
        self._lines: list[tuple[int, int, int, int]] = []
        self._registers = [0.0, 0.0, 0.0, 0.0, *cell.mtoc, start_time, *sizes, 0.0, 0.0]
        self._place = {variable(name): k for k, name in enumerate(("x", "y", "t", "size"))}
        self._place |= {variable("other_size"): OTHER_SIZE, variable("r"): SEPARATION}
        self._place |= {variable(one): self._reserve(0, 0, 0) for one in felt}
        self._pixels = [np.zeros(0)]
        self._frames: dict[Expression, int] = {}

    def after(self, machine: Machine) -> "Assembler":
        """Go on from the programs of a machine for the same model."""
        self._lines, self._registers = machine.code.tolist(), machine.registers.tolist()
        self._pixels = [machine.pixels]
        return self

    def add(self, *outputs: Expression) -> int:
        """Return a new program with these outputs."""
        done, lines = dict(self._place), list[tuple[int, int, int, int]]()
        results = [self._emit(output, done, lines) for output in outputs]
        self._lines += [(_END, result, 0, 0) for result in reversed(results)]
        first = len(self._lines)
        self._lines += [*lines, (_END, 0, 0, 0)]
        return first

    def machine(self, edges: np.ndarray, nearest: NearestIndex) -> Machine:
        """Return the machine for all programs so far."""
        code, pixels = np.array(self._lines, _LINE), np.concatenate(self._pixels)
        return Machine(code, np.array(self._registers, float), pixels, edges, nearest)

    def _reserve(self, *values: float) -> int:
        self._registers += values
        return len(self._registers) - len(values)

    def _emit(self, formula: Expression, done: dict[Expression, int], lines: list) -> int:
        """Add the lines that are still missing for a formula, and return its register."""
        for part in formula.parts():
            if part in done:
                continue
            if part.op == "number":
                done[part] = self._reserve(part.value)
            elif isinstance(part.value, SlopeOf):
                done[part] = self._emit(part.value.leaf, done, lines) + " xy".index(part.value.axis)
            elif not part.args:  # its two slopes follow it
                done[part], (op, a) = self._reserve(0, 0, 0), self._look_up(part)
                lines.append((op, done[part], a, 0))
            elif (simpler := _simpler(part)) is not None:
                done[part] = self._emit(simpler, done, lines)
            else:
                done[part], op = self._reserve(0), _OPERATIONS.index(part.op)
                lines.append((op, done[part], done[part.args[0]], done[part.args[-1]]))
        return done[formula]

    def _look_up(self, leaf: Expression) -> tuple[int, int]:
        if leaf.value in DISTANCES:
            if leaf.value == "to_mtoc" and self._has_rays:
                return _TO_MTOC, 0
            return _TO_WALL, MEMBRANE_EDGES if leaf.value == "to_membrane" else NUCLEUS_EDGES
        if leaf not in self._frames:
            image, first = leaf.value, sum(map(len, self._pixels))
            frame = image.left, image.bottom, 1 / image.pitch, *image.values.shape, first
            self._frames[leaf] = self._reserve(*frame)
            self._pixels.append(np.pad(image.values, (0, 1), "edge").ravel())
        return _MAP, self._frames[leaf]


def _simpler(part: Expression) -> Expression | None:
    """The same in the machine's own operations, or without a power, which is slow."""
    a, b = part.args[0], part.args[-1]
    if part.op == "negative":
        return a * -1
    if part.op in (">", ">="):
        return apply(part.op.replace(">", "<"), b, a)
    if part.op != "**" or b.constant is None or abs(b.value) not in (0.5, 1, 1.5, 2, 3, 4):
        return None
    if b.value < 0:
        return ONE / apply("**", a, -b.value)
    return apply("sqrt", a) if b.value == 0.5 else a * apply("**", a, b.value - 1)


@inner_kernel
def output(machine: Machine, program: int, k: int) -> float:
    """Return one output of the program that was last run."""
    return machine.registers[machine.code[uint64(program - 1 - k)]["to"]]


@seldom_kernel
def run(machine: Machine, program: int, x: float, y: float, time: float, size: float) -> None:
    """Run a program for a place in µm, a time in s and a size."""
    r, at = machine.registers, uint64(program)
    r[_X], r[_Y], r[_T] = x + r[_MTOC_X], y + r[_MTOC_Y], time + r[_START]
    r[_SIZE] = min(max(size, r[_LEAST_SIZE]), r[_MOST_SIZE])
    while True:
        line, at = machine.code[at], at + uint64(1)
        op, to, a, b = int(np.int64(line["op"])), line["to"], r[line["a"]], r[line["b"]]
        if op == _END:
            return
        if op == _MULTIPLY:  # 0 · ∞ is 0, as the chain rule needs it for sqrt(max(0, x))
            r[to] = a * b if a * b == a * b else 0.0
        elif op == _ADD:
            r[to] = a + b
        elif op == _SUBTRACT:
            r[to] = a - b
        elif op == _DIVIDE:
            r[to] = a / b
        elif op == _SQRT:
            r[to] = math.sqrt(max(a, 0.0))
        elif op == _MAX:
            r[to] = max(a, b)
        elif op == _TO_MTOC:
            radius = math.sqrt(x * x + y * y)
            r[to], r[to + 1], r[to + 2] = radius, x / radius, y / radius
        elif op == _TO_WALL:
            r[to], r[to + 1], r[to + 2] = _to_wall(machine, int(np.int64(line["a"])), x, y)
        elif op == _MAP:
            r[to], r[to + 1], r[to + 2] = _brightness(machine, int(np.int64(line["a"])))
        else:
            r[to] = _function(op, a, b)


@inner_kernel
def _function(op: int, a: float, b: float) -> float:
    if op == _MIN:
        return min(a, b)
    if op == _LESS:
        return 1.0 * (a < b)
    if op == _AT_MOST:
        return 1.0 * (a <= b)
    if op in (_EQUAL, _UNEQUAL):
        return 1.0 * ((a == b) == (op == _EQUAL))
    if op == _ABS:
        return abs(a)
    if op == _EXP:
        return math.exp(a)
    if op == _LOG:
        return math.log(a)
    if op == _POWER:
        return a**b
    if op == _SIN:
        return math.sin(a)
    if op == _COS:
        return math.cos(a)
    return math.tanh(a) if op == _TANH else math.atan2(a, b)


@inner_kernel
def _to_wall(machine: Machine, edges: int, x: float, y: float) -> tuple[float, float, float]:
    """The distance and its slopes. A trial point may lie beyond the cell, and beyond the grid."""
    grid = machine.nearest
    x = min(max(grid.left, x), grid.left + (grid.columns - 1e-9) * grid.pitch)
    y = min(max(grid.bottom, y), grid.bottom + (grid.rows - 1e-9) * grid.pitch)
    edge, along, distance = nearest_edge(machine, grid, edges, x, y)  # type: ignore[arg-type]
    dx = x - machine.edges[edge, 0] - along * machine.edges[edge, 2]
    dy = y - machine.edges[edge, 1] - along * machine.edges[edge, 3]
    scale = 1 / max(distance, 1e-300)
    return max(distance - 2 * SKIN, 0.0), dx * scale, dy * scale


@inner_kernel
def _brightness(machine: Machine, frame: int) -> tuple[float, float, float]:
    """A `Raster`'s value and slopes. Its last row and column are stored twice."""
    r, pixels = machine.registers, machine.pixels
    per_pitch, rows, columns = r[frame + 2], r[frame + 3], r[frame + 4]
    across, up = (r[_X] - r[frame]) * per_pitch, (r[_Y] - r[frame + 1]) * per_pitch
    column, row = min(max(0.0, across), columns - 1), min(max(0.0, up), rows - 1)
    u, v, width = column - int(column), row - int(row), int(columns) + 1
    at = int(r[frame + 5]) + int(row) * width + int(column)
    a, c = pixels[uint64(at)], pixels[uint64(at + width)]
    below, above = pixels[uint64(at + 1)] - a, pixels[uint64(at + width + 1)] - c
    rise = c + u * above - a - u * below
    return (
        a + u * below + v * rise,
        (below + v * (above - below)) * per_pitch * (across >= 0),
        rise * per_pitch * (up >= 0),
    )


@kernel
def run_at_points(
    machine: Machine, program: int, points: np.ndarray, time: float, size: float, out: np.ndarray
) -> None:
    """Fill `out`, by output and point."""
    for k in range(len(points)):
        run(machine, program, points[k, 0], points[k, 1], time, size)
        for n in range(len(out)):
            out[n, k] = output(machine, program, n)
