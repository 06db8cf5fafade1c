"""Figures, the HTML page, and the summary for a terminal."""

from ._equations import equations
from .figures.closure import plot_closure
from .figures.curves import plot_counts, plot_profiles
from .figures.diagram import plot_scheme
from .figures.in_the_cell import plot_formulas
from .figures.kymograph import plot_kymograph
from .figures.maps import plot_density, plot_maps, plot_snapshots
from .figures.n4 import plot_n4
from .figures.n4_fit import plot_n4_fit
from .figures.n4_scan import plot_n4_scan
from .figures.sizes import plot_sizes
from .movie.files import write_movie
from .pages.comparison import write
from .pages.features import plot_features
from .pages.passage import plot_passage
from .summaries import summary

__all__ = [
    "equations",
    "plot_closure",
    "plot_counts",
    "plot_density",
    "plot_features",
    "plot_formulas",
    "plot_kymograph",
    "plot_maps",
    "plot_n4",
    "plot_n4_fit",
    "plot_n4_scan",
    "plot_passage",
    "plot_profiles",
    "plot_scheme",
    "plot_sizes",
    "plot_snapshots",
    "summary",
    "write",
    "write_movie",
]
