"""The symmetrised Kullback–Leibler divergence, KL(p‖q) + KL(q‖p), between sets of patterns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import digamma

from ..base.errors import InputError
from ..base.variables import data_variable
from .measuring import FEATURES, OF_VESICLE

# Bins end at these values only. Vesicles on a wall share one distance exactly, and measured ones
# almost; an edge between the two would show a difference that is only rounding.
_EDGES = {
    "size": np.arange(-4.025, 4.05, 0.05),
    "distance": np.arange(0.04, 0.98, 0.04),
    "neighbours": np.unique(np.geomspace(1, 1e5, 400).round()) - 0.5,
}
_FEWEST_CELLS = 3  # to take errors and bias from the scatter between cells


class FeatureBins(NamedTuple):
    """The inner edges of each feature's bins. Counts hold them side by side, then the total."""

    edges: dict[str, np.ndarray]

    @classmethod
    def around(
        cls, sets: Sequence[xr.Dataset], names: Sequence[str], most: int = 40
    ) -> "FeatureBins":
        """Make equally full bins, as many as the square root of the smallest set's size."""
        number = int(np.clip(math.sqrt(min(s.sizes["vesicle"] for s in sets)), 2, most))
        edges = {}
        for name in (name for name in names if name in OF_VESICLE):
            grid, values = _EDGES[name], [np.sort(s[name].values) for s in sets]
            below = np.mean([np.searchsorted(v, grid) / len(v) for v in values], axis=0)
            # Among edges that divide the vesicles alike, the middle one.
            levels, first, alike = np.unique(below, return_index=True, return_counts=True)
            nearest = np.abs(levels[:, None] - np.arange(1, number) / number).argmin(axis=0)
            chosen = np.unique(nearest[np.abs(levels[nearest] - 0.5) < 0.5 - 1e-12])
            if not len(chosen):  # all alike, so they are set apart from every other value
                empty = np.flatnonzero(below < 0.5)[-1:], np.flatnonzero(below >= 0.5)[:1]
                edges[name] = grid[np.concatenate(empty)]
            else:
                edges[name] = grid[first[chosen] + alike[chosen] // 2]
        return cls(edges)

    @property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(len(edges) + 1 for edges in self.edges.values())]).tolist()
        return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.edges)}

    def tally(self, values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
        """Count each group's vesicles by bin. `values` is as `feature_values` gives it."""
        columns = []
        for name, edges in self.edges.items():
            index = group * (len(edges) + 1) + np.searchsorted(
                edges, values[:, OF_VESICLE.index(name)]
            )
            columns.append(
                np.bincount(index, minlength=groups * (len(edges) + 1)).reshape(groups, -1)
            )
        return np.column_stack([*columns, np.bincount(group, minlength=groups)])


def feature_values(found: xr.Dataset) -> np.ndarray:
    """Return a row for each vesicle, with its size, distance and neighbours."""
    return np.column_stack([found[name].values for name in OF_VESICLE])


def usable_features(sets: Sequence[xr.Dataset], wanted: Sequence[str]) -> list[str]:
    """Return those of the wanted features that every set has, or refuse if none is left."""
    if unknown := [name for name in wanted if name not in FEATURES]:
        raise InputError(f"{unknown[0]!r} is not a feature; they are {', '.join(FEATURES)}")
    names = [n for n in FEATURES if n in wanted and all(s[n].notnull().all() for s in sets)]
    if not names:
        raise InputError("no feature is left to compare; sizes are used only if they differ")
    return names


def log_share(counts: np.ndarray) -> np.ndarray:
    """An estimate of ln p that is finite for an empty bin, and almost free of bias.

    Its bias falls like e^(−np), where that of the logarithm of a share falls like 1/np.
    """
    return digamma(counts + 1) - digamma(counts.sum(axis=-1, keepdims=True) + 1)


def mean_log_share(counts: np.ndarray) -> np.ndarray:
    """Estimate Σ p ln p from counts, almost free of bias: each vesicle sees only the others."""
    total = counts.sum(axis=-1).clip(1)
    return (counts * digamma(counts.clip(1))).sum(axis=-1) / total - digamma(total)


def between_counts(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Estimate the symmetrised Kullback–Leibler divergence between two histograms."""

    def one_way(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        return mean_log_share(p) - (p * log_share(q)).sum(axis=-1) / p.sum(axis=-1).clip(1)

    return one_way(a, b) + one_way(b, a)


def between_densities(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the divergence, per vesicle, between Poisson counts at two densities."""
    return 2 * (a - b) / (a + b) * np.log(a / b)


def divergence(
    first: xr.Dataset, second: xr.Dataset, *, use: Sequence[str] = FEATURES
) -> xr.Dataset:
    """Measure how far two sets of patterns differ, as KL(p‖q) + KL(q‖p) of their features.

    This symmetrised Kullback–Leibler divergence is corrected for its bias, so sets from one source
    give about 0, and may give less.

    Parameters
    ----------
    first, second
        Results of `features`, with the same `radius`.
    use
        Which of "size", "distance", "neighbours" and "density" to compare. Size is left out if
        either set has none.

    Returns
    -------
    xarray.Dataset
        `divergence` and its standard `error` in nats, along `feature`, whose last entry is "total".
        The attribute `errors_from` is "cells" if both sets have three or more, and else "vesicles".
    """
    if any(found.attrs.get("kind") != "features" for found in (first, second)):
        raise InputError("divergence takes two results of patterns.features")
    if first.attrs["radius"] != second.attrs["radius"]:
        raise InputError("the two sets count their neighbours within different radii")
    names = usable_features([first, second], use)
    bins = FeatureBins.around([first, second], names)

    def terms(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Counts end with the total and the area."""
        found = [between_counts(a[..., own], b[..., own]) for own in bins.slices.values()]
        if "density" in names:
            found.append(between_densities(*(c[..., -2].clip(0.5) / c[..., -1] for c in (a, b))))
        return np.stack([*found, sum(found)], axis=-1)  # type: ignore[list-item]

    parts = [_parts(found, bins) for found in (first, second)]
    whole = [counts.sum(axis=0) for counts, _ in parts]
    plain = terms(*whole)
    value, variance = plain.copy(), np.zeros(len(plain))
    for k, (counts, are_cells) in enumerate(parts):
        n, left_out = (
            len(counts),
            terms(whole[k] - counts, whole[1 - k]) if len(counts) > 1 else plain[None],
        )
        variance += (n - 1) * left_out.var(axis=0)  # the jackknife
        if are_cells:
            value -= (n - 1) * (left_out.mean(axis=0) - plain)
        else:
            value -= (bias := _bias_within_cells((first, second)[k], bins, names))
            variance += 2 * bias**2
            if "density" in names:
                variance[-2:] += 4 * plain[-2] / n
    return xr.Dataset(
        {
            "divergence": data_variable("feature", value, "symmetrised Kullback–Leibler, in nats"),
            "error": data_variable("feature", np.sqrt(variance), "its standard error"),
        },
        coords={"feature": [*names, "total"]},
        attrs={
            "kind": "divergence",
            "errors_from": "cells" if all(cells for _, cells in parts) else "vesicles",
        },
    )


def _bias_within_cells(found: xr.Dataset, bins: FeatureBins, names: list[str]) -> np.ndarray:
    """What counting the vesicles as independent gets wrong, where cells are too few to show it.

    Relative sizes have lost their mean; every pair of neighbours is counted twice; and the count
    scatters, here by Poisson's law.
    """
    freedom = {"size": -1, "neighbours": len(bins.edges.get("neighbours", [])), "density": 1}
    bias = np.array([freedom.get(name, 0) for name in names]) / found.sizes["vesicle"]
    return np.append(bias, bias.sum())


def _parts(found: xr.Dataset, bins: FeatureBins) -> tuple[np.ndarray, bool]:
    """Counts and area for each independent cell or, if those are too few, for each vesicle."""
    unit = found["unit"].values
    are_cells, group = unit.max() + 1 >= _FEWEST_CELLS, unit[found["of_pattern"].values]
    area = np.bincount(unit, found["area"].values)
    if not are_cells and len(area) < len(unit):
        raise InputError(
            "the frames of a film are not independent, so a divergence needs one of them "
            f"(--where frame=N), or films of {_FEWEST_CELLS} cells or more"
        )
    if not are_cells:
        group, area = np.arange(len(group)), np.full(len(group), area.sum() / len(group))
    return np.column_stack([bins.tally(feature_values(found), group, len(area)), area]), bool(
        are_cells
    )
