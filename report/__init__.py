"""Figures, the HTML page, and the summary for a terminal."""

from ._closure_figure import plot_closure
from ._curves import plot_counts, plot_n4, plot_profiles
from ._diagram import plot_scheme
from ._equations import equations
from ._kymograph import plot_kymograph
from ._n4_figures import plot_n4_scan
from ._sizes import plot_sizes
from .comparison_page import write
from .features_page import plot_features
from .maps import plot_density, plot_maps, plot_snapshots
from .movie import write_movie
from .passage_page import plot_passage
from .summaries import summary

__all__ = [
    "equations",
    "plot_closure",
    "plot_counts",
    "plot_density",
    "plot_features",
    "plot_kymograph",
    "plot_maps",
    "plot_n4",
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
