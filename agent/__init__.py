"""The stochastic simulator."""

from ._simulate import simulate

__all__ = ["simulate"]
