"""Cells from a user's files: pair each outline with its nucleus, in µm."""

import math
import os
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from ..model import Cell, InputError
from ..model._cell import check_vertex_count
from ..model._names import find_name, listed, loosely
from ..model._settings import CellSource
from . import _tidying
from ._drawing import Drawing, Shape
from ._outline_table import read_outline_table

_SMALLER = 1.1  # a cell is at least this many times its nucleus


class CellFile:
    """The cells in `source.file`, with their nuclei from there or from `source.nucleus_file`."""

    def __init__(self, source: CellSource) -> None:
        if source.shape or source.radius or source.nucleus_radius:
            raise InputError("cell.file cannot be combined with cell.shape or its radii")
        self._source, alone = source, source.nucleus_file is None
        self.path = Path(str(source.file)).expanduser()
        self._drawing = _read(self.path, alone)
        self._cores = (
            self._drawing if alone else _read(Path(str(source.nucleus_file)).expanduser(), False)
        )
        if len({self._drawing.frame, self._cores.frame} - {None}) > 1:
            raise InputError(f"{self.path} and {self._cores.path} are images of different sizes")
        self.scale = _scale(self._drawing, self._cores, source.pixel_size)
        self._core_scale = (
            self.scale if alone else _scale(self._cores, self._drawing, source.pixel_size)
        )
        pairings = [self._paired(shapes, alone) for shapes in self._drawing.readings]
        self._pairs = next((p for p in pairings if any(n for _, n in p.values())), pairings[0])
        if not self._pairs:
            raise InputError(f"{self.path} has no cell outline")
        self.names = list(self._pairs)

    def _paired(
        self, shapes: list[Shape], alone: bool
    ) -> dict[str | None, tuple[Shape, list[Shape]]]:
        cells = [shape for shape in shapes if shape.part != "nucleus"]
        others = shapes if alone else self._cores.readings[0]
        if self._drawing.linked and self._cores.linked:
            by_name = defaultdict(list)
            for shape in others:
                if shape.part != "cell":
                    by_name[shape.name if alone else loosely(shape.name)].append(shape)
            return {c.name: (c, by_name[c.name if alone else loosely(c.name)]) for c in cells}
        cells = cells if alone else cells or shapes  # the user has said what each file holds
        nuclei = [shape for shape in others if shape.part != "cell" or not alone]
        nuclei = nuclei if alone else [n for n in nuclei if n.part == "nucleus"] or nuclei
        inside = _contents(cells, nuclei, self._core_scale / self.scale)
        taken = {id(nucleus) for found in inside for nucleus in found}
        taken -= {id(c) for c, own in zip(cells, inside, strict=True) if any(n.part for n in own)}
        # What lies in a nucleus counts among its cell's outlines, so that the choice is reported.
        deeper = {id(c): own for c, own in zip(cells, inside, strict=True)}
        inside = [own + [m for n in own for m in deeper.get(id(n), [])] for own in inside]
        return {c.name: (c, n) for c, n in zip(cells, inside, strict=True) if id(c) not in taken}

    def choose(self, wanted: str | None) -> str | None:
        """The cell's name as the file spells it."""
        if self.names == [None]:
            return None
        if wanted is not None and (name := find_name(wanted, self.names)) is not None:
            return name
        whole = [name for name in self.names if self._pairs[name][1]]
        if wanted is None and len(whole) <= 1:
            return (whole or self.names)[0]
        problem = (
            f"holds {len(self.names):,} cells" if wanted is None else f"has no cell {wanted!r}"
        )
        raise InputError(f"{self.path} {problem}; choose one with --cell-id: {listed(self.names)}")

    def cell(self, name: str | None) -> Cell:
        where = f"{self.path}{f', cell {name}' if name else ''}"
        outline, nuclei = self._pairs[name]
        if not nuclei:
            hint = "give the nuclei with --nucleus"
            if self._source.nucleus_file:
                hint = f"none in {self._cores.path} belongs to it. Are the two files swapped?"
            raise InputError(f"{where} has no nucleus outline; {hint}")
        core = max(nuclei, key=lambda shape: (shape.part == "nucleus", shape.polygon().area))
        notes = [*outline.notes, *core.notes]
        if len(nuclei) > 1:
            notes.append(
                f"{len(nuclei)} outlines lie inside it; the largest, or the one so named, is taken "
                "as its nucleus"
            )
        # A result names its input files, but not the folders on the user's machine.
        source = replace(
            self._source,
            id=name or self._source.id,
            file=self.path.name,
            nucleus_file=self._source.nucleus_file and self._cores.path.name,
        )
        try:
            membrane = self.scale * _tidied(outline, self._drawing, "cell", notes)
            nucleus = self._core_scale * _tidied(core, self._cores, "nucleus", notes)
            if repair := _tidying.nucleus_inside(membrane, nucleus):
                nucleus, outside = repair
                notes.append(
                    f"the nucleus touches or crosses the membrane ({outside:.1%} of it lies "
                    f"outside), and is cut back to {_tidying.GAP:g} µm inside"
                )
            cell = Cell(membrane, nucleus, source.mtoc, source=source)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        for note in notes:
            warnings.warn(f"{where}: {note}", stacklevel=1)
        return cell

    def usable(self, names: list[str | None]) -> tuple[list[Cell], list[str]]:
        """Those of the named cells that can be used, and why each of the others cannot."""
        cells, problems = [], []
        for name in names:
            try:
                cells.append(self.cell(name))
            except InputError as error:
                problems.append(str(error))
        if not cells:
            raise InputError(problems[0])
        return cells, problems


def read_cell(source: CellSource) -> Cell:
    file = CellFile(source)
    return file.cell(file.choose(source.id))


def load_cells(
    file: str | os.PathLike[str],
    nucleus_file: str | os.PathLike[str] | None = None,
    *,
    pixel_size: float | None = None,
) -> dict[str, Cell]:
    """Every cell in a table, image, ROI or GeoJSON file, by name.

    One that cannot be used is left out, with a warning that says why.
    """
    source = {"file": file, "nucleus_file": nucleus_file, "pixel_size": pixel_size}
    found = CellFile(CellSource(**source))  # type: ignore[arg-type]
    cells, problems = found.usable(found.names)
    for problem in problems:
        warnings.warn(problem, stacklevel=2)
    return {cell.name: cell for cell in cells}


def _read(path: Path, alone: bool) -> Drawing:
    """By what the file begins with. Readers are imported late, since some are slow to load."""
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start.startswith(b"\xff\xd8\xff"):
        raise InputError(f"{path} is a JPEG, which blurs a mask's edges; save it as PNG or TIFF")
    if start.startswith((b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        from ._masks import read_mask

        return read_mask(path, not start.startswith(b"\x89PNG"), alone)
    if start.startswith((b"Iout", b"PK\3\4", b"PK\5\6")):
        from ._rois import read_rois

        return read_rois(path, start.startswith(b"PK"))
    if path.suffix.lower() in (".json", ".geojson") or start.lstrip().startswith(b"{"):
        from ._geojson import read_geojson

        return read_geojson(path)
    return read_outline_table(path, alone)


def _scale(drawing: Drawing, other: Drawing, pixel_size: float | None) -> np.ndarray:
    """µm in one unit of x and y. The other file of a pair may know it for this one."""
    if drawing.in_um:
        if other.in_um and pixel_size not in (None, 1.0):
            warnings.warn(
                f"{drawing.path} is in µm already; the pixel size is not used", stacklevel=1
            )
        return np.ones(2)
    stored = drawing.scale or other.scale
    if pixel_size is not None:
        if drawing.scale and not all(
            math.isclose(s, pixel_size, rel_tol=1e-3) for s in drawing.scale
        ):
            warnings.warn(
                f"{drawing.path} records {drawing.scale[0]:.6g} µm a pixel; the given "
                f"{pixel_size:g} is used instead",
                stacklevel=1,
            )
        return np.full(2, pixel_size)
    if stored is None:
        raise InputError(
            f"{drawing.path} does not say how large its pixels or units are (dpi is not trusted); "
            "give the µm in one with --pixel-size, or name a table's columns x_um and y_um"
        )
    return np.array(stored)


def _contents(cells: list[Shape], nuclei: list[Shape], stretch: np.ndarray) -> list[list[Shape]]:
    """For each cell, the shapes that lie mostly in it, and more so than in any other."""
    bodies = np.array([cell.polygon() for cell in cells], object)
    cores = np.array([n._replace(points=n.points * stretch).polygon() for n in nuclei], object)
    core, body = shapely.STRtree(bodies).query(cores, "intersects")
    areas = shapely.area(cores)[core]
    share = shapely.area(shapely.intersection(cores[core], bodies[body])) / areas.clip(1e-300)
    fits = np.flatnonzero((share > 0.5) & (shapely.area(bodies)[body] > _SMALLER * areas))
    # Among equals, one that the file calls a cell, and then the smallest.
    is_named = np.array([cell.part == "cell" for cell in cells], bool)[body]
    ranked = np.lexsort((-shapely.area(bodies)[body], is_named, share.round(1)))
    home = {core[k]: body[k] for k in ranked[np.isin(ranked, fits)]}
    inside: list[list[Shape]] = [[] for _ in cells]
    for nucleus, cell in home.items():
        inside[cell].append(nuclei[nucleus])
    return inside


def _tidied(shape: Shape, drawing: Drawing, part: str, notes: list[str]) -> np.ndarray:
    check_vertex_count(shape.points, part)
    points = shape.points
    if drawing.in_um:
        return points
    if (mended := _tidying.without_loops(points)) is not None:
        if not _tidying.is_stepped(points):
            notes.append(f"the {part} outline makes tiny loops, which are cut off")
        points = mended
    is_whole = len(points) > 2 and shapely.Polygon(points).is_valid
    return _tidying.without_steps(points) if is_whole and _tidying.is_stepped(points) else points
