"""What a mesh must follow of a scheme's formulas: jumps, narrow peaks and steps, and patches."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ...geometry.cell import is_axon
from ...geometry.sectors import sectors_of
from ..kinetics import GONE, WALL_OF_PART, Kinetics
from .expression import OF_PLACE, Expression
from .level_lines import (
    Slope,
    Trace,
    crossings,
    gradient_of,
    is_not_0,
    jump_levels,
    slopes_in,
    trace,
    values,
)

THINNEST = 1e-4  # µm
_SLIGHT = 0.03  # of a formula: a peak or a step that changes it by less needs no edge
_MOST_LINES, _MOST_CROSSINGS = 48, 16.0  # the latter of one ray, on average
_PER_LAYER, _MOST_BEADS = 4.0, 200  # an element beside a line, over its first layer; and how many
_MOST_EPOCHS = 8
_PROBES = 32  # points of a line, or rays, at which something is tried
_MOST_ENDS = 64  # of patches on one wall. If there are more, faces take their shares of them
# Of a patch's length, the faces at its ends. Where it absorbs at first contact, the flux is
# singular there, and the error of first order.
_AT_AN_END, _AT_A_SINGULAR_END = 1 / 4, 1 / 64


class Line(NamedTuple):
    """A line that matters, and the thickness in µm of the first layer beside it.

    Chords that follow a line at a slant to the rays make poor elements. So one that `is_oblique`
    gets small square elements all along it, and edges only if it is a jump or too thin for those.
    """

    level: Expression
    trace: Trace
    first: float
    crossings: float  # by one ray, on average
    beads: tuple[np.ndarray, float]  # points along it, and the size in µm of the elements there
    has_edges: bool

    @property
    def is_oblique(self) -> bool:
        """Whether it knows of x or y, and so may be small or run along the rays."""
        return bool(self.level.names & {"x", "y"})


class WallMarks(NamedTuple):
    """Points of the walls as x + iy, the wall's direction at each, and the faces' length there."""

    points: np.ndarray
    tangent: np.ndarray
    length: np.ndarray


class Features:
    """Those of one scheme in its cell, for a mesh whose rings are `spacing` µm apart.

    A formula is looked at in the middle of each epoch, and for a middling size. So a feature that
    moves is not followed. Elements still have their shares of it, and refining finds its error.
    """

    def __init__(self, kinetics: Kinetics, spacing: float) -> None:
        self._kinetics, self._spacing, self._cell = kinetics, spacing, kinetics.extent.cell

    def _frozen(self, formulas: Iterable[object]) -> list[Expression]:
        """The formulas of the place among these, without the time and the size."""
        extent, starts = self._kinetics.extent, self._kinetics.epoch_starts
        ends = np.append(starts[1:], max(extent.last_time, starts[-1] + 1))
        times = ((starts + ends) / 2)[:: 1 + len(starts) // _MOST_EPOCHS].tolist()
        size = math.sqrt(math.prod(extent.usual_sizes))
        of_place = [f for f in formulas if isinstance(f, Expression) and f.names & OF_PLACE]
        of_place = [own for f in of_place for own in self._kinetics.interactions.stand_ins(f)]
        found = dict.fromkeys(f.given(t=time, size=size) for f in of_place for time in times)
        return [formula for formula in found if formula.names]

    @cached_property
    def _in_cytosol(self) -> list[Expression]:
        kinetics = self._kinetics
        jumps = (*kinetics.jumps, *kinetics.sources)
        found = [kinetics.start_profile, *(f for one in jumps for f in (one.formula, one.profile))]
        for own in kinetics.movements:
            found += [own.diffusion, own.speed, own.landscape, *own.flow]
        return self._frozen([*found, *kinetics.interactions.formulas])

    @cached_property
    def jumps(self) -> list[Expression]:
        """The levels of all jumps, and those where a speed turns back and vesicles may gather."""
        kinetics = self._kinetics
        directions = self._frozen(f for own in kinetics.filament_formulas.values() for f in own)
        found = [level for f in (*self._in_cytosol, *directions) for level in jump_levels(f)]
        found += self._frozen(own.speed for own in kinetics.movements if not own.diffuses)
        return list(dict.fromkeys(found))

    @cached_property
    def lines(self) -> list[Line]:
        """Jumps come first. A line that the rays cross too often is left to refining."""
        kept: list[Line] = []
        for level, own, first in (*self._at_jumps(), *self._at_slopes()):
            if len(kept) < _MOST_LINES and not any(self._lies_on(own, first, one) for one in kept):
                count = len(crossings(self._cell, level, *self._rays)[0]) / _PROBES
                if count + sum(one.crossings for one in kept) <= _MOST_CROSSINGS:
                    kept.append(self._line(level, own, max(first, THINNEST), count))
        return kept

    def _line(self, level: Expression, own: Trace, first: float, count: float) -> Line:
        reach = 1j * own.normal * np.minimum(own.radius / 3, self._spacing / 2)
        points = (own.points + np.linspace(-1, 1, 17)[:, None] * reach).ravel()
        size = min(_PER_LAYER * first, max(float(np.median(own.radius)), first))
        while len(beads := np.unique((points / size).round(), return_index=True)[1]) > _MOST_BEADS:
            size *= 1.5
        is_slanted = level.names & ({"y"} if is_axon(self._cell) else {"x", "y"})
        has_edges = level in self.jumps or not is_slanted or size > 2 * _PER_LAYER * first
        return Line(level, own, first, count, (points[beads], size), has_edges)

    def is_broken(self, formula: Expression) -> bool:
        """Tell whether a formula takes different values on the two sides of a comparison."""
        for frozen in self._frozen([formula]):
            for level in jump_levels(frozen):
                own = trace(self._cell, level, self._spacing)
                across = own.points + THINNEST * np.c_[[-3, -1, 1, 3]] * own.normal
                before, over, after = np.abs(np.diff(values(self._cell, frozen, across), axis=0))
                if (over > 10 * (before + after) + 1e-12).any():
                    return True
        return False

    def _at_jumps(self) -> Iterator[tuple[Expression, Trace, float]]:
        traces = {level: trace(self._cell, level, self._spacing) for level in self.jumps}
        found = {level: own for level, own in traces.items() if len(own.points)}
        for level, own in [*found.items()][:_MOST_LINES]:
            some = own.only(slice(None, None, 1 + len(own.points) // _PROBES))
            beside = (some.points + 10 * THINNEST * np.c_[[1, -1]] * some.normal).ravel()
            gap = self._gap(some, [*found][:_MOST_LINES])
            yield level, own, min(self.shortest_length(beside) / 3, gap / 4)

    def _gap(self, own: Trace, levels: list[Expression]) -> float:
        """The usual distance in µm from a line to the next one, or to a wall."""
        points, reach = own.points, self._spacing * own.normal
        gap = shapely.distance(
            self._cell.cytosol.boundary, shapely.points(points.real, points.imag)
        )
        for level in levels:
            probe, found, _ = crossings(self._cell, level, points - reach, points + reach)
            distance = np.abs(found - points[probe])
            np.minimum.at(gap, probe, np.where(distance > THINNEST, distance, np.inf))
        return float(np.median(gap))

    def _at_slopes(self) -> Iterator[tuple[Expression, Trace, float]]:
        """The flanks of peaks and steps that are narrower than a ring, and change their formula."""
        for formula in self._in_cytosol:
            for slope in slopes_in(formula, self._kinetics.extent):
                own = trace(self._cell, slope.level, self._spacing)
                own = own.only(np.abs(own.gradient) > 1 / self._spacing)
                if len(own.points) and (matters := self._matters(formula, slope, own)).any():
                    own = own.only(matters)
                    width = 1 / float(np.median(np.abs(own.gradient)))
                    length = min(self.shortest_length(own.points), width)
                    yield slope.level, own, math.sqrt(length * width) / 3

    def _matters(self, formula: Expression, slope: Slope, own: Trace) -> np.ndarray:
        sides = [values(self._cell, slope.held_at(k, formula), own.points) for k in (-0.25, 0.25)]
        if formula in self._frozen(one.landscape for one in self._kinetics.movements):
            scale = self._kinetics.diffusion.min(initial=np.inf, where=self._kinetics.diffusion > 0)
            return np.ptp(sides, axis=0) > _SLIGHT / 2 * np.nan_to_num(scale, posinf=0)
        scale = np.abs(sides).max(axis=0).clip(1e-3 * self._kinetics.typical_peak(formula))
        return np.ptp(sides, axis=0) > _SLIGHT / 2 * scale

    def _lies_on(self, own: Trace, first: float, line: Line) -> bool:
        """Whether a line's layers already serve some other points."""
        slope = np.abs(gradient_of(self._cell, line.level, own.points))
        is_near = np.abs(values(self._cell, line.level, own.points)) < slope * line.first / 2
        return line.first < 2 * first and bool(is_near.all())

    @cached_property
    def _rays(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of some rays, which reach as far as the cell does."""
        shares, mtoc = (np.arange(_PROBES) + 0.5) / _PROBES, complex(*self._cell.mtoc)
        if is_axon(self._cell):
            length, width = self._cell.membrane.max(axis=0)
            return 1j * width * shares, length + 1j * width * shares
        outline = self._cell.membrane @ (1, 1j)
        return np.full(_PROBES, mtoc), outline[(shares * len(outline)).astype(int)]

    def shortest_length(self, points: np.ndarray) -> float:
        """Return about the least of v/k, √(D/k) and D/v at some points, in µm."""
        kinetics = self._kinetics
        lengths = [kinetics.run_length, kinetics.wall_layer or math.inf, kinetics.drift_layer]
        return min(*lengths, *self.diffusive_lengths(points))

    def diffusive_lengths(self, points: np.ndarray) -> tuple[float, float]:
        """Return √(D/k) and D/v as they are at these points, with a landscape's slope in v."""
        kinetics, free, held = self._kinetics, [math.inf], [math.inf]
        modes = zip(kinetics.movements, kinetics.fastest_exits, kinetics.speed, strict=True)
        for own, exits, speed in modes:
            heights, local = self._frozen([own.landscape])[:1], self._frozen([own.diffusion])[:1]
            if own.diffuses and (heights or local):
                peak = kinetics.typical_peak(own.diffusion)
                diffusion = (
                    values(self._cell, local[0], points) if local else peak + 0 * points.real
                )
                slope = sum(np.abs(gradient_of(self._cell, one, points)) for one in heights)
                pull = abs(speed) + np.nan_to_num(slope) + 1e-12
                if (moves := diffusion > 0).any():
                    free.append(math.sqrt(np.quantile(diffusion[moves], 0.1) / (exits + 1e-12)))
                    held.append(float(np.quantile((diffusion / pull)[moves], 0.1)))
        return min(free), min(held)

    @cached_property
    def at_walls(self) -> tuple[float, float]:
        """The `diffusive_lengths` just inside the walls."""
        start, end = (ends @ (1, 1j) for ends in self._cell.walls[:2])
        inward = 30j * THINNEST * (end - start) / np.abs(end - start)
        return self.diffusive_lengths(
            (start + np.c_[[0.2, 0.5, 0.8]] * (end - start) + inward).ravel()
        )

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """About where two jumps cross, and the first layers' thickness there."""
        lines = [one for one in self.lines if one.level in self.jumps]
        found = [(np.empty(0, complex), np.empty(0))]
        for k, one in enumerate(lines):
            reach = 1j * one.trace.normal * np.minimum(one.trace.radius / 2, self._spacing)
            for other in (own for own in lines[:k] if own.is_oblique or one.is_oblique):
                ends = one.trace.points - reach, one.trace.points + reach
                points = crossings(self._cell, other.level, *ends)[1]
                found.append((points, np.full(len(points), min(one.first, other.first))))
        points, first = map(np.concatenate, zip(*found, strict=True))
        return points, first

    @cached_property
    def wall_levels(self) -> dict[tuple[Expression, int], float]:
        """By level and wall, the share of a patch's length that the faces at its ends may have."""
        kinetics, found = self._kinetics, dict[tuple[Expression, int], float]()
        for own, rules in zip(kinetics.movements, kinetics.rule, strict=True):
            for wall, (where, kappa) in enumerate(zip(own.where, own.reactivity, strict=True)):
                share = _AT_A_SINGULAR_END if own.diffuses and rules[wall] >= GONE else _AT_AN_END
                smooth = (
                    [k.level for k in slopes_in(f, kinetics.extent)] for f in self._frozen([kappa])
                )
                sharp = map(jump_levels, self._frozen([is_not_0(where), kappa]))
                for levels, most in ((smooth, _AT_AN_END), (sharp, share)):
                    for level in (level for some in levels for level in some):
                        found[level, wall] = min(most, found.get((level, wall), 1.0))
        return found

    @cached_property
    def patch_ends(self) -> WallMarks:
        """Where a wall's rule or its reactivity changes. An annulus's distances make no patch."""
        walls, rows = self._cell.walls, [(np.empty(0, complex), np.empty(0, complex), np.empty(0))]
        start, end = walls.start @ (1, 1j), walls.end @ (1, 1j)
        for (level, wall), share in self.wall_levels.items():
            own = np.flatnonzero(WALL_OF_PART[walls.part] == wall)
            # An edge is searched a little beyond its ends, for a patch that ends at a vertex.
            tangent = (end - start)[own] / np.abs(end - start)[own]
            more = THINNEST / 10 * tangent
            edge, points, _ = crossings(self._cell, level, start[own] - more, end[own] + more)
            if len(edge) <= _MOST_ENDS and (
                level.names & {"x", "y"} or sectors_of(self._cell) == 1
            ):
                rows.append((points, tangent[edge], np.full(len(edge), share)))
        points, tangent, shares = map(np.concatenate, zip(*rows, strict=True))
        xy = np.column_stack([points.real, points.imag])
        others = KDTree(xy).query(xy, range(1, 9))[0] if len(xy) else np.empty((0, 1))
        gap = others.min(axis=1, where=others > THINNEST, initial=self._spacing)
        return WallMarks(points, tangent, (shares * gap).clip(THINNEST))


@lru_cache(maxsize=16)
def features_in(kinetics: Kinetics, spacing: float) -> Features | None:
    """Return a scheme's features, or None if it has no formula of the place."""
    return Features(kinetics, spacing) if kinetics.variables & OF_PLACE else None
