"""The paper's four features of a pattern (its section 6.2)."""

import math

import numpy as np
import xarray as xr

from ..base.compiling import allocating_kernel, kernel
from ..base.errors import InputError
from ..base.statistics import ratio_of_sums
from ..base.variables import data_variable
from ..geometry.cell import Cell, is_axon
from ..geometry.placing import COUNTS, MARGIN
from .sample import Cells, Sample, sample_of

OF_VESICLE = ("size", "distance", "neighbours")
FEATURES = (*OF_VESICLE, "density")
RADIUS = 2.0


def features(
    vesicles: xr.Dataset,
    cells: Cells = None,
    *,
    radius: float = RADIUS,
    time: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
) -> xr.Dataset:
    """Measure the paper's four features of vesicle patterns (its section 6.2).

    A pattern is the vesicles of one cell, or of one replicate, at one time.

    Parameters
    ----------
    vesicles
        A result of `agent.simulate`, or a table from `formats.load_vesicles`.
    cells
        For a table: the cell or cells that its vesicles lie in, as from `formats.load_cells`.
    radius
        The distance in µm within which other vesicles count as neighbours.
    time
        The time to measure at, in s. By default it is the last.
    visible
        "all", or "internal" to pass over the vesicles on the membrane.
    margin
        For a table: vesicles within this many µm of the cytosol move onto its wall, and the others
        outside it are left out.

    Returns
    -------
    xarray.Dataset
        Along `vesicle`: `size` (ln size less its mean in the pattern, or NaN if no sizes differ),
        `distance` (0 at the nucleus, 1 at the membrane) and `neighbours`. Along `pattern`:
        `density`, in vesicles per µm² of cytosol, and `count`. For a table, `placed` counts the
        vesicles by where they lay. Without a nucleus the MTOC's disc takes its place, and in an
        axon `distance` is x over the length.

    Examples
    --------
    >>> from vesicula import agent, formats, patterns
    >>> run = {"times": 60, "replicates": 2, "seed": 1}
    >>> model = formats.load_model("baseline", {"run": run, "vesicles.count": 50})
    >>> found = patterns.features(agent.simulate(model))
    >>> found["count"].values.tolist()
    [50, 50]
    >>> round(float(found["distance"].max()), 6)  # some are still on the membrane
    1.0
    """
    return features_of(sample_of(vesicles, cells, time, visible, margin), radius)


def features_of(sample: Sample, radius: float) -> xr.Dataset:
    """Measure the features of a sample's patterns, with neighbours within `radius` µm."""
    if not 0 < radius < math.inf:
        raise InputError(f"the radius for neighbours must be above 0 µm, not {radius}")
    patterns = sample.patterns
    count = np.array([len(pattern.x) for pattern in patterns])
    area = np.array([pattern.cell.cytosol.area for pattern in patterns])
    size, distance, neighbours = np.concatenate(
        [measure(p.cell, p.x, p.y, p.size, np.array([0, len(p.x)]), radius) for p in patterns]
    ).T
    if np.abs(size).max() < 1e-9:  # no sizes, or one detection radius for all
        size = np.full(len(size), np.nan)
    x, y = (np.concatenate([getattr(pattern, axis) for pattern in patterns]) for axis in "xy")
    placed = np.reshape(list(sample.placed.values()), (-1, len(COUNTS))).astype(int)
    return xr.Dataset(
        {
            "size": data_variable("vesicle", size, "ln size, less its mean in the pattern"),
            "distance": data_variable("vesicle", distance, "0 at the nucleus, 1 at the membrane"),
            "neighbours": data_variable(
                "vesicle", neighbours.astype(int), "others within the radius"
            ),
            "x": data_variable("vesicle", x, "x", "um"),
            "y": data_variable("vesicle", y, "y", "um"),
            "of_pattern": data_variable(
                "vesicle", np.repeat(np.arange(len(count)), count), "index"
            ),
            "density": data_variable("pattern", count / area, "vesicles in the cytosol", "um-2"),
            "count": data_variable("pattern", count, "vesicles"),
            "area": data_variable("pattern", area, "of the cytosol", "um2"),
            "unit": data_variable("pattern", [p.unit for p in patterns], "independent cell"),
            "label": ("pattern", [pattern.label for pattern in patterns]),
            "placed": data_variable("cell place", placed, "measured vesicles"),
        },
        coords={"cell": np.array(list(sample.placed), str), "place": list(COUNTS)},
        attrs={"kind": "features", "radius": radius, "notes": " ".join(sample.notes)},
    )


def measure(
    cell: Cell, x: np.ndarray, y: np.ndarray, size: np.ndarray, starts: np.ndarray, radius: float
) -> np.ndarray:
    """Return a row for each vesicle, with its relative ln size, distance and neighbours.

    Pattern k holds the vesicles from `starts[k]` up to `starts[k + 1]`.
    """
    x, y, size = (np.array(values, float) for values in (x, y, size))  # one signature for numba
    walls = cell.walls
    inner = cell.nucleus if len(cell.nucleus) else walls.start[walls.part != 0]
    values = _measure(cell.membrane.copy(), inner.copy(), x, y, size, starts, float(radius))
    if is_axon(cell):
        values[:, 1] = (x / cell.membrane[:, 0].max()).clip(0, 1)
    return values


@allocating_kernel
def _measure(
    membrane: np.ndarray,
    nucleus: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    size: np.ndarray,
    starts: np.ndarray,
    radius: float,
) -> np.ndarray:
    out = np.zeros((len(x), 3))
    for i in range(len(x)):
        inner, outer = _distance(nucleus, x[i], y[i]), _distance(membrane, x[i], y[i])
        out[i, 1] = inner / max(inner + outer, 1e-300)
    for k in range(len(starts) - 1):
        own = slice(starts[k], starts[k + 1])
        logs = np.log(size[own])
        out[own, 0] = logs - logs.sum() / max(len(logs), 1)
        _count_neighbours(x, y, starts[k] + np.argsort(x[own]), radius, out)
    return out


@kernel
def _distance(outline: np.ndarray, x: float, y: float) -> float:
    least = math.inf
    for k in range(len(outline)):
        ex, ey = outline[k - 1, 0] - outline[k, 0], outline[k - 1, 1] - outline[k, 1]
        dx, dy = x - outline[k, 0], y - outline[k, 1]
        along = min(max((dx * ex + dy * ey) / (ex * ex + ey * ey), 0.0), 1.0)
        least = min(least, (dx - along * ex) ** 2 + (dy - along * ey) ** 2)
    return math.sqrt(least)


@kernel
def _count_neighbours(
    x: np.ndarray, y: np.ndarray, by_x: np.ndarray, radius: float, out: np.ndarray
) -> None:
    for k in range(len(by_x)):
        for m in range(k + 1, len(by_x)):
            i, j = by_x[k], by_x[m]
            if x[j] - x[i] > radius:
                break
            near = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2 <= radius * radius
            out[i, 2] += near
            out[j, 2] += near


def means(found: xr.Dataset) -> dict[str, tuple[float, float]]:
    """A figure for each feature, with its standard error between cells (NaN for one cell).

    For size, whose mean is 0 by construction, it is the standard deviation.
    """
    unit, of = found["unit"].values, found["of_pattern"].values
    count = np.bincount(unit, found["count"].values)

    def ratio(part: np.ndarray, whole: np.ndarray) -> tuple[float, float]:
        found = ratio_of_sums(part, whole)
        return float(found.value), float(found.error)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(unit[of], values, len(count))

    variance, error = ratio(summed(found["size"].values ** 2), count)
    return {
        "size": (math.sqrt(variance), error / (2 * math.sqrt(variance))),
        **{name: ratio(summed(found[name].values), count) for name in OF_VESICLE[1:]},
        "density": ratio(count, np.bincount(unit, found["area"].values)),
    }
