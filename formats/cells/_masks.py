"""Outlines from a binary mask, a label image, or an image of flat colours."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ._drawing import LARGEST_NUCLEUS, SMALLEST_NUCLEUS, Drawing, Shape, in_pieces
from ._images import Image
from ._pairing import SMALLEST_INNER_CELL
from ._regions import Regions

_WHOLLY = 0.95  # of a region's border, shared with one other, puts it wholly inside that one
_DISTINCT_GREYS = 40  # levels between two that were chosen to be told apart by eye
_REMEDY = "give the nuclei with --nucleus"


def read_mask(path: Path, image: Image, alone: bool) -> Drawing:
    """Read the outlines in a mask or a label image.

    `alone` says that no second file holds the nuclei, which are then inner colours or holes.
    """
    values = image.values
    if values.min() == values.max():
        raise InputError(f"{path} has one colour all over")
    if np.count_nonzero(values[:, 1:] != values[:, :-1]) > 0.25 * values.size:
        raise InputError(f"{path} looks like a photograph, not a mask; segment it first")
    backgrounds = _backgrounds(image)
    if alone and backgrounds[0] == 0:
        # Read the other way round, the background would be a cell and a cell its nucleus.
        backgrounds = backgrounds[:1]
    shapes_of = _cells_with_nuclei if alone else _plain_shapes
    readings = [shapes_of(Regions(path, values, value), image.coloured) for value in backgrounds]
    form = f"a mask of {values.shape[1]:,} × {values.shape[0]:,} pixels"
    return Drawing(path, form, readings, image.calibration, frame=values.shape)


def _backgrounds(image: Image) -> list[int]:
    """The values that may lie outside the cells, likeliest first."""
    values = image.values
    border = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    found, count = np.unique(border, return_counts=True)
    likeliest = found[np.argsort(-count, kind="stable")].tolist()
    ends = [values.min().item(), values.max().item()]
    if np.isin(values, ends).all():
        return sorted(ends, key=lambda value: value != likeliest[0])[: len(found)]
    # Crowded labels may leave no background on the border.
    zero_first = not image.coloured and (0 in found or len(found) > 3)
    return list(dict.fromkeys([0] * zero_first + likeliest))[
        : 1 if zero_first and len(found) > 3 else 2
    ]


def _plain_shapes(regions: Regions, coloured: bool) -> list[Shape]:
    """Return every region as a shape, for an image that holds only cells or only nuclei."""
    shapes = [regions.shape([k]) for k in regions.value]
    return _named(shapes, list(regions.value.values()), coloured)


def _cells_with_nuclei(regions: Regions, coloured: bool) -> list[Shape]:
    """Return the cells of an image, each with the inner regions that may be its nucleus."""
    inner: dict[int, list[int]] = defaultdict(list)
    for k, (host, _) in regions.enclosure.items():
        inner[host].append(k)
    cells = inner.pop(0, [])
    members = {cell: _with_all_inside(cell, inner) for cell in cells}
    area = {cell: sum(regions.area[k] for k in own) for cell, own in members.items()}
    large = {
        cell: [k for k in inner[cell] if regions.filled_area(k) >= SMALLEST_NUCLEUS * area[cell]]
        for cell in cells
    }
    hosts = {cell: own for cell, own in large.items() if own}
    if hosts and not _are_nuclei(regions, cells, hosts, coloured):
        return _neighbouring_cells(regions, hosts, coloured)
    shapes = []
    for cell in cells:
        shape = regions.shape(members[cell], are_labels=len(set(regions.value.values())) > 2)
        small = [k for k in inner[cell] if k not in large[cell]]
        if small:
            note = f"other colours in it, too small for a nucleus, count as cytosol ({len(small)})"
            shape = shape._replace(notes=(*shape.notes, note))
        if cell in hosts:
            shape = _with_nuclei(shape, regions, hosts[cell], inner)
            if not coloured and not _look_like_classes(regions, hosts, cell):
                note = (
                    f"label {regions.value[hosts[cell][0]]} lies inside it and is taken as its "
                    f"nucleus; if that is a neighbouring cell, {_REMEDY}"
                )
                shape = shape._replace(notes=(*shape.notes, note))
        shapes.append(shape)
    # Two cells that are numbered 1 and 2 keep those labels, whichever comes first.
    are_classes = len(set(regions.value.values())) <= 2
    are_classes &= bool(hosts) or sorted(regions.value.values()) != [1, 2]
    return _named(shapes, [regions.value[cell] for cell in cells], coloured or are_classes)


def _with_all_inside(cell: int, inner: dict[int, list[int]]) -> list[int]:
    members = [cell]
    for member in members:
        members += inner[member]
    return members


def _are_nuclei(
    regions: Regions, cells: list[int], hosts: dict[int, list[int]], coloured: bool
) -> bool:
    """Tell whether the regions that the `hosts` enclose are nuclei, and not neighbouring cells."""
    outer = {regions.value[cell] for cell in cells}
    enclosed = [k for own in hosts.values() for k in own]
    inner = {regions.value[k] for k in enclosed}
    is_whole = all(regions.enclosure[k][1] >= _WHOLLY for k in enclosed)
    if len(outer | inner) <= 2:
        return is_whole or coloured or _look_like_classes(regions, hosts, None)
    if len(hosts) < 2:
        return coloured and is_whole and len(outer) == 1
    has_one_nucleus_colour = len(inner) == 1 and not inner & outer
    return has_one_nucleus_colour or (
        all(cell in hosts or regions.touches_frame(cell) for cell in cells)
        and 2 * len(hosts) > len(cells)
    )


def _look_like_classes(regions: Regions, hosts: dict[int, list[int]], cell: int | None) -> bool:
    """Tell whether grey values stand for cytosol and nucleus, as opposed to numbering objects.

    They do if one of them recurs inside several cells, or if they lie far apart. For a given
    `cell` that wholly encloses its nucleus, the numbers 1 to 3 do so too.
    """
    uses = Counter(value for own in hosts.values() for value in {regions.value[k] for k in own})
    if len(uses) == 1 and len(hosts) > 1:
        return True
    values = set(regions.value.values())
    if cell is not None and len(hosts) == 1 and max(values) <= 3:
        return True
    return len(hosts) == 1 and np.diff(sorted(values)).min(initial=255) >= _DISTINCT_GREYS


def _with_nuclei(
    shape: Shape, regions: Regions, own: list[int], inner: dict[int, list[int]]
) -> Shape:
    """Give a cell its inner regions as nuclei, or else the reason why they need not be."""
    largest = max(own, key=regions.filled_area)
    area = regions.filled_area(largest)
    share = area / shape.polygon().area
    inmost = max(map(regions.filled_area, inner[largest]), default=0)
    inmost = max(inmost, area - sum(regions.area[k] for k in _with_all_inside(largest, inner)))
    if share > LARGEST_NUCLEUS or (
        share > SMALLEST_INNER_CELL and inmost > SMALLEST_NUCLEUS * area
    ):
        return shape._replace(
            refusal=f"its inner colour covers {share:.0%} of it, and may be the nucleus or all "
            f"that lies within a painted membrane; paint the cell in one colour, and {_REMEDY}"
        )
    return shape._replace(nuclei=tuple(Shape(regions.outline([k])) for k in own))


def _neighbouring_cells(
    regions: Regions, hosts: dict[int, list[int]], coloured: bool
) -> list[Shape]:
    """Return every region of a label image as a cell, although some enclose others."""
    shapes = []
    for k in regions.value:
        shape = regions.shape([k], are_labels=True)
        if k in hosts:
            other = "another colour" if coloured else f"label {regions.value[hosts[k][0]]}"
            shape = shape._replace(
                refusal=f"{other} lies within it, but may be a neighbouring cell; {_REMEDY}"
            )
        shapes.append(shape)
    return _named(shapes, list(regions.value.values()), coloured)


def _named(shapes: list[Shape], values: list[int], coloured: bool) -> list[Shape]:
    """By their labels; or in reading order, if the values are colours or all alike."""
    if coloured or (len({*values}) == 1 and (len(shapes) > 1 or values[0] in (0, 255, 65535))):
        return [
            shape._replace(name=str(k) if len(shapes) > 1 else None)
            for k, shape in enumerate(shapes, 1)
        ]
    pieces = defaultdict(list)
    for shape, value in zip(shapes, values, strict=True):
        pieces[value].append(shape)
    return [
        in_pieces(own, f"label {value}")._replace(name=str(value))
        for value, own in sorted(pieces.items())
    ]
