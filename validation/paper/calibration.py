"""Fit what the paper leaves out to its control row.

The row is taken as one run. Its eight numbers are scored by a normal likelihood with the mean
and covariance of simulated single runs, and the count of internal vesicles adds a weak term.
A grid is screened with few runs; its best points are then scored again with many, on other
random numbers. Among those that tie, the shortest radius wins, because the paper has vesicles
fuse at "a sufficiently close distance". The CDK8 row is never read. model/presets.py holds
the result.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ... import agent
from ...base.progress import progress_bar
from ...model import Model
from ...model.presets import CONTROL
from .table import INTERNAL_VESICLES, TABLE, TIMES, is_internal, log_normal_fits

READINGS = ("forward", "backward", "relative")
_GRID = {
    "affinity": (0.03, 0.1, 0.3, 1.0, 3.0, 10.0),
    "radius": (0.25, 0.5, 1.0, 3.0, 10.0, math.inf),
    "max_size": (5.0, 25.0, 50.0, 100.0, 200.0),
}
_HINT_DEVIATION = 50.0  # the paper's "about 200" is a count at steady state, not at 15 min
_ROUNDING = 0.01**2 / 12  # the variance that two decimals add to the table
_FINALISTS = 10
_TIE = 2.0  # in deviance: about its Monte Carlo error, and too little to prefer one setting


class Score(NamedTuple):
    """How well one setting of fusion and initial sizes fits the paper's control row."""

    deviance: float  # −2 ln likelihood, with the hint
    chi_squared: float  # of the eight numbers
    internal: float
    reading: str
    fusion: dict[str, float]
    start: dict[str, float]


def score(
    reading: str, fusion: dict[str, float], start: dict[str, float], runs: int, seed: int
) -> Score:
    """Score one setting, after moving the initial μ and σ to where they fit best."""
    settings = {"reduced.reading": reading, "fusion": fusion, "vesicles": start}
    run = {"run": {"replicates": runs, "seed": seed, "times": TIMES}}
    agents = agent.simulate(Model().with_settings(CONTROL).with_settings(settings | run))
    fits = log_normal_fits(agents).reshape(runs, -1)
    covariance = np.cov(fits.T) + _ROUNDING * np.eye(fits.shape[1])
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    # To first order, a change in the initial μ or σ shifts its whole row.
    rows = whiten @ np.kron(np.eye(2), np.ones((len(TIMES), 1)))
    misfit = whiten @ (TABLE["control"].ravel() - fits.mean(axis=0))
    shift = np.linalg.lstsq(rows, misfit)[0]
    chi_squared = float(((misfit - rows @ shift) ** 2).sum())
    internal = float(is_internal(agents)[:, -1].sum(axis=1).mean())
    hint = ((internal - INTERNAL_VESICLES) / _HINT_DEVIATION) ** 2
    deviance = chi_squared + float(np.linalg.slogdet(covariance)[1]) + hint
    moved = {key: round(float(start[key] + by), 2) for key, by in zip(start, shift, strict=True)}
    return Score(deviance, chi_squared, internal, reading, fusion, moved)


def calibrate(reading: str) -> list[Score]:
    """Screen the grid for one reading of Ω, and return its finalists' scores, best first."""
    start = dict(zip(("size_mu", "size_sigma"), TABLE["control"][:, 0].tolist(), strict=True))
    grid = [dict(zip(_GRID, point, strict=True)) for point in itertools.product(*_GRID.values())]
    screened = []
    with progress_bar(reading, len(grid), True) as bar:
        for fusion in grid:
            screened.append(score(reading, fusion, start, runs=100, seed=1))
            bar.update()
    finalists = sorted(screened, key=lambda s: s.deviance)[:_FINALISTS]
    scores = [score(reading, s.fusion, s.start, runs=1500, seed=2) for s in finalists]
    return sorted(scores, key=lambda s: s.deviance)


def choose(scores: list[Score]) -> Score:
    """Among the scores that tie for best, choose the one with the shortest fusion radius."""
    best = min(s.deviance for s in scores)
    tied = [s for s in scores if s.deviance <= best + _TIE]
    return min(tied, key=lambda s: (s.fusion["radius"], s.deviance))


def main() -> None:
    """Calibrate every reading of Ω, and print the finalists and the choice."""
    finalists = {reading: calibrate(reading) for reading in READINGS}
    scores = [s for group in finalists.values() for s in group]
    best = min(s.deviance for s in scores)
    chosen = choose(scores)
    picks = {name: choose(group) for name, group in finalists.items()} | {chosen.reading: chosen}
    print("reading    deviance above best  chi² (8 numbers)   internal   settings")
    for s in scores:
        mark = " <- for this reading" if s is picks[s.reading] else ""
        print(
            f"{s.reading:<10} {s.deviance - best:19.1f} {s.chi_squared:16.1f} "
            f"{s.internal:10.0f}   {s.fusion | s.start}{mark}"
        )
    print(f"Chosen: {chosen.reading}, {chosen.fusion | chosen.start}")
