"""The study of the intervals of a fit to N₄, and the layout of its result."""

import runpy
import time

import numpy as np
from timing import ROOT

_SETS = 200
_CASES = {  # the scheme, the data sets, and how they are made
    "Docking and recycling": ("recycling", _SETS, {}),
    "A source": ("source", _SETS, {}),
    "Limited sites": ("limited sites", _SETS, {}),
    "Docking and recycling, 6 cells that differ": ("recycling", _SETS, {"cells": 6, "differ": 0.2}),
    "Runs in an axon, through the PDE": ("axon", _SETS // 4, {}),
}


def n4_rates() -> dict:
    """Fit two numbers to made-up tables of N₄, from simulators that share no code with vesicula.

    Each cell has 16 rows with a noise of 3 vesicles, which the fit is not told. The first guess is
    twice too high. Cells that differ do so by 20% in each rate and by 40% in their count.
    """
    chains, found = runpy.run_path(str(ROOT / "tests/membrane_chains.py")), {}
    for seed, (label, (name, sets, how)) in enumerate(_CASES.items()):
        began = time.process_time()
        found[label] = chains["trials"](name, sets, np.random.default_rng(seed), **how) | {
            "names": [*chains["CASES"][name].truth],
            "seconds": (time.process_time() - began) / sets,
        }
    return {"cases": found}


def n4_rates_table(cases: dict) -> list:
    """Lay out what `n4_rates` returns."""
    rows: list[tuple] = []
    for label, own in cases.items():
        covered = ((own["low"] <= 0) & (own["high"] >= 0)).mean(axis=0)
        widths, sets = own["high"] - own["low"], len(own["p_value"])
        of_all = label, sets, f"{(own['p_value'] < 0.01).mean():.1%}", f"{own['seconds']:.2f}"
        for k, name in enumerate(own["names"]):
            figures = (
                f"{covered[k]:.1%} ± {np.sqrt(covered[k] * (1 - covered[k]) / sets):.1%}",
                f"{np.isfinite(widths[:, k]).mean():.0%}",
                f"{np.expm1(np.median(own['estimate'][:, k])):+.1%}",
                f"{np.exp(np.median(widths[:, k])):.2f}",
            )
            rows.append((*(of_all if k == 0 else [""] * len(of_all)), f"`{name}`", *figures))
    header = "scheme", "data sets", "called poor", "CPU s a set", "number", "covered", "bounded"
    return [[(*header, "median bias", "median high / low"), *rows]]
