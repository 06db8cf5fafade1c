"""Closed forms, convergence, the N₄ study and the paper's results."""

from .n4.fit import fit_n4
from .n4.scan import n4_scan
from .n4.study import n4_study
from .paper.reproduction import reproduce
from .suite.closure import closure_study
from .suite.studies import validate

__all__ = ["closure_study", "fit_n4", "n4_scan", "n4_study", "reproduce", "validate"]
