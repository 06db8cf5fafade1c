"""How a scheme's states look on figures: one colour, marker and label for each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...model import Model
from ...model.kinetics import kinetics_of
from .lettering import can_draw, literal, use_fonts_for
from .style import INK, PALETTE

MAX_STATES_SHOWN = 25
_MARKERS = "os^DvP<X>*phd"
_LINE = 20  # letters of a name on one line


class Look(NamedTuple):
    """One state's colour and marker, its label as plain text, and that label for Matplotlib."""

    colour: str
    marker: str
    text: str
    label: str


def looks_of(model: Model) -> dict[str, Look]:
    """Return each state's look by its name, in the results' order, and last that of "total".

    Colours repeat after ten states, with another marker. The paper's states carry their numbers,
    as does a name with letters that no installed font has.
    """
    looks, kinetics = {}, kinetics_of(model)
    for k, (name, text) in enumerate(zip(kinetics.states, kinetics.labels, strict=True)):
        label = literal(text if can_draw(text) else f"{k} {text}", _LINE)
        turn, colour = divmod(k, len(PALETTE))
        looks[name] = Look(PALETTE[colour], _MARKERS[turn], text, label)
    return looks | {"total": Look(INK, "o", "all states", "all states")}


def fullest(counts: np.ndarray, limit: int = MAX_STATES_SHOWN) -> np.ndarray:
    """Return the places of the `limit` highest counts, in their own order."""
    return np.sort(np.argsort(-counts, kind="stable")[:limit])


def states_with_panels(comparison: xr.Dataset) -> list[str]:
    """Name the states that get a panel each: the fullest, and their total unless there is one."""
    names = comparison["state"].values[:-1]
    peak = np.maximum(comparison["agent_count"].values, comparison["pde_count"].values).max(axis=0)
    return [*names[fullest(peak[:-1])].tolist(), *["total"] * (len(names) != 1)]


def grid_for(panels: int) -> tuple[int, int]:
    """Return the rows and columns for so many panels."""
    rows = math.ceil(
        panels / (3 if panels in (5, 6, 9) else 4 if panels <= 16 else 5 if panels <= 25 else 6)
    )
    return rows, math.ceil(panels / rows)


def add_state_legend(
    figure: Figure, model: Model, more: Sequence[Line2D] = (), *, with_markers: bool = True
) -> None:
    """Add a legend of the states, and of `more` keys, below the figure, which grows to hold it."""
    looks = list(looks_of(model).values())[:-1]
    keys = [
        Line2D(
            [],
            [],
            marker=look.marker if with_markers else "o",
            ls="",
            color=look.colour,
            label=look.label,
        )
        for look in looks[:MAX_STATES_SHOWN]
    ]
    if len(looks) > len(keys):
        keys.append(Line2D([], [], ls="", label=f"and {len(looks) - len(keys)} more"))
    keys += more
    labels = [str(key.get_label()).split("\n") for key in keys]
    widths = [0.5 + 0.07 * max(map(len, lines)) for lines in labels]  # in inches
    room = figure.get_figwidth()
    columns = len(keys) if sum(widths) <= room else max(1, int(room / (max(widths) + 0.1)))
    lines = math.ceil(sum(map(len, labels)) / columns)
    figure.set_figheight(figure.get_figheight() + 0.17 * (lines - 1))
    figure.legend(
        handles=keys, loc="outside lower center", ncols=columns, frameon=False, fontsize=8
    )
    use_fonts_for(figure, kinetics_of(model).states)
