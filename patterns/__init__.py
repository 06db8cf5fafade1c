"""Features of vesicle patterns, the divergence between them, fitting, and knock-downs."""

from ._divergence import divergence
from .fitting.fit import fit
from .knockdown import knocked_down, sensitivities
from .likelihood.comparing import compare_fits
from .likelihood.fit import fit_likelihood
from .measuring import features

__all__ = [
    "compare_fits",
    "divergence",
    "features",
    "fit",
    "fit_likelihood",
    "knocked_down",
    "sensitivities",
]
