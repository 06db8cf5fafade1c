"""Figures, the HTML page, and the summary for a terminal."""

from ._curves import plot_n4, plot_profiles
from ._maps import plot_density, plot_maps, plot_snapshots
from ._page import write
from ._summary import summary

__all__ = [
    "plot_density",
    "plot_maps",
    "plot_n4",
    "plot_profiles",
    "plot_snapshots",
    "summary",
    "write",
]
