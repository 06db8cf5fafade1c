"""Features of vesicle patterns, the divergence between them, fitting, and knock-downs."""

from ._divergence import divergence
from .fitting.fit import fit
from .knockdown import knocked_down, sensitivities
from .measuring import features

__all__ = ["divergence", "features", "fit", "knocked_down", "sensitivities"]
