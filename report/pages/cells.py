"""What was understood from a file of cells."""

import math
from collections.abc import Sequence
from pathlib import Path

import shapely
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...base.names import printable
from ...geometry.cell import Cell
from ...model import Model
from ...model.meshes import estimate_elements, nested_meshes
from .._text_table import TextTable
from ..figures.lettering import literal
from ..figures.style import add_scale_bar, draw_cell, new_figure, panel_height
from .html import Page

MAX_DRAWN = 12
_MAX_ELEMENTS = 300_000


def plot_meshes(models: Sequence[Model]) -> Figure:
    """Draw each cell's walls, MTOC and mesh."""
    columns = min(len(models), 3)
    width, rows = 7.0 if len(models) == 1 else 4.0, math.ceil(len(models) / columns)
    height = max(panel_height(model.cell, width) for model in models) + 0.7
    figure = new_figure(columns * width, rows * height)
    for k, model in enumerate(models):
        axes, cell, elements = (
            figure.add_subplot(rows, columns, k + 1),
            model.cell,
            "mesh not drawn",
        )
        if estimate_elements(model) < _MAX_ELEMENTS:
            mesh = nested_meshes(model)[0]
            corners = list(mesh.nodes[mesh.corners])
            axes.add_collection(
                PolyCollection(corners, fc="none", ec="#0072B2", lw=width / 70, rasterized=True)
            )
            elements = f"{len(mesh):,} elements"
        draw_cell(axes, cell)
        axes.plot(*cell.mtoc, "o", color="#D55E00", ms=5, zorder=5)
        add_scale_bar(axes, cell)
        title = f"{literal(cell.name)}\n{cell.cytosol.area:.1f} µm² of cytosol, {elements}"
        axes.set_title(title, fontsize=9)
    figure.supxlabel("Red: the MTOC. y points up, so an image appears upside down.", fontsize=8)
    return figure


def cells_table(cells: Sequence[Cell], nucleus_bases: Sequence[str]) -> TextTable:
    """List each cell's areas, and where in the files its nucleus was found."""
    rows = [
        [
            printable(cell.name),
            *(f"{shapely.Polygon(outline).area:.1f}" for outline in (cell.membrane, cell.nucleus)),
            f"{cell.cytosol.area:.1f}",
            f"{len(cell.membrane)} + {len(cell.nucleus)}",
            f"({cell.mtoc[0]:.2f}, {cell.mtoc[1]:.2f})",
            basis,
        ]
        for cell, basis in zip(cells, nucleus_bases, strict=True)
    ]
    header = ["cell", "area (µm²)", "nucleus", "cytosol", "vertices", "MTOC (µm)", "nucleus from"]
    return TextTable(header, rows)


def write_cells(
    name: str, table: TextTable, notes: list[str], figure: Figure, folder: Path
) -> None:
    """Write the page that shows how a file of cells was understood."""
    page = Page(f"Cells in {name}", folder)
    page.items(notes)
    page.table(table)
    page.figure("cells", figure, f"The walls, the MTOC and the mesh, of up to {MAX_DRAWN} cells.")
    page.save()
