"""The paper's results, and how far the mean field is from the agents."""

from ._closure import closure_study
from ._reproduce import reproduce

__all__ = ["closure_study", "reproduce"]
