"""Cells from a user's files, each with its nucleus, in µm."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from ...base.errors import InputError
from ...base.names import find_name, listed
from ...geometry.cell import Cell
from ...geometry.source import CellSource
from ..understood import counted, say_understood
from . import _pairing
from ._drawing import Drawing, Shape, enclosed
from ._drawing_files import read_drawing
from ._outlines import Grid, membrane_alone, membrane_and_nucleus
from ._pairing import Pair
from .pixel_size import PixelGrid, Placement, placements, spelt_size


class CellFile:
    """The cells in `source.file`, with their nuclei from there or from `source.nucleus_file`."""

    def __init__(self, source: CellSource) -> None:
        _check_source(source)
        self._source, alone = source, source.nucleus_file is None
        self.path = Path(str(source.file)).expanduser()
        self._drawing = read_drawing(self.path, alone, bool(source.no_nucleus))
        self._cores = self._drawing
        if not alone:
            self._cores = read_drawing(Path(str(source.nucleus_file)).expanduser(), False)
        of_cells, of_nuclei = placements(self._drawing, self._cores, source.pixel_size)
        self._cell_grid = Grid(of_cells, not self._drawing.in_um)
        self._nucleus_grid = Grid(of_nuclei, not self._cores.in_um)
        self.scale = abs(of_cells.scale)  # µm in one unit of the drawing's x and y
        self.unit_size = tuple(self.scale * self._drawing.unit)  # and in one unit of the file
        both = (self._drawing, of_cells), (self._cores, of_nuclei)
        in_pixels = next((placement for own, placement in both if not own.in_um), None)
        self.grid = PixelGrid(
            source.pixel_size, in_pixels, self._drawing.frame or self._cores.frame
        )
        self._pairs = {pair.outline.name: pair for pair in self._likeliest_pairs(alone)}
        if not self._pairs:
            raise InputError(f"{self.path} has no cell outline")
        self.names = list(self._pairs)
        nuclei = f"{sum(bool(pair.nuclei) for pair in self._pairs.values()):,} with a nucleus"
        # It is said with the first cell that can be used, so that a refusal stands alone.
        self._unsaid = [(self._drawing, of_cells, f"{counted(len(self.names), 'cell')}, {nuclei}")]
        if not alone:
            held = counted(len(self._cores.readings[0]), "outline")
            self._unsaid.append((self._cores, of_nuclei, f"{held} of nuclei"))

    def _likeliest_pairs(self, alone: bool) -> list[Pair]:
        """Another background is tried for a mask only if the likeliest shows no sign of nuclei."""
        likeliest, *others = self._drawing.readings
        pairs = self._paired(likeliest, alone)
        if not (self._source.no_nucleus or any(pair.nuclei or pair.refusal for pair in pairs)):
            for shapes in others:
                inverted = self._paired(shapes, alone)
                if any(pair.nuclei for pair in inverted):
                    for pair in inverted:
                        pair.notes.append(
                            "it is read as a cell that covers much of the image's border, since "
                            "no nucleus is found if that colour is the background"
                        )
                    return inverted
        return pairs

    def _paired(self, shapes: list[Shape], alone: bool) -> list[Pair]:
        is_mask = self._drawing.frame is not None
        nuclei = self._cores.readings[0]
        if self._drawing.linked and self._cores.linked:
            return _pairing.paired_by_name(shapes, nuclei, alone)
        if alone:
            return (_pairing.paired_in_mask if is_mask else _pairing.paired_by_nesting)(shapes)

        def moved(points: np.ndarray) -> np.ndarray:
            return self._cell_grid.placement.from_um(self._nucleus_grid.placement.to_um(points))

        reach = self._cell_grid.seam / self.scale.max()
        return _pairing.paired_with_second_file(shapes, nuclei, moved, reach, not is_mask)

    def choose(self, wanted: str | None) -> str | None:
        """The cell's name as the file spells it."""
        if self.names == [None]:
            return None
        if wanted is not None and (name := find_name(wanted, self.names)) is not None:
            return name
        if wanted is None and len(self.names) == 1:
            return self.names[0]
        if wanted is None and not self._source.no_nucleus:
            with_nuclei = [name for name, pair in self._pairs.items() if pair.nuclei]
            sure = [name for name in with_nuclei if not self._pairs[name].doubt]
            refused = [name for name, pair in self._pairs.items() if pair.refusal]
            if len(sure) <= 1:
                return (sure or with_nuclei or refused or self.names)[0]
        problem = (
            f"holds {len(self.names):,} cells" if wanted is None else f"has no cell {wanted!r}"
        )
        raise InputError(f"{self.path} {problem}; choose one with --cell-id: {listed(self.names)}")

    def cell(self, name: str | None) -> Cell:
        """Return the named cell, with a warning for each repair and each guess that is in doubt."""
        where = f"{self.path}{f', cell {name}' if name else ''}"
        pair = self._pairs[name]
        if not (pair.nuclei or self._source.no_nucleus):
            raise InputError(f"{where} has no nucleus outline{self._why_no_nucleus(pair)}")
        if pair.outline.refusal:
            raise InputError(f"{where}: {pair.outline.refusal}")
        if pair.doubt and self._source.id is None:
            raise InputError(f"{where}: {pair.doubt}; delete one, or choose with --cell-id")
        # A result names its input files, but not the folders on the user's machine.
        source = replace(
            self._source,
            id=name or self._source.id,
            file=self.path.name,
            nucleus_file=self._source.nucleus_file and self._cores.path.name,
        )
        try:
            nucleus = None
            if source.no_nucleus:
                membrane, notes = membrane_alone(pair, self._cell_grid)
            else:
                membrane, nucleus, notes = membrane_and_nucleus(
                    pair, self._cell_grid, self._nucleus_grid
                )
            cell = Cell(membrane, nucleus, source.mtoc, source=source)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        while self._unsaid:
            _say_understood(*self._unsaid.pop(0))
        for note in dict.fromkeys([pair.doubt, *notes] if pair.doubt else notes):
            warnings.warn(f"{where}: {note}", stacklevel=1)
        return cell

    def bodies(self) -> dict[str, shapely.Geometry]:
        """Return the area of the chosen cell, or else of each, in µm and without any repair."""
        names = [self.choose(self._source.id)] if self._source.id else self.names
        to_um = self._cell_grid.placement.to_um
        found = {k or self.path.name: enclosed(to_um(self._pairs[k].outline.points)) for k in names}
        return {name: body for name, body in found.items() if body.area}

    def _why_no_nucleus(self, pair: Pair) -> str:
        if pair.refusal:
            return f": {pair.refusal}"
        if self._source.nucleus_file:
            return f"; none in {self._cores.path} belongs to it. Are the two files swapped?"
        told = "".join(f" ({note})" for note in pair.outline.notes)
        return (
            f"{told}; give the nuclei with --nucleus, or if it has none, say so with --no-nucleus "
            "(cell.no_nucleus)"
        )

    def nucleus_basis(self, cell: Cell) -> str:
        """Say in a few words where the nucleus of one of this file's cells was found."""
        if self._source.no_nucleus:
            return "none"
        return self._pairs[None if self.names == [None] else cell.source.id].basis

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


def _say_understood(drawing: Drawing, placement: Placement, held: str) -> None:
    unit = f"one unit is {spelt_size(tuple(abs(placement.scale) * drawing.unit))}"
    say_understood(drawing.path, drawing.form, drawing.columns, unit, held)


def _check_source(source: CellSource) -> None:
    if source.shape == "axon" or source.length or source.width:
        raise InputError(
            "an axon is a built-in strip, so cell.file cannot be combined with cell.shape = "
            '"axon", cell.length or cell.width'
        )
    if source.shape or source.radius or source.nucleus_radius:
        raise InputError("cell.file cannot be combined with cell.shape or its radii")
    if source.no_nucleus and source.nucleus_file:
        raise InputError("--no-nucleus (cell.no_nucleus) cannot be combined with a file of nuclei")


def load_cells(
    file: str | os.PathLike[str],
    nucleus_file: str | os.PathLike[str] | None = None,
    *,
    pixel_size: float | None = None,
    no_nucleus: bool = False,
) -> dict[str, Cell]:
    r"""Read every cell in an outline table, an image, OME-Zarr, ROIs, GeoJSON or Cellpose's text.

    Each repair, and each guess that is in doubt, gives a warning. A cell that cannot be used is
    left out with a warning that says why; if none can be used, an InputError says so.

    Parameters
    ----------
    file
        The file with the cells' outlines.
    nucleus_file
        A second file with the nuclei, if `file` does not hold them.
    pixel_size
        The µm in one pixel. It overrides an image's own record, and is needed for any file that
        states no unit.
    no_nucleus
        Whether to read the cells without nuclei. Otherwise a cell that has none cannot be used.

    Returns
    -------
    dict
        The cells by name, with their outlines in µm.

    Examples
    --------
    >>> from pathlib import Path
    >>> from vesicula import formats
    >>> corners = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    >>> rows = [f"cell,{10 * x},{10 * y}" for x, y in corners]
    >>> rows += [f"nucleus,{3 * x},{3 * y}" for x, y in corners]
    >>> with Path("cell.csv").open("w") as file:
    ...     print("part,x_um,y_um", *rows, sep="\n", file=file)
    >>> (cell,) = formats.load_cells("cell.csv").values()
    >>> cell.membrane.max(axis=0).tolist(), cell.nucleus.max(axis=0).tolist()
    ([10.0, 10.0], [3.0, 3.0])
    """
    source = {"file": file, "nucleus_file": nucleus_file, "pixel_size": pixel_size}
    found = CellFile(CellSource(**source, no_nucleus=no_nucleus or None))  # type: ignore[arg-type]
    cells, problems = found.usable(found.names)
    for problem in problems:
        warnings.warn(problem, stacklevel=2)
    return {cell.name: cell for cell in cells}
