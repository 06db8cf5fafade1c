"""Count both sides in the same bins: unions of mesh elements, by mode."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...geometry.mesh import Mesh
from ...geometry.regions import REGION_SIZE
from ...model.results import mesh_of, model_of
from ...model.sizes import share_between
from ._piles import joined_at_piles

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


class BinCounts(NamedTuple):
    """The agents' counts at one time. Each array's first axis is the group of replicates."""

    regions: np.ndarray  # by mode and place
    bands: np.ndarray
    mass: np.ndarray  # by mode and band
    classes: np.ndarray  # by size class, if the PDE has them
    moments: np.ndarray  # by mode, the sums of 1, ln s and ln² s, if so
    outside: np.ndarray  # off the mesh


class VesicleColumns(NamedTuple):
    """Vesicles as flat arrays, one entry each. A mode of −1 means that the vesicle is gone."""

    x: np.ndarray
    y: np.ndarray
    mode: np.ndarray
    size: np.ndarray
    group: np.ndarray


class MeshBins:
    """The PDE's mesh, and its two partitions: squares, and bands around the MTOC."""

    def __init__(self, continuum: xr.Dataset) -> None:
        self.mesh: Mesh = mesh_of(continuum)
        self._modes = continuum.sizes["mode"]
        self._classes = np.array(continuum.get("coarse_size_class", []))
        self._parent = continuum["coarse_parent"].values
        areas = np.bincount(self._parent, self.mesh.areas)
        joined = joined_at_piles(model_of(continuum), self.mesh, self._parent)
        sums = (
            np.bincount(joined[self._parent], self.mesh.areas * c) for c in self.mesh.centroids.T
        )
        x, y = ((own / np.bincount(joined, areas))[joined] for own in sums)
        distance = self.mesh.cell.filaments.distance(*(np.array([x, y]).T - self.mesh.cell.mtoc).T)
        self.regions = self._partition(_snap(x, REGION_SIZE) + 1j * _snap(y, REGION_SIZE), areas)
        self.bands = self._partition(_snap(distance, BAND_WIDTH), areas)

    def _partition(self, key: np.ndarray, areas: np.ndarray) -> Partition:
        centre, place = np.unique(key, return_inverse=True)
        return Partition(place[self._parent], place, centre, np.bincount(place, areas))

    def empty_counts(self, groups: int) -> BinCounts:
        regions, bands = ((self._modes, len(part.area)) for part in (self.regions, self.bands))
        shapes = regions, bands, bands, self._classes.shape, (self._modes, 3), ()
        return BinCounts(*(np.zeros((groups, *shape)) for shape in shapes))

    def count(self, frame: xr.Dataset, group: np.ndarray) -> BinCounts:
        """Count the agents of one time. `group` says where each replicate is summed."""
        arrays = [frame[name].values.ravel() for name in VesicleColumns._fields[:-1]]
        counts, total = self.empty_counts(group[-1] + 1), len(arrays[0])
        for first in range(0, total, _AGENTS_AT_ONCE):
            own = np.arange(first, min(first + _AGENTS_AT_ONCE, total))
            self.add(
                counts,
                VesicleColumns._make(
                    [*(a[own] for a in arrays), group[own // frame.sizes["agent"]]]
                ),
            )
        return counts

    def add(self, counts: BinCounts, vesicles: VesicleColumns) -> None:
        x, y, mode, size, group = (array[vesicles.mode >= 0] for array in vesicles)
        if len(self._classes):
            lower, share = share_between(self._classes, size)
            _add_at(counts.classes, (group, lower), 1 - share)
            _add_at(counts.classes, (group, lower + 1), share)
            for power in range(3):
                _add_at(counts.moments, (group, mode, power), np.log(size) ** power)
        element = self.mesh.locate(x, y)
        if (off := element < 0).any():
            _add_at(counts.outside, (group[off],), 1.0)
            mode, size, group, element = (a[~off] for a in (mode, size, group, element))
        _add_at(counts.regions, (group, mode, self.regions.of_element[element]), 1.0)
        in_bands = group, mode, self.bands.of_element[element]
        _add_at(counts.bands, in_bands, 1.0)
        _add_at(counts.mass, in_bands, size)


def _add_at(table: np.ndarray, index: tuple, weights: np.ndarray | float) -> None:
    """NumPy is far faster at this along one axis, and with weights of the table's own type."""
    flat = np.ravel_multi_index(index, table.shape)
    np.add.at(table.reshape(-1), flat, np.asarray(weights, table.dtype))


def into_classes(classes: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum weights into size classes, sharing each size between the two classes around it."""
    lower, share = share_between(classes, sizes)
    shared = np.append(lower, lower + 1), np.append(weights * (1 - share), weights * share)
    return np.bincount(*shared, len(classes))


def _snap(values: np.ndarray, width: float) -> np.ndarray:
    return (np.floor(values / width) + 0.5) * width
