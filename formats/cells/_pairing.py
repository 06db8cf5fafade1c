"""Find each cell's nucleus among the outlines of one or two files."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import shapely

from ...base.errors import InputError
from ...base.names import loosely
from . import _holes, _tidying
from ._drawing import LARGEST_NUCLEUS, SMALLEST_NUCLEUS, Shape, enclosed, in_pieces

_SMALLER = 1.1  # a cell is at least this many times its nucleus
_IDENTICAL = 0.98  # of the larger of two outlines, if shared, makes it no matter which is used
_USUAL_NUCLEUS = 0.45  # of its cell; a guess at a larger one is told
_LARGEST_NUCLEOLUS = 0.12  # of its nucleus
SMALLEST_INNER_CELL = 0.3  # of the outline round it, for one with something inside it
_NAME_IT = "if it is the nucleus, name it 'nucleus' or give it with --nucleus"


@dataclass
class Pair:
    """A cell's outline, what may be its nucleus, and how sure that is."""

    outline: Shape
    nuclei: list[Shape]
    basis: str  # where the nucleus was found, in words
    notes: list[str] = field(default_factory=list)
    refusal: str | None = None  # why it has no nucleus
    doubt: str | None = None  # why it is used only if it is asked for by name


def paired_by_name(cells: list[Shape], nuclei: list[Shape], alone: bool) -> list[Pair]:
    """Pair outlines that share a name. Between two files, 2 is the same name as 02."""
    by_name = defaultdict(list)
    for nucleus in nuclei:
        if nucleus.part != "cell":
            by_name[nucleus.name if alone else loosely(nucleus.name)].append(nucleus)
    cells = _one_outline_each([cell for cell in cells if cell.part != "nucleus"])
    basis = "named so" if alone else "second file"
    return [
        Pair(cell, by_name[cell.name if alone else loosely(cell.name)], basis) for cell in cells
    ]


def _one_outline_each(cells: list[Shape]) -> list[Shape]:
    """Keep one of the outlines that a table gives under the same name."""
    by_name = defaultdict(list)
    for cell in cells:
        by_name[cell.name].append(cell)
    kept = []
    for own in by_name.values():
        cell = in_pieces(own, "its outline")
        others = [enclosed(piece) for piece in cell.pieces] if len(own) > 1 else []
        if any(other.intersection(cell.polygon()).area > other.area / 2 for other in others):
            refusal = f"{len(own)} outlines of the cell overlap; keep one, or give each its own id"
            cell = cell._replace(refusal=refusal)
        kept.append(cell)
    return kept


def paired_in_mask(cells: list[Shape]) -> list[Pair]:
    """Pair each cell of a single image with its inner colour, or else with its hole."""
    pairs = [Pair(cell, [*cell.nuclei], "inner colour", refusal=cell.refusal) for cell in cells]
    pairs = [_with_guess_checked(pair) for pair in pairs]
    holed = [pair for pair in pairs if pair.basis == "hole"]
    least = min((pair.outline.polygon().area for pair in holed), default=0) / 3
    solid = [p for p in pairs if not (p.nuclei or p.refusal) and p.outline.polygon().area > least]
    if len(solid) >= 3 * len(holed):
        for pair in holed:
            pair.nuclei = []
            pair.refusal = (
                f"its hole is not taken for one, since {len(solid)} other cells have no such hole; "
                "give the nuclei with --nucleus"
            )
    return pairs


def paired_with_second_file(
    cells: list[Shape],
    nuclei: list[Shape],
    moved: Callable[[np.ndarray], np.ndarray],
    reach: float,
    may_overlap: bool,
) -> list[Pair]:
    """Pair outlines by place.

    `moved` brings the points of a nucleus into the cells' coordinates. In those, `reach` is the
    widest seam between a cytoplasm and its nucleus. The cells of a mask cannot overlap.
    """
    # The user has said what each file holds, so names only narrow the choice.
    cells = _one_outline_each([shape for shape in cells if shape.part != "nucleus"] or cells)
    nuclei = [shape for shape in nuclei if shape.part == "nucleus"] or nuclei
    bodies = _polygons(cells)
    cores = np.array([enclosed(moved(nucleus.points)) for nucleus in nuclei], object)
    homes = _homes(cells, bodies, cores, np.full(len(cores), 1 / _SMALLER))
    pairs = [Pair(cell, [], "second file") for cell in cells]
    homes |= _homes_in_bays(pairs, bodies, cores, homes, reach)
    for nucleus, cell in homes.items():
        pairs[cell].nuclei.append(nuclei[nucleus])
    if may_overlap:
        _mark_second_outlines(pairs)
    return pairs


def paired_by_nesting(shapes: list[Shape]) -> list[Pair]:
    """Pair the drawn outlines of a single file: a nucleus is one that lies within another."""
    cells = _one_outline_each([shape for shape in shapes if shape.part != "nucleus"])
    nuclei = [shape for shape in shapes if shape.part != "cell"]
    largest = np.array([1 / _SMALLER if nucleus.part else LARGEST_NUCLEUS for nucleus in nuclei])
    inside: dict[int, list[Shape]] = defaultdict(list)
    for k, home in _homes(cells, _polygons(cells), _polygons(nuclei), largest).items():
        inside[id(cells[home])].append(nuclei[k])
    # An outline within another is no cell, unless it seems to hold a nucleus of its own.
    taken, doubts = set(), {}
    for outer in cells:
        for middle in inside[id(outer)]:
            inner = inside.get(id(middle), [])
            is_named = any(shape.part for shape in inner)
            if is_named or (not middle.part and _may_be_cell(outer, middle, inner)):
                doubt = (
                    f"{middle.name!r} lies within {outer.name!r} and holds an outline itself, so "
                    "either may be the cell"
                )
                doubts[id(outer)] = doubt
                doubts |= {} if is_named else {id(middle): doubt}
            else:
                taken.add(id(middle))
    pairs = []
    for cell in cells:
        if id(cell) not in taken:
            # What lies in a nucleus counts among the cell's outlines, so that the choice is told.
            own = inside[id(cell)]
            own = own + [inner for middle in own for inner in inside.get(id(middle), [])]
            basis = "named so" if any(shape.part for shape in own) else "outline inside"
            pairs.append(_with_guess_checked(Pair(cell, own, basis, doubt=doubts.get(id(cell)))))
    _mark_second_outlines(pairs)
    return pairs


def _may_be_cell(outer: Shape, middle: Shape, inner: list[Shape]) -> bool:
    """Tell whether three nested outlines may be other than a cell, its nucleus and a nucleolus."""
    drawn = [shape for shape in inner if "nucleol" not in (shape.name or "").casefold()]
    if not drawn:
        return False
    area = middle.polygon().area
    share = max(shape.polygon().area for shape in drawn) / area
    is_large = area > SMALLEST_INNER_CELL * outer.polygon().area
    return share > (SMALLEST_NUCLEUS if is_large else _LARGEST_NUCLEOLUS)


def _with_guess_checked(pair: Pair) -> Pair:
    """Take a hole as the nucleus where there is no other, and note a guess of unusual size."""
    if pair.refusal or any(nucleus.part for nucleus in pair.nuclei):
        return pair
    body, holes = pair.outline.polygon(), pair.outline.holes
    if holes and not pair.nuclei:
        try:
            index, notes = _holes.nucleus_among(body, _holes.hole_areas(holes))
        except InputError as error:
            pair.refusal = str(error)
            return pair
        if index is not None:
            pair.nuclei, pair.basis, pair.notes = [Shape(holes[index])], "hole", notes
    if pair.nuclei:
        shares = np.array([nucleus.polygon().area for nucleus in pair.nuclei]) / body.area
        share = shares.max()
        if (rivals := np.count_nonzero(shares > share / 3)) > 2:
            pair.nuclei = []
            pair.refusal = (
                f"{rivals} shapes of like size lie within it, so it may be a region round several "
                "cells; give the nuclei with --nucleus"
            )
        if not SMALLEST_NUCLEUS <= share <= _USUAL_NUCLEUS:
            pair.notes.append(
                f"the {pair.basis} that is taken as its nucleus covers {share:.1%} of it, which "
                "is unusual; if that is no nucleus, give --nucleus"
            )
    return pair


def _mark_second_outlines(pairs: list[Pair]) -> None:
    """Let two outlines of one cell share their nuclei, and cast doubt on which is meant."""
    bodies = _polygons([pair.outline for pair in pairs])
    areas = shapely.area(bodies)
    first, second = shapely.STRtree(bodies).query(bodies, "intersects")
    larger = np.maximum(areas[first], areas[second])
    alike = (first < second) & (np.minimum(areas[first], areas[second]) > LARGEST_NUCLEUS * larger)
    first, second, larger = first[alike], second[alike], larger[alike]
    shares = shapely.area(shapely.intersection(bodies[first], bodies[second])) / larger
    for k in np.flatnonzero(shares > LARGEST_NUCLEUS):
        twins = sorted((pairs[first[k]], pairs[second[k]]), key=lambda p: p.outline.part != "cell")
        one, other = twins
        cause = (
            f"{one.outline.name!r} and {other.outline.name!r} share {shares[k]:.0%} of their "
            "area, and look like two outlines of one cell"
        )
        donor = one if one.nuclei else other
        for pair in twins:
            if not pair.nuclei:
                pair.nuclei, pair.basis = donor.nuclei, donor.basis
                pair.refusal = f"{cause}, so the smaller is not taken for a nucleus; {_NAME_IT}"
        other.doubt = other.doubt or cause
        if shares[k] > _IDENTICAL or one.outline.part != other.outline.part:
            one.notes.append(f"{cause}; {one.outline.name!r} is used")
        else:
            one.doubt = one.doubt or cause


def _polygons(shapes: list[Shape]) -> np.ndarray:
    return np.array([shape.polygon() for shape in shapes], object)


def _homes(
    cells: list[Shape], bodies: np.ndarray, cores: np.ndarray, largest: np.ndarray
) -> dict[int, int]:
    """Map each nucleus to the cell in which it mostly lies, and more so than in any other.

    A nucleus may take up no more of that cell than its share in `largest`.
    """
    core, body = shapely.STRtree(bodies).query(cores, "intersects")
    fits = shapely.area(cores)[core] < largest[core] * shapely.area(bodies)[body]
    core, body = core[fits], body[fits]
    overlap = shapely.area(shapely.intersection(cores[core], bodies[body]))
    share = overlap / shapely.area(cores)[core].clip(1e-300)
    # Among equals, one that the file calls a cell, and then the smallest.
    is_named = np.array([cell.part == "cell" for cell in cells], bool)[body]
    ranked = np.lexsort((-shapely.area(bodies)[body], is_named, share.round(1)))
    return {core[k]: body[k] for k in ranked if share[k] > 0.5}


def _homes_in_bays(
    pairs: list[Pair], bodies: np.ndarray, cores: np.ndarray, homes: dict[int, int], reach: float
) -> dict[int, int]:
    """Map nuclei that lie in no cell to the one cytoplasm, yet without any, that cups them."""
    tree, housed, found = shapely.STRtree(bodies), set(homes.values()), {}
    for k, core in enumerate(cores):
        if k in homes or not core.area:
            continue
        free = {
            cell: shapely.union_all([bodies[cell], *map(enclosed, pairs[cell].outline.pieces)])
            for cell in tree.query(core, "dwithin", reach).tolist()
            if cell not in housed
        }
        touching = {cell: _tidying.share_touching(body, core, reach) for cell, body in free.items()}
        for cell, body in free.items():
            # Another cytoplasm beside it may be the rest of the same cell.
            is_alone = sum(touching.values()) - touching[cell] < touching[cell] / 3
            if is_alone and _tidying.share_in_bay(body, core, reach) > _tidying.IN_BAY:
                found[k] = cell
            elif not is_alone and len(free) > 1 and sum(touching.values()) > _tidying.IN_BAY:
                pairs[cell].refusal = (
                    "a nucleus lies between it and another piece of cytoplasm, and may belong to "
                    "either or both; give a mask of whole cells"
                )
    return found
