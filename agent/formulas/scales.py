"""How far one step of a mode may reach from each square, and where its formulas jump.

Differences between nearby points give the lengths. A square is cut into quarters wherever those
are shorter than it is, or its interval bounds show something that the points have missed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...base.compiling import kernel
from ...model.formulas.expression import COMPARISONS, OF_PLACE, Expression
from ...model.formulas.extremes import Extent
from ..walls.index import WallIndex
from ..walls.moves import on_edge, trace
from ..walls.nearest import ALL_EDGES, nearest_edge
from .boxes import Boxes, cover_of, is_inside, squares_between
from .machine import Machine, run_at_points
from .windows import travels

HOP = 0.05  # µm: the most deviation of a step beside a jump of the diffusion or the landscape
_RELAXATION = 0.05  # a diffusing step's time, times the drift's rate of change from place to place
_DIFFUSION_CHANGE = 0.12  # of D, over one deviation of a step
_TURN = 1.0  # a step without diffusion changes the drift by at most about this share
_LEAST_JUMP = 0.003  # of ln D or h/D
_UNSEEN = 0.01  # of a formula's range: lower peaks may lie between the points
_SMEARED = 0.08  # µm: narrower squares are only cut for what is unseen
_DEPTH, _MOST_BOXES = 6, 400_000
_STENCIL = np.array([(0.0, 0.0), (1, 0), (-1, 0), (0, 1), (0, -1)])


class Survey(NamedTuple):
    """What to look at in one mode.

    `program` gives the drift's two parts, D and its slopes, h and its slopes, and then the `terms`.
    """

    walls: WallIndex
    machine: Machine
    program: int
    terms: list[Expression]
    diffuses: bool


class Scales(NamedTuple):
    """By row and column. A step's reach is the greater of its deviation and its drift, in µm."""

    reach: np.ndarray
    longest: np.ndarray  # s
    rough: np.ndarray  # by fine square: whether D or h jumps there, or D all but vanishes
    hop: float  # µm: the deviation of steps there
    steepest: float  # µm/s: the fastest drift that was met


class _Readings(NamedTuple):
    """By box."""

    reach: np.ndarray
    longest: np.ndarray
    jumps: np.ndarray
    vanishes: np.ndarray
    is_unresolved: np.ndarray
    speed: np.ndarray


def scales_of(survey: Survey, moments: list[tuple[float, float]], extent: Extent) -> Scales:
    """Look at a mode for each of some pairs of a time and a size."""
    cover = cover_of(extent.cell)
    reach, longest = np.full((2, len(cover.boxes)), math.inf)
    rough, hop, steepest = cover.fine_marks(*np.empty((2, 0, 2))), HOP, 0.0
    for moment in moments:
        for boxes, square, found, is_last in _descent(survey, moment, len(moments), cover.boxes):
            np.minimum.at(reach, square, found.reach)
            np.minimum.at(longest, square, found.longest)
            steepest, jumps = max(steepest, found.speed.max(initial=0)), found.jumps & is_last
            marked = jumps | (found.vanishes & (is_last | ~found.is_unresolved))
            rough |= cover.fine_marks(boxes.centres[marked], boxes.half[marked])
            if jumps.any():
                thinnest = _thinnest(boxes.centres[jumps], 2 * boxes.half[0, 0])
                hop = min(
                    hop, thinnest / 7, 2 * np.quantile(reach[square[jumps]].clip(max=1), 0.05)
                )
    for swept, may_jump in _swept(survey.terms, extent):
        reach[swept], longest[swept] = reach.min(), longest.min()
        if rough.any():
            rough |= cover.fine_marks(cover.boxes.centres[may_jump], cover.boxes.half[may_jump])
    reach = _with_regard_to_others(cover.sheet(reach, math.inf), cover.pitch, survey.diffuses)
    longest = ndimage.minimum_filter(cover.sheet(longest, math.inf), 3)
    return Scales(reach, longest, rough, hop, steepest)


def _descent(
    survey: Survey, moment: tuple[float, float], moments: int, boxes: Boxes
) -> Iterator[tuple[Boxes, np.ndarray, _Readings, bool]]:
    """Yield ever smaller boxes, the coarse square of each, their readings, and if they are last."""
    square, spans = np.arange(len(boxes)), None
    for depth in range(_DEPTH + 1):
        steps, values = _sampled(survey, boxes, moment)
        spans = np.ptp(values, axis=(1, 2)) if spans is None else spans
        found = _read(survey, boxes, moment, steps, values, spans)
        chosen = np.flatnonzero(found.is_unresolved)
        is_last = depth == _DEPTH or 4 * len(chosen) > _MOST_BOXES / math.sqrt(moments)
        yield boxes, square, found, is_last
        if is_last or not len(chosen):
            return
        boxes, parents = boxes.split(chosen)
        square = square[parents]


def _sampled(
    survey: Survey, boxes: Boxes, moment: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The µm from each box's middle point to four others, and the outputs by point and box."""
    points, inside = np.empty((5, len(boxes), 2)), is_inside(boxes.cell, boxes.centres)
    centres, offsets = boxes.centres - boxes.cell.mtoc, _STENCIL * 2 * boxes.half[0, 0]
    _place_stencils(survey.walls, survey.machine, centres, inside, offsets, points)
    values = np.empty((8 + len(survey.terms), 5 * len(boxes)))
    run_at_points(survey.machine, survey.program, points.reshape(-1, 2), *moment, values)
    values[~(abs(values) < 1e12)] = 0
    return abs(points[1:] - points[0]).sum(axis=2), values.reshape(len(values), 5, -1)


@kernel
def _place_stencils(
    walls: WallIndex,
    machine: Machine,
    centres: np.ndarray,
    inside: np.ndarray,
    offsets: np.ndarray,
    points: np.ndarray,
) -> None:
    """All points stay in the cytosol, since a formula need not have a meaning beyond it."""
    for k in range(len(centres)):
        x, y = centres[k, 0], centres[k, 1]
        if not inside[k]:
            edge, along, _ = nearest_edge(walls, machine.nearest, ALL_EDGES, x, y)
            x, y = on_edge(walls, edge, along)
        for n in range(len(offsets)):
            points[n, k, 0], points[n, k, 1], _, _ = trace(
                walls, x, y, offsets[n, 0], offsets[n, 1]
            )


@np.errstate(all="ignore")
def _read(
    survey: Survey,
    boxes: Boxes,
    moment: tuple[float, float],
    steps: np.ndarray,
    values: np.ndarray,
    spans: np.ndarray,
) -> _Readings:
    drift, diffusion, width = values[0] + 1j * values[1], values[2].clip(0), 2 * boxes.half[0, 0]
    speed, most = abs(drift).max(axis=0), diffusion.max(axis=0)
    change = (abs(drift[1:] - drift[0]) / steps.clip(width / 4)).max(axis=0)  # 1/s
    energy = most if survey.diffuses else np.full(len(boxes), spans[5])
    jumps = _unexplained(values[5:8], steps) > _LEAST_JUMP * energy + 1e-9 * spans[5] + 1e-12
    jumps |= _unexplained(values[2:5], steps) > _LEAST_JUMP * most + 1e-9 * spans[2]
    is_unresolved = jumps | _hides_something(survey, boxes, moment, values[8:], spans[8:], energy)
    if not survey.diffuses:  # its steps control their own error, once they see what there is
        reach = np.fmax(_TURN * speed / change, width)
        reach[change == 0] = math.inf
        return _Readings(reach, reach + math.inf, jumps, jumps & False, is_unresolved, speed)
    time, least = _RELAXATION / change, min(width, _SMEARED) / 8
    reach = np.fmax(np.sqrt(2 * most * time), speed * time)
    reach[change == 0] = math.inf
    gentle = np.fmin.reduce(_DIFFUSION_CHANGE * diffusion / np.hypot(*values[3:5]), initial=np.inf)
    vanishes = gentle < min(HOP / 2, 2 * width)
    reach = np.minimum(reach, gentle.clip(HOP * vanishes))
    is_unresolved |= ((reach < width / 4) | vanishes) & (width > _SMEARED)
    to_cover = np.minimum(least**2 / (2 * most), least / speed)
    longest = np.fmax(time, np.fmin(to_cover, 10 * time))
    return _Readings(reach.clip(least), longest, jumps, vanishes, is_unresolved, speed)


def _unexplained(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How much more a formula changes between two points than the slope at either accounts for."""
    slopes = _STENCIL[1:, 0, None, None] * values[1] + _STENCIL[1:, 1, None, None] * values[2]
    near, far = slopes[:, 0] * steps, slopes[range(4), range(1, 5)] * steps
    return (abs(values[0, 1:] - values[0, 0] - (near + far) / 2) - abs(near - far)).max(axis=0)


def _hides_something(
    survey: Survey,
    boxes: Boxes,
    moment: tuple[float, float],
    values: np.ndarray,
    spans: np.ndarray,
    energy: np.ndarray,
) -> np.ndarray:
    """Whether a term may go well beyond its values at the four outer points. The first is h."""
    (t, size), hides = moment, np.zeros(len(boxes), bool)
    for k, term in enumerate(survey.terms):
        if term.names & OF_PLACE:
            low, high = boxes.bounds(term, t=(t, t), size=(size, size))
            least, most = values[k, 1:].min(axis=0), values[k, 1:].max(axis=0)
            slack = _UNSEEN * (np.maximum(abs(least), abs(most)) + spans[k] / 10 if k else energy)
            hides |= np.maximum(high - most, least - low) > 1.5 * (most - least) + slack + 1e-12
    return hides


def _thinnest(points: np.ndarray, width: float) -> float:
    """The µm within which points on jumps no longer lie on one line: a strip's width, or a spot's.

    On one line, the number of points around one grows as the radius does.
    """
    radii = 7 * HOP / 2 ** np.arange(0, 12, 0.5)
    radii, tree = radii[radii >= 6 * width], KDTree(points)
    if not len(radii):
        return math.inf
    some = points[:: 1 + len(points) // 100]
    counts = np.array([tree.query_ball_point(some, r, return_length=True) / r for r in radii])
    is_bent = (counts > 1.6 * counts[-1]) | (counts < 0.35 * counts[-1])
    return float(radii[is_bent.mean(axis=1) > 0.15].min(initial=math.inf))


def _swept(terms: list[Expression], extent: Extent) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each term whose features travel, the squares that they, and its jumps, may pass."""
    boxes = cover_of(extent.cell).boxes
    ranges = {"t": (0.0, extent.last_time), "size": extent.sizes}
    for term in terms:
        if travels(term, {"t", "size"}):
            spans, may_jump = (
                np.ptp(boxes.bounds(term, **ranges), axis=0),
                np.zeros(len(boxes), bool),
            )
            for part in term.parts():
                if part.op in COMPARISONS and travels(part, {"t", "size"}):
                    may_jump |= np.not_equal(*boxes.bounds(part, **ranges))
            yield spans >= _UNSEEN * np.median(spans[spans >= np.quantile(spans, 0.999)]), may_jump


def _with_regard_to_others(reach: np.ndarray, pitch: float, diffuses: bool) -> np.ndarray:
    """A step must keep to each other square's reach too, or else be too short to get there."""
    found, share = reach.copy(), 1 / 3 if diffuses else 1.0
    classes = np.floor(3 * np.log2(reach.clip(max=pitch * max(reach.shape))))
    for own in np.unique(classes)[:-1]:
        marks = classes == own
        away = share * pitch * squares_between(marks)
        found = np.minimum(found, away.clip(np.median(reach[marks])))
    return found
