"""A model's interactions as the plain arrays and programs that the kernels read."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model import Model
from ...model.formulas.expression import ONE, ZERO, Expression, Felt, apply
from ...model.formulas.extremes import extremes
from ...model.kinetics import GONE, kinetics_of
from ...model.motion import motion_of
from ...model.scheme.movement import Movement
from .._world import World, world_of
from ..fields.densities import GRID, grid_for, tap_table
from ..fields.equations import FieldEquations, equations_of, field_spacing, peak_of_one
from ..fields.triangles import NO_TRIANGLES, TriangleIndex
from ..formulas.derivatives import derivative, felt_gradient, felt_in
from ..formulas.machine import NO_PROGRAM, Assembler
from ..formulas.tables import between_kicks, drift_of
from .channels import COUNT_CLASSES, SIZE_CLASSES, Channel, channels_of, size_ends

_BUILDING = threading.Lock()
KINDS = ("count", "near", "field")
COUNT, NEAR, FIELD = range(3)
NONE = -1
MOTION_KEYS = ("diffusion", "at_membrane.reactivity", "at_nucleus.reactivity")

# `number` is that of a field. `held` is its place among what is held for the moves.
SENSE = np.dtype(
    [("kind", "i8"), ("number", "i8"), ("held", "i8"), ("is_for_fields", "?")], align=True
)
CONDUCT = np.dtype(
    [
        ("kick", "i8"),  # a program for the drift that kicks stand for, D, and `_grain`
        ("motion", "i8"),  # if anything is felt in the moves: one for their drift, D and both κ
        ("steering", "i8"),  # the same for two modes that count alike, wherever moves feel counts
        ("diffusion", "f8"),  # µm²/s and µm/s: bounds, which what is felt may exceed
        ("speed", "f8"),
        ("holds", "?"),  # whether its moves feel `near` or a field
        ("follows_counts", "?"),
        ("converts", "?"),  # whether a wall can change it
        ("has_reactivity", "?"),
    ],
    align=True,
)
CHANNEL = np.dtype(
    [
        *((name, "i8") for name in ("kind", "mode", "number", "formula", "of_counts", "partners")),
        ("into", "i8", 2),
        ("reach", "f8"),
        ("adds_sizes", "?"),
    ],
    align=True,
)


class Rules(NamedTuple):
    """What `World` lacks of an interacting model. A mask by mode ends with an entry for GONE."""

    senses: np.ndarray  # for each thing that is felt, in the order of the machine's registers
    grids: np.ndarray  # likewise
    counted: np.ndarray  # [sense, mode]: whether that mode is among those counted
    for_moves: np.ndarray  # [mode, sense]: what its kick needs, and all that any mode holds
    for_channels: np.ndarray  # [channel, sense]
    spread: np.ndarray  # the senses that an instant needs after the fields' step, and before it
    conduct: np.ndarray  # by mode
    channels: np.ndarray
    ceilings: np.ndarray  # [channel, class of size, class of count]
    partners: np.ndarray  # [cell list, mode]: whether that mode is listed
    reaches: np.ndarray  # by cell list, in µm
    taps: np.ndarray
    triangles: TriangleIndex
    least_log_size: float
    classes_per_log: float
    max_size: float  # eq. 2's; infinite with a kernel
    width: float  # µm, of the cell; and its height, and its lower left corner from the MTOC
    height: float
    left: float
    bottom: float
    takes_fixed_steps: bool


class Rulebook:
    """A model's `world` and `rules`, and what Python needs to know of them."""

    def __init__(self, model: Model, start_time: float, until: float) -> None:
        self.kinetics = kinetics = kinetics_of(model)
        self.felt, self._model = kinetics.interactions.felt, model
        self.extent = kinetics.extent._replace(last_time=max(until, model.run.times[-1]))
        world = world_of(model, start_time, until)
        assert world.formulas is not None
        terrain, self._courses = world.formulas.terrain, world.formulas.courses
        self._assembler = Assembler(model.cell, start_time, self.extent.sizes, self.felt)
        self._assembler.after(terrain.machine)
        self.channels = channels_of(model, self.extent)
        self.equations: FieldEquations | None = None
        if kinetics.interactions.fields:
            self.equations = equations_of(kinetics, field_spacing(model))
        self.rules = self._rules()
        machine = self._assembler.machine(terrain.machine.edges, terrain.machine.nearest)
        formulas = world.formulas._replace(terrain=terrain._replace(machine=machine))
        self.world: World = world._replace(formulas=formulas)

    @property
    def has_instants(self) -> bool:
        """Whether anything is felt that depends on the place, so that the run takes steps."""
        return bool(self.equations) or any(felt.kind != "count" for felt in self.felt)

    def _rules(self) -> Rules:
        model, modes = self._model, range(len(self.kinetics.modes))
        conduct = np.zeros(len(modes) + 1, CONDUCT)
        for_kicks, in_moves = zip(*(self._describe(m, conduct[m]) for m in modes), strict=True)
        held = [f for f in self.felt if f.kind != "count" and any(f in own for own in in_moves)]
        counted = np.zeros((len(self.felt), len(modes) + 1), bool)
        for row, felt in zip(counted, self.felt, strict=True):
            row[:-1] = felt.kind != "field" and self.kinetics.interactions.modes_of(felt)
        steers = [f.kind == "count" and any(f in own for own in in_moves) for f in self.felt]
        conduct["steering"] = [hash(own.tobytes()) for own in counted[np.flatnonzero(steers)].T]
        for_moves = [own | {*held} for own in for_kicks]
        for_channels = [{*one.formula.felt} for one in self.channels]
        sources = self.equations.readings if self.equations else ()
        spread = [set[Felt]().union(*for_channels, *more) for more in (for_moves, [sources])]
        lists = [*dict.fromkeys((one.partners, one.reach) for one in self.channels if one.partners)]
        low, high = np.log(size_ends(self.extent)[[0, -1]]).tolist()
        corners = np.reshape(model.cell.cytosol.bounds, (2, 2)) - model.cell.mtoc
        (left, bottom), (right, top) = corners.tolist()
        return Rules(
            np.array([self._sense(felt, held) for felt in self.felt], SENSE),
            self._grids(),
            counted,
            self._masks(for_moves),
            self._masks(for_channels),
            self._masks(spread),
            conduct,
            np.array([self._channel(one, lists) for one in self.channels], CHANNEL),
            np.reshape([one.ceiling for one in self.channels], (-1, SIZE_CLASSES, COUNT_CLASSES)),
            np.array([np.isin([*modes, GONE], own) for own, _ in lists], bool).reshape(
                -1, len(conduct)
            ),
            np.array([reach for _, reach in lists], float),
            tap_table(),
            self.equations.mesh.index if self.equations else NO_TRIANGLES,
            low,
            SIZE_CLASSES / (high - low),
            model.fusion.max_size if model.fusion.kernel is None else math.inf,
            right - left,
            top - bottom,
            left,
            bottom,
            model.run.engine == "fixed-step",
        )

    def _masks(self, sets: Sequence[set[Felt]]) -> np.ndarray:
        rows = [[felt in own and felt.kind != "count" for felt in self.felt] for own in sets]
        return np.array(rows, bool).reshape(len(rows), len(self.felt))

    def _describe(self, mode: int, conduct: np.void) -> tuple[set[Felt], set[Felt]]:
        """Fill in a mode's conduct, and return what its kicks feel, and what its moves do."""
        whole, add = motion_of(self._model), self._assembler.add
        own, motion = whole.modes[mode], between_kicks(whole)
        kick = felt_gradient(own.landscape + own.diffusion) if own.diffuses else (ZERO, ZERO)
        conduct["kick"] = (
            NO_PROGRAM if kick == (ZERO, ZERO) else add(*kick, own.diffusion, self._grain(own))
        )
        outputs = *drift_of(motion, mode), own.diffusion, *(k or ZERO for k in own.reactivity)
        in_moves = felt_in(*outputs, *own.where)
        if not (own.diffuses or own.drifts):
            in_moves = set()
        conduct["motion"] = add(*outputs) if in_moves else NO_PROGRAM
        conduct["holds"] = any(felt.kind != "count" for felt in in_moves)
        conduct["follows_counts"] = any(felt.kind == "count" for felt in in_moves)
        conduct["converts"] = (motion.rule[mode] >= GONE).any()
        conduct["has_reactivity"] = own.reactivity != (None, None)
        conduct["diffusion"] = self._most(own.diffusion)
        speed = self._most(own.speed) + math.hypot(*map(self._most, own.flow))
        conduct["speed"] = max(speed, 1.5 * self._courses[mode]["speed"] * (own.landscape != ZERO))
        return felt_in(*kick, own.diffusion) if kick != (ZERO, ZERO) else set(), in_moves

    def _grain(self, own: Movement) -> Expression:
        """About what one other vesicle can add to a landscape, in µm²/s."""
        height, found = own.landscape + own.diffusion, ZERO
        for felt in sorted(height.felt):
            found += apply("abs", derivative(height, felt)) * peak_of_one(self.kinetics, felt)
        return found

    def _most(self, formula: Expression) -> float:
        """A formula's greatest magnitude. If it is felt, the run may find a greater one."""
        if formula.felt:
            return self.kinetics.typical_peak(formula)
        found = extremes(formula, self.extent)
        return max(found.upper, -found.lower)

    def _sense(self, felt: Felt, held: list[Felt]) -> tuple:
        fields = [law.felt for law in self.kinetics.interactions.fields]
        return (
            KINDS.index(felt.kind),
            fields.index(felt) if felt in fields else NONE,
            held.index(felt) if felt in held else NONE,
            bool(self.equations and felt in self.equations.readings),
        )

    def _grids(self) -> np.ndarray:
        grids = np.zeros(len(self.felt), GRID)
        for k, felt in enumerate(self.felt):
            if felt.kind == "near":
                grids[k] = grid_for(self._model.cell, felt.width, grids["nodes"].sum())
        return grids

    def _channel(self, one: Channel, lists: list) -> tuple:
        of_counts = NO_PROGRAM if one.of_counts == ONE else self._assembler.add(one.of_counts)
        partners = lists.index((one.partners, one.reach)) if one.partners else NONE
        programs = self._assembler.add(one.formula), of_counts
        return (
            *(one.kind, one.mode, one.number, *programs, partners),
            *(one.into, one.reach, one.adds_sizes),
        )


def rulebook_of(model: Model, start_time: float = 0.0, until: float = 0.0) -> Rulebook:
    """Return a model's rulebook from `start_time` to its last time, or `until` if that is later."""
    with _BUILDING:
        return _rulebook(model, start_time, until)


_rulebook = lru_cache(maxsize=4)(Rulebook)
