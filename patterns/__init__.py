"""Features of vesicle patterns, the divergence between them, fitting, and knock-downs."""

from ._divergence import divergence
from ._features import features
from ._fit import fit
from ._knockdown import knocked_down, sensitivities

__all__ = ["divergence", "features", "fit", "knocked_down", "sensitivities"]
