"""Closed forms, convergence, the N₄ study and the paper's results."""

from ._closure import closure_study
from ._n4 import n4_study
from ._n4_fit import fit_n4
from ._n4_scan import n4_scan
from ._reproduce import reproduce
from ._validate import validate

__all__ = ["closure_study", "fit_n4", "n4_scan", "n4_study", "reproduce", "validate"]
