"""The stochastic simulator."""

from ._simulate import simulate
from ._tracks import track

__all__ = ["simulate", "track"]
