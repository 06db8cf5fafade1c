"""The figures that a comparison has, for its report and for `.vesicula.plot`."""

from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from . import curves, interactions, maps, sizes

Plots = dict[str, Callable[..., Figure]]  # by the names that they have in a report's figures/


def plots_of(comparison: xr.Dataset) -> Plots:
    """Return the plots that need nothing but the comparison. The usual one is first."""
    has_pairs = interactions.has_pair_correlation(comparison)
    every: list[tuple[str, Callable[..., Figure], bool]] = [
        ("profiles", curves.plot_profiles, True),
        ("maps", maps.plot_maps, True),
        ("maps_by_time", maps.plot_total_maps, True),
        ("counts", curves.plot_counts, "pde_count_curve" in comparison),
        ("n4", curves.plot_n4, "eq8_n4" in comparison),
        ("growth", sizes.plot_growth, "pde_mu" in comparison),
        ("sizes", sizes.plot_sizes, "pde_mu" in comparison),
        ("field_means", interactions.plot_field_means, "agent_field_mean" in comparison),
        ("pair_correlation", interactions.plot_pair_correlation, has_pairs),
    ]
    return {name: plot for name, plot, applies in every if applies}
