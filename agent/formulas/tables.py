"""All that the kernels need to know of a model's formulas."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel
from ...base.errors import InputError
from ...model.formulas.bounds import bounds
from ...model.formulas.expression import OF_PLACE, ONE, ZERO, Expression, apply, number
from ...model.formulas.extremes import Extent
from ...model.kinetics import GONE, Kinetics
from ...model.motion import MotionField
from ...model.scheme.movement import Movement
from ..walls.index import WallIndex
from ..walls.nearest import NearestIndex
from .boxes import FINE, Hull, cover_of, squares_between
from .ceilings import (
    DEVIATIONS,
    best_levels,
    ceiling,
    level_regions,
    peak_of_profile,
    rate_paces,
    size_classes,
)
from .derivatives import felt_gradient, gradient
from .machine import NO_PROGRAM, Assembler, Machine
from .patches import patch_marks, shortest_patch
from .scales import HOP, Survey, scales_of
from .windows import step_paces, windows

# How a mode moves: by the exact kernels, with numbers of its own or ones that its size and what it
# feels set; or in steps, without diffusion or with it.
PLAIN, BY_SIZE, FLOWS, WANDERS = range(4)
NO_SHEET = -1
_USUAL_REACH = 0.25  # µm, among walls
_MOST_WINDOWS, _MOST_ENTRIES, _MOMENTS = 512, 4_000_000, 7

COURSE = np.dtype(
    [
        ("kind", "i8"),
        ("drift", "i8"),  # a program for the drift's two parts, with ∇h and ∇D in them, and D
        ("hopping", "i8"),  # one for the drift without those, D, h, and ∇h
        ("at_wall", "i8", 2),  # by wall, one for `where`, the reactivity and D
        ("rule", "i8", 2),
        ("reactivity", "f8", 2),  # µm/s: about its greatest
        ("patch_length", "f8", 2),  # µm: the shortest stretch on which the rule holds
        ("to_patch", "i8", 2),  # fine sheets of the µm to where it may hold
        ("to_rough", "i8"),  # one of the µm to where D or h jumps
        ("reach", "i8"),  # a coarse sheet of `Scales.reach`. The next has `Scales.longest`
        ("level", "i8"),  # one of the level of the rates' bounds. The next has the µm it holds for
        ("hop", "f8"),  # µm
        ("diffusion", "f8"),  # µm²/s and µm/s: about the greatest of each
        ("speed", "f8"),
        ("pace", "f8"),  # about the steps in a second, for forecasts
        ("share", "f8"),  # the chance of this direction, among `directions` from the first on
        ("directions", "i8"),
        ("diffusion_varies", "?"),  # from place to place
    ],
    align=True,
)


class Terrain(NamedTuple):
    """What steps need: the programs, and sheets of numbers by square of a coarse or fine grid."""

    machine: Machine
    left: float
    bottom: float
    per_pitch: float
    columns: int
    coarse: np.ndarray
    fine: np.ndarray
    watch: np.ndarray  # as in `Roster`


class Formulas(NamedTuple):
    """The part of a `World` that plain models lack.

    A row of its rates stands for a window of time, a class of size and a level, in that order.
    """

    terrain: Terrain
    courses: np.ndarray  # by mode
    longest: np.ndarray  # [window, mode]: the s of a step; infinite if the motion does not change
    rates: np.ndarray  # by jump: the program for its formula
    ceilings: np.ndarray  # [row, jump]: a bound on that
    spreads: np.ndarray  # [mode, class]: bounds on D and on the speed
    least_log_size: float
    classes_per_log: float
    levels: int
    size_matters: bool


@inner_kernel
def coarse_at(terrain: Terrain, sheet: int, x: float, y: float) -> float:
    """Return a coarse sheet's number at a point."""
    row = int((y - terrain.bottom) * terrain.per_pitch)
    column = int((x - terrain.left) * terrain.per_pitch)
    return np.float64(terrain.coarse[uint64(sheet), uint64(row * terrain.columns + column)])


@inner_kernel
def fine_at(terrain: Terrain, sheet: int, x: float, y: float) -> float:
    """Return a fine sheet's distance at a point, in µm; or infinity for `NO_SHEET`."""
    if sheet == NO_SHEET:
        return math.inf
    row = int((y - terrain.bottom) * terrain.per_pitch * FINE)
    column = int((x - terrain.left) * terrain.per_pitch * FINE)
    return np.float64(terrain.fine[uint64(sheet), uint64(row * terrain.columns * FINE + column)])


def kind_of(movement: Movement, sizes: tuple[float, float]) -> int:
    """Return how a mode is moved."""
    if movement.is_plain:
        return PLAIN
    by_size = all(own.names - own.felt <= {"size"} for own in (movement.speed, movement.diffusion))
    by_size &= movement._replace(speed=ONE, diffusion=ONE).is_plain
    # At a size without diffusion the exact kernels would stall a vesicle that should be reflected.
    if by_size and (not movement.diffuses or bounds(movement.diffusion, {"size": sizes})[0] > 0):
        return BY_SIZE
    return WANDERS if movement.diffuses else FLOWS if movement.drifts else PLAIN


def drift_of(motion: MotionField, mode: int) -> tuple[Expression, Expression]:
    """Return a mode's drift in µm/s. If it diffuses, the slopes of what it feels are left out."""
    own, (u, v) = motion.modes[mode], motion.velocity(mode)
    slope = gradient(own.landscape + own.diffusion)  # the flux −D∇n needs the drift ∇D
    pull = (ZERO, ZERO) if own.diffuses else felt_gradient(own.landscape)
    return u + slope[0] + pull[0], v + slope[1] + pull[1]


def between_kicks(motion: MotionField) -> MotionField:
    """Drop the landscapes that diffusing vesicles only feel, since kicks stand for those."""
    modes = (
        own._replace(landscape=ZERO) if own.diffuses and not own.landscape.names & OF_PLACE else own
        for own in motion.modes
    )
    return motion._replace(modes=tuple(modes))


def _uptake(own: Movement, wall: int) -> Expression:
    """A wall's reactivity in µm/s, which is infinite if it takes a vesicle at first contact."""
    return (own.diffuses and own.reactivity[wall]) or number(math.inf)


def _typical(kinetics: Kinetics, own: Movement) -> Movement:
    """A movement with the strongest stand-in for each formula in which something is felt."""

    def strongest(formula: Expression) -> Expression:
        tried = kinetics.interactions.stand_ins(formula)
        return max(tried, key=kinetics.typical_peak) if tried[1:] else tried[0]

    return own._replace(
        diffusion=strongest(own.diffusion),
        speed=strongest(own.speed),
        landscape=strongest(own.landscape),
        flow=(strongest(own.flow[0]), strongest(own.flow[1])),
        where=tuple(map(strongest, own.where)),
        reactivity=tuple(one and strongest(one) for one in own.reactivity),
    )


class Tabulation:
    """Builds a model's `Formulas` for the times from 0 to the extent's last.

    A transition whose rate is felt gets the bound 0 here, and is left to interacting/chances.py.

    `cuts` are the ends of its windows, and `rates` its bounds in 1/s by row and jump.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        motion: MotionField,
        extent: Extent,
        walls: WallIndex,
        nearest: NearestIndex,
        start_time: float,
    ) -> None:
        self._kinetics, self._motion, self._extent = kinetics, motion, extent
        self._walls, self._nearest, self._cover = walls, nearest, cover_of(extent.cell)
        felt = kinetics.interactions.felt
        self._assembler = Assembler(extent.cell, start_time, extent.sizes, felt)
        self._typical = motion._replace(modes=tuple(_typical(kinetics, m) for m in motion.modes))
        self._own_jumps = [jump for jump in kinetics.jumps if not jump.formula.felt]
        self._coarse, self._fine = list[np.ndarray](), list[np.ndarray]()
        self._sizes, modes = size_classes(kinetics, extent), range(len(kinetics.modes))
        self._exits = [[j for j in self._own_jumps if j.source == mode] for mode in modes]
        self._regions = [level_regions(jumps, extent) for jumps in self._exits]
        self._levels = max(len(rates) for _, rates in self._regions)
        self._cut_time(start_time)
        self._spreads = np.array([self._spread(mode) for mode in modes])
        self._courses = np.zeros(len(modes), COURSE)
        for mode in modes:
            self._describe(mode, self._courses[mode])
        self._bound_rates()

    def formulas(self) -> Formulas:
        """Return the tables."""
        cover, jumps, classes = self._cover, self._kinetics.jumps, self._sizes.shape[1]
        rates = [NO_PROGRAM if j.formula == ONE else self._assembler.add(j.formula) for j in jumps]
        machine = self._assembler.machine(self._walls.edges, self._nearest)
        left, bottom = (cover.origin - self._extent.cell.mtoc).tolist()
        coarse, fine = (
            np.array(
                [sheet.ravel().clip(max=1e30) for sheet in sheets] or [np.zeros(1)], np.float32
            )
            for sheets in (self._coarse, self._fine)
        )
        low, high = np.log(self._extent.sizes).tolist()
        return Formulas(
            Terrain(
                machine, left, bottom, 1 / cover.pitch, cover.shape[1], coarse, fine, np.zeros(2)
            ),
            self._courses,
            self._longest,
            np.array(rates, np.int64),
            self._ceilings,
            self._spreads,
            low,
            classes / max(high - low, 1e-9),
            self._levels,
            "size" in self._kinetics.variables,
        )

    def _terms(self, mode: int) -> list[Expression]:
        """The formulas of a mode's motion, h first. An image's directions are smoothed already."""
        own = self._typical.modes[mode]
        along = self._kinetics.filament_formulas.get(own.along or "", ())
        return [own.landscape, own.diffusion, own.speed, *own.flow, *along]

    def _cut_time(self, start_time: float) -> None:
        kinetics, extent = self._kinetics, self._extent
        watched = [{*self._terms(k), *own.formulas} for k, own in enumerate(self._typical.modes)]
        paces = {one: [*step_paces(one, extent)] for one in set().union(*watched)}
        end = max(extent.last_time, start_time + 1e-9)
        cuts = np.unique(np.append(kinetics.epoch_starts, end).clip(start_time, end))
        entries = self._sizes.shape[1] * self._levels * (len(kinetics.jumps) + 1)
        every = [*rate_paces(self._own_jumps, extent), *(p for own in paces.values() for p in own)]
        self.cuts = cuts = windows(cuts, every, min(_MOST_WINDOWS, _MOST_ENTRIES // entries))
        # A window that only touches a jump in time is not troubled by it.
        starts, ends = cuts[:-1] + 1e-9 * np.diff(cuts), cuts[1:] - 1e-9 * np.diff(cuts)
        self._longest = np.full((len(starts), len(watched)), math.inf)
        for mode, own in enumerate(watched):
            for pace in (pace for one in own for pace in paces[one]):
                with np.errstate(divide="ignore"):
                    self._longest[:, mode] = self._longest[:, mode].clip(max=1 / pace(starts, ends))

    def _moments(self, formulas: list[Expression]) -> list[tuple[float, float]]:
        """Some times and sizes that stand for all, with those at which a formula is greatest."""
        middles, chosen = (self.cuts[:-1] + self.cuts[1:]) / 2, {0}
        for formula in (one for one in formulas if "t" in one.names):
            hull = Hull(formula, self._cover.boxes)
            chosen |= {*np.linspace(0, len(middles) - 1, _MOMENTS).astype(int).tolist()}
            low, high = hull.bounds((middles, middles), self._extent.usual_sizes)
            chosen |= {int(low.argmin()), int(high.argmax())}
        has_size = any("size" in one.names for one in formulas)
        sizes = self._extent.usual_sizes[: 1 + has_size]
        return [(float(middles[k]), size) for k in sorted(chosen) for size in sizes]

    def _spread(self, mode: int) -> np.ndarray:
        """Bounds on D and the speed by class of size, if the mode's rates have levels."""
        own, times = self._motion.modes[mode], (self.cuts[0], self.cuts[-1])
        if len(self._regions[mode][1]) == 1:
            return np.zeros((self._sizes.shape[1], 2))
        if any(formula.felt for formula in own.formulas):
            return np.full((self._sizes.shape[1], 2), math.inf)
        parts = own.diffusion, own.speed, *own.flow, *gradient(own.landscape + own.diffusion)
        most = [Hull(one, self._cover.boxes).magnitude(times, self._sizes).ravel() for one in parts]
        return np.column_stack([most[0], most[1] + np.hypot(*most[2:4]) + np.hypot(*most[4:])])

    def _describe(self, mode: int, course: np.void) -> None:
        kinetics, own, add = self._kinetics, self._motion.modes[mode], self._assembler.add
        course["kind"], course["rule"] = kind_of(own, self._extent.sizes), self._motion.rule[mode]
        course["share"] = kinetics.direction_share[mode]
        course["directions"] = len(kinetics.directions_of(mode))
        course["diffusion"], course["speed"] = kinetics.diffusion[mode], abs(kinetics.speed[mode])
        course["to_rough"] = course["to_patch"] = course["level"] = NO_SHEET
        course["at_wall"] = [add(own.where[k], _uptake(own, k), own.diffusion) for k in range(2)]
        if course["kind"] == BY_SIZE:
            course["drift"] = add(own.speed, own.diffusion)
        elif course["kind"] != PLAIN:
            course["drift"] = add(*drift_of(self._motion, mode), own.diffusion)
            course["diffusion_varies"] = bool(own.diffusion.names & OF_PLACE)
            for wall in range(2):
                self._describe_wall(mode, wall, course)
            self._describe_steps(mode, course)
        regions, rates = self._regions[mode]
        if len(rates) > 1:
            usual = np.searchsorted(self._sizes[1], math.sqrt(math.prod(self._extent.usual_sizes)))
            spread = self._spreads[mode, min(usual, self._sizes.shape[1] - 1)]
            margin = DEVIATIONS * course["hop"] * (course["to_rough"] != NO_SHEET)
            course["level"] = len(self._coarse)
            self._coarse += best_levels(regions, rates, self._extent, spread, margin)

    def _describe_wall(self, mode: int, wall: int, course: np.void) -> None:
        own = self._motion.modes[mode]
        course["reactivity"][wall] = self._kinetics.typical_peak(_uptake(own, wall))
        holds, usually = (
            apply("!=", one.where[wall], 0) * apply(">", _uptake(one, wall), 0)
            for one in (own, self._typical.modes[mode])
        )
        lengths = [math.inf]
        if usually.names & OF_PLACE:
            moments = self._moments([usually])
            lengths = [shortest_patch(usually, wall, moment, self._extent) for moment in moments]
        course["patch_length"][wall] = max(min(lengths), 1e-3)
        if own.diffuses and course["rule"][wall] >= GONE:
            course["to_patch"][wall] = self._add_gaps(patch_marks(holds, wall, self._extent))

    def _describe_steps(self, mode: int, course: np.void) -> None:
        own, terms, extent = self._typical.modes[mode], self._terms(mode), self._extent
        probe, slope = Assembler(extent.cell, 0.0, extent.sizes), gradient(own.landscape)
        fields = own.diffusion, *gradient(own.diffusion), own.landscape, *slope
        program = probe.add(*drift_of(self._typical, mode), *fields, *terms)
        machine = probe.machine(self._walls.edges, self._nearest)
        survey = Survey(self._walls, machine, program, terms, self._motion.modes[mode].diffuses)
        scales, own = scales_of(survey, self._moments(terms), extent), self._motion.modes[mode]
        course["reach"], course["hop"] = len(self._coarse), scales.hop
        self._coarse += scales.reach, scales.longest
        if scales.rough.any():
            if not own.diffuses:
                raise InputError(
                    f"states.{self._kinetics.entry_of_mode[mode]}: a landscape that jumps and a "
                    "state without diffusion do not go together; smooth the jump, as with tanh"
                )
            velocity, slope = self._motion.velocity(mode), gradient(own.landscape)
            course["hopping"] = self._assembler.add(*velocity, own.diffusion, own.landscape, *slope)
            course["to_rough"] = self._add_gaps(scales.rough)
            layer = course["diffusion"] / max(course["speed"], 1e-300)
            shortest = min(layer / 5, course["patch_length"].min() / 30)
            course["hop"] = min(scales.hop, max(shortest, HOP / 4))
        if own.landscape != ZERO:
            course["speed"] = scales.steepest
        reach = scales.reach.flat[self._cover.numbers].clip(max=_USUAL_REACH)
        course["pace"] = np.mean(2 * course["diffusion"] / reach**2 + course["speed"] / reach)
        if scales.rough.any():
            near = squares_between(scales.rough) * self._cover.pitch / FINE < 5 * course["hop"]
            course["pace"] += near.mean() * 2 * course["diffusion"] / course["hop"] ** 2

    def _add_gaps(self, marks: np.ndarray) -> int:
        self._fine.append(squares_between(marks) * self._cover.pitch / FINE)
        return len(self._fine) - 1

    def _bound_rates(self) -> None:
        kinetics, cuts = self._kinetics, self.cuts
        epoch = np.searchsorted(kinetics.epoch_starts, cuts[:-1], side="right") - 1
        shape = len(epoch), self._sizes.shape[1], self._levels, len(kinetics.jumps)
        ceilings, scheduled = np.zeros(shape), np.zeros((len(epoch), 1, 1, shape[-1]))
        for k, jump in enumerate(kinetics.jumps):
            if jump.formula.felt:
                continue
            own = ceiling(jump, self._regions[jump.source][0], cuts, self._sizes, self._extent)
            ceilings[..., k] = own.take(range(self._levels), axis=2, mode="clip")
            scheduled[:, 0, 0, k] = jump.rates[epoch] * peak_of_profile(jump)
        rows = math.prod(shape[:-1]), shape[-1]
        self._ceilings, self.rates = ceilings.reshape(rows), (ceilings * scheduled).reshape(rows)
