"""Cells and helpers that several test files use."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume
from hypothesis import strategies as st
from scipy import stats

from vesicula.model import Cell, InputError, Model

CONTROL = {"reduced": {"omega_1": 0.925, "omega_2": 1.1, "omega_f": 1.0, "omega_5": 0.85}}
REAL_OUTLINES = Path(__file__).parents[2] / "shared/data/mcf10a/outlines.csv"
needs_real_cells = pytest.mark.skipif(
    not REAL_OUTLINES.exists(), reason="the real cells in ../shared/data are not there"
)

# A small cell with a notch, so that some rays leave the cytosol and enter it again.
MEMBRANE = [(0, 0), (9.5, 0.25), (10, 4), (6.25, 4.5), (9, 7.125), (4, 8), (-0.5, 6)]
NUCLEUS = [(2, 2.5), (4, 2.25), (4.25, 4.5), (2.5, 5)]


def small(settings=None):
    return Model(cell=Cell(MEMBRANE, NUCLEUS)).with_settings({"run.seed": 1} | (settings or {}))


def count_alarms(comparisons, level=0.05):
    """Alarms, the same without the correction for the number of tests, and the most allowed.

    A right verdict raises more than that once in 100 sets of seeds. Of 2,000 it is 6.2%.
    """
    p_values = np.array([(c.attrs["p_value"], c["p_value"].values.min()) for c in comparisons])
    alarms, uncorrected = (p_values < level).sum(axis=0)
    print(f"{alarms} alarms in {len(p_values)}, and {uncorrected} without the correction")
    return alarms, uncorrected, stats.binom.isf(0.01, len(p_values), level)


def awkward_cells():
    angle, radius = np.arange(14) * np.pi / 7, np.tile([20, 3.5], 7)
    square = [(-2, -2), (2, -2), (2, 2), (-2, 2)]
    arms = [(0, 0), (30, 0), (30, 25), (29.9, 25), (29.9, 10), (12, 10), (12, 10.3), (25, 24)]
    on_rays = [(-9, -9), (9, -9), (9, 0), (5, 0), (5, 3), (9, 3), (9, 9), (-9, 9)]
    return {
        "star": Cell(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), square),
        "thin arms": Cell([*arms, (12, 10.6), (12, 25), (0, 25)], np.add(square, 5)),
        "walls on rays": Cell(on_rays, square, (0, 0)),
        "far away": Cell(np.add(MEMBRANE, 6400), np.add(NUCLEUS, 6400)),
        "disc on the nucleus": Cell(MEMBRANE, NUCLEUS, (4.3, 3.5)),
    }


@st.composite
def random_cells(draw):
    """Spiky outlines on a coarse grid, where rays often meet vertices and run along edges."""
    radii = np.array(draw(st.lists(st.floats(3, 12), min_size=5, max_size=14)))
    angle = 2 * np.pi * np.arange(len(radii)) / len(radii)
    membrane = np.column_stack([radii * np.cos(angle), radii * np.sin(angle)])
    membrane = membrane.round(draw(st.sampled_from([0, 1, 9])))[:: draw(st.sampled_from([1, -1]))]
    mtoc = draw(st.none() | st.tuples(st.integers(-3, 3), st.integers(-3, 3)))
    try:
        return Cell(membrane, [(-1, -1), (1, -1), (1, 1), (0, 0.5), (-1, 1)], mtoc)
    except InputError:
        assume(False)


def outline_table(separator=",", header=("cell_id", "part", "x_um", "y_um"), name="07"):
    rows = [(name, "cell", *point) for point in MEMBRANE]
    rows += [(name, "nucleus", *point) for point in NUCLEUS]
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


def table_of(**columns):
    """As `formats.load_vesicles` gives."""
    return xr.Dataset(
        {k: ("vesicle", np.array(v)) for k, v in columns.items()}, attrs={"kind": "vesicles"}
    )
