"""Count both sides in the same bins: unions of mesh elements, by mode."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..model import MODES, model_of
from ..model._mesh import Mesh
from ..model._record import mesh_of
from ..model._sizes import share_between
from ..model._states import sum_into_states

REGION_SIZE = 2.0
BAND_WIDTH = 1.0
_AGENTS_AT_ONCE = 500_000


class Partition(NamedTuple):
    """A division of the cytosol into places. Each place is a union of coarse elements."""

    of_element: np.ndarray
    of_coarse: np.ndarray
    centre: np.ndarray  # of its square, as x + iy; or of its band, as a distance
    area: np.ndarray

    def sum(self, by_element: np.ndarray) -> np.ndarray:
        return self._sum(self.of_element, by_element)

    def sum_coarse(self, by_coarse_element: np.ndarray) -> np.ndarray:
        return self._sum(self.of_coarse, by_coarse_element)

    def _sum(self, place: np.ndarray, values: np.ndarray) -> np.ndarray:
        rows = [np.bincount(place, row, len(self.area)) for row in values.reshape(-1, len(place))]
        return np.reshape(rows, (*values.shape[:-1], -1))


class Tally(NamedTuple):
    """Agents of one time, by group of replicates, mode and place."""

    regions: np.ndarray
    bands: np.ndarray
    mass: np.ndarray  # by state, not mode, and by band
    outside: int


class SizeTally(NamedTuple):
    """By group of replicates: vesicles in each size class, and sums of 1, ln s and ln² s."""

    classes: np.ndarray
    moments: np.ndarray


class Bins:
    """The PDE's mesh, and its two partitions: squares, and bands around the MTOC."""

    def __init__(self, continuum: xr.Dataset) -> None:
        self.mesh: Mesh = mesh_of(continuum)
        self.initial_count = model_of(continuum).vesicles.count
        self._parent = continuum["coarse_parent"].values
        areas = np.bincount(self._parent, self.mesh.areas)
        x, y = (
            np.bincount(self._parent, self.mesh.areas * c) / areas for c in self.mesh.centroids.T
        )
        distance = np.hypot(x - self.mesh.cell.mtoc[0], y - self.mesh.cell.mtoc[1])
        self.regions = self._partition(_snap(x, REGION_SIZE) + 1j * _snap(y, REGION_SIZE), areas)
        self.bands = self._partition(_snap(distance, BAND_WIDTH), areas)

    def _partition(self, key: np.ndarray, areas: np.ndarray) -> Partition:
        centre, place = np.unique(key, return_inverse=True)
        return Partition(place[self._parent], place, centre, np.bincount(place, areas))

    def count(self, frame: xr.Dataset, group: np.ndarray) -> Tally:
        """Count the agents of one time. `group` says where each replicate is summed."""
        x, y, mode, size = (frame[name].values.ravel() for name in ("x", "y", "mode", "size"))
        partitions = (self.regions, self.bands, self.bands)
        tables = [np.zeros((group[-1] + 1, len(MODES), len(part.area))) for part in partitions]
        outside = 0
        for first in range(0, len(x), _AGENTS_AT_ONCE):
            agent = first + np.flatnonzero(mode[first : first + _AGENTS_AT_ONCE] >= 0)
            element = self.mesh.locate(x[agent], y[agent])
            outside += int((element < 0).sum())
            agent, element = agent[element >= 0], element[element >= 0]
            row = group[agent // frame.sizes["agent"]]
            weights: tuple[float | np.ndarray, ...] = (1.0, 1.0, size[agent])
            for table, part, weight in zip(tables, partitions, weights, strict=True):
                np.add.at(table, (row, mode[agent], part.of_element[element]), weight)
        return Tally(tables[0], tables[1], sum_into_states(tables[2], axis=1), outside)


def into_classes(classes: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    lower, share = share_between(classes, sizes)
    both = np.append(lower, lower + 1), np.append(weights * (1 - share), weights * share)
    return np.bincount(*both, len(classes))


def count_sizes(frame: xr.Dataset, group: np.ndarray, classes: np.ndarray) -> SizeTally:
    by_class, moments = [], []
    for block in np.split(frame["size"].values, np.flatnonzero(np.diff(group)) + 1):
        sizes = block[block > 0]
        by_class.append(into_classes(classes, sizes, np.ones(len(sizes))))
        moments.append([len(sizes), np.log(sizes).sum(), (np.log(sizes) ** 2).sum()])
    return SizeTally(np.array(by_class), np.array(moments))


def _snap(values: np.ndarray, width: float) -> np.ndarray:
    return (np.floor(values / width) + 0.5) * width
