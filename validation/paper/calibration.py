"""Fit what the paper leaves out to its control cell. The CDK8 row is never read.

The control row is taken as one run's internal vesicles. A setting's *deviance* is −2 ln of the
chance of three things that the paper reports of that run:

- its eight numbers, under a normal law with the mean and covariance of simulated runs;
- about 200 internal vesicles, taken as ± 50;
- sizes that stay log-normal, taken as passing a Shapiro–Wilk test at 15 min.

A grid is screened in rounds. Each has more runs and other random numbers than the one before,
and keeps only the settings near the best. `choose` has the rule for ties, and model/presets.py
the result.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from ... import agent
from ...base.progress import progress_bar
from ...model import Model, model_of
from ...model.presets import CONTROL, SLIDING
from .table import INTERNAL_VESICLES, TABLE, TIMES, fails_log_normal, is_internal, log_normal_fits

READINGS = ("forward", "backward", "relative")  # the paper's two in its order, and then ours
_GRID = {
    "affinity": (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0),
    "radius": (0.03125, 0.0625, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0),
    "max_size": (1.0, 25.0, 50.0, 100.0, 200.0, math.inf),
}
# The least affinity and radius that are tried. `relative` fits best well inside its ranges, and
# `forward` has too few internal vesicles even when next to none fuse.
_LEAST = {"forward": (0.001, 0.125), "backward": (0.0, 0.0), "relative": (0.01, 0.125)}
_HINT_DEVIATION = 50.0  # the paper's "about 200" is a count at steady state, not at 15 min
_ROUNDING = 0.01**2 / 12  # the variance that two decimals add to the table
_TIE = 2.0  # in deviance: too little to prefer one setting to another
# The runs of each round, and how far above its best a deviance may lie and go on.
_ROUNDS = ((40, 15.0), (200, 4.0), (400, math.inf))


class Score(NamedTuple):
    """How well one setting of fusion and initial sizes fits the paper's control cell."""

    deviance: float
    chi_squared: float  # of the eight numbers
    internal: float
    reading: str
    fusion: dict[str, float]
    start: dict[str, float]
    not_log_normal: float = math.nan  # the share of runs that fail the test


def score(
    reading: str, fusion: dict[str, float], start: dict[str, float], runs: int, seed: int
) -> Score:
    """Score one setting, after moving the initial μ and σ to where they fit best."""
    settings = {"reduced.reading": reading, "fusion": fusion, "vesicles": start}
    run = {"run": {"replicates": runs, "seed": seed, "times": TIMES}}
    agents = agent.simulate(Model().with_settings(CONTROL | SLIDING).with_settings(settings | run))
    return score_of(agents)


def score_of(agents: xr.Dataset) -> Score:
    """Do the same for an ensemble of the control cell."""
    model, runs = model_of(agents), agents.sizes["replicate"]
    reading, fusion = model.reduced.reading, {key: getattr(model.fusion, key) for key in _GRID}
    start = {"size_mu": model.vesicles.size_mu, "size_sigma": model.vesicles.size_sigma}
    fits = log_normal_fits(agents).reshape(-1, TABLE["control"].size)
    covariance = np.cov(fits.T) + _ROUNDING * np.eye(fits.shape[1])
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    # To first order, a change in the initial μ or σ shifts its whole row.
    rows = whiten @ np.kron(np.eye(2), np.ones((len(TIMES), 1)))
    misfit = whiten @ (TABLE["control"].ravel() - fits.mean(axis=0))
    shift = np.linalg.lstsq(rows, misfit)[0]
    chi_squared = float(((misfit - rows @ shift) ** 2).sum())
    internal = float(is_internal(agents)[:, -1].sum(axis=1).mean())
    failures = int(fails_log_normal(agents.isel(time=-1)).sum())
    deviance = (
        chi_squared
        + float(np.linalg.slogdet(covariance)[1])
        + ((internal - INTERNAL_VESICLES) / _HINT_DEVIATION) ** 2
        - 2 * math.log((runs - failures + 0.5) / (runs + 1))
    )
    moved = {key: round(float(start[key] + by), 2) for key, by in zip(start, shift, strict=True)}
    return Score(deviance, chi_squared, internal, reading, fusion, moved, failures / runs)


def calibrate(reading: str) -> list[Score]:
    """Screen the grid for one reading of Ω, and return its finalists' scores, best first."""
    start = dict(zip(("size_mu", "size_sigma"), TABLE["control"][:, 0].tolist(), strict=True))
    grid = (
        p
        for p in itertools.product(*_GRID.values())
        if min(np.subtract(p[:2], _LEAST[reading])) >= 0
    )
    settings = [(dict(zip(_GRID, point, strict=True)), start) for point in grid]
    for seed, (runs, margin) in enumerate(_ROUNDS, 1):
        scores = []
        with progress_bar(f"{reading}, {runs} runs", len(settings), True) as bar:
            for fusion, sizes in settings:
                scores.append(score(reading, fusion, sizes, runs, seed))
                bar.update()
        settings = [(s.fusion, s.start) for s in near_the_best(scores, margin)]
    return sorted(scores, key=lambda s: s.deviance)


def near_the_best(scores: list[Score], margin: float = _TIE) -> list[Score]:
    """Return the scores whose deviance is within a margin of the lowest: by default, the ties."""
    best = min(s.deviance for s in scores)
    return [s for s in scores if s.deviance <= best + margin]


def choose(scores: list[Score]) -> Score:
    """Choose one of the settings that tie, which are those within 2 of the lowest deviance.

    Of their readings, the first in `READINGS` is taken. Of its settings, the most central wins:
    the one with the fewest steps of the grid to all the others. Then the lowest deviance does.
    """
    tied = near_the_best(scores)
    reading = min((s.reading for s in tied), key=READINGS.index)
    tied = sorted((s for s in tied if s.reading == reading), key=lambda s: s.deviance)
    places = np.array([[np.searchsorted(_GRID[key], s.fusion[key]) for key in _GRID] for s in tied])
    return tied[np.abs(places[:, None] - places).sum(axis=(1, 2)).argmin()]


def main() -> None:
    """Calibrate every reading of Ω, and print the finalists, the ties and the choice."""
    finalists = {reading: calibrate(reading) for reading in READINGS}
    scores = [s for group in finalists.values() for s in group]
    best, chosen = min(s.deviance for s in scores), choose(scores)
    picks = {name: choose(group) for name, group in finalists.items()} | {chosen.reading: chosen}
    print("reading    deviance above best   chi² (8 numbers)   internal   not log-normal")
    for s in scores:
        mark = " <- for this reading" if s is picks[s.reading] else ""
        print(
            f"{s.reading:<10} {s.deviance - best:19.1f} {s.chi_squared:18.1f} {s.internal:10.0f} "
            f"{s.not_log_normal:16.0%}   {s.fusion | s.start}{mark}"
        )
    tied = near_the_best(scores)
    print(f"{len(tied)} settings tie, of the readings {sorted({s.reading for s in tied})}:")
    for key in (*_GRID, *chosen.start):
        values = [(s.fusion | s.start)[key] for s in tied]
        print(f"  {key} from {min(values):g} to {max(values):g}")
    print(f"Chosen: {chosen.reading}, {chosen.fusion | chosen.start}")
