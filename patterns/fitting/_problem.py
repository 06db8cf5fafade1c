"""What a fit varies, and the counts that simulated cells give at trial values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...agent.blocks import VesicleBlock, numbered_vesicles, run_block
from ...base.threads import Workers, in_order
from ...coupling.measured import visible_modes
from ...geometry.cell import Cell
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.origin import Origin
from ...model.profiles import check_formulas
from .._divergence import FeatureBins
from ..measuring import measure
from .parameters import Parameter

_POINTS_A_JOB = 50
_NUDGE = 0.1  # of a parameter's range


class Problem(NamedTuple):
    """What a fit varies. A point holds the logarithm of each parameter's magnitude."""

    model: Model
    parameters: tuple[Parameter, ...]
    bins: FeatureBins
    radius: float
    visible: str

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest point."""
        return np.log([(one.low, one.high) for one in self.parameters]).T

    def settings(self, point: np.ndarray) -> dict[str, float]:
        pairs = zip(self.parameters, np.exp(point).tolist(), strict=True)
        return {one.key: one.value(magnitude) for one, magnitude in pairs}

    def initial_count(self, points: np.ndarray) -> np.ndarray:
        if "count" in self.names:
            return np.exp(points[:, -1]).round().clip(1)
        return np.full(len(points), float(self.model.vesicles.count))

    def vesicles_ever(self, points: np.ndarray) -> np.ndarray:
        """The initial vesicles and those supplied, to which a cell's total is near proportional.

        A source's supply is taken as a product of powers of the parameters, as it mostly is.
        """
        middle, total = self.bounds.mean(axis=0), self.initial_count(points)
        if supplies := self._supplies(middle):
            nudges = np.diag(np.diff(self.bounds, axis=0)[0] * _NUDGE)
            nudged = [self._supplies(middle + nudge) for nudge in nudges]
            for key, supply in supplies.items():
                ratios = [other.get(key, supply) / supply for other in nudged]
                total += supply * np.exp((points - middle) @ (np.log(ratios) / nudges.diagonal()))
        return total.clip(1e-9)

    def _supplies(self, point: np.ndarray) -> dict[tuple[str, int], float]:
        kinetics, end = (
            kinetics_of(self.model.with_settings(self.settings(point))),
            self.model.run.times[-1],
        )
        found = {(s.name, s.target): kinetics.supplied_by(s, 0, end) for s in kinetics.sources}
        return {key: supply for key, supply in found.items() if supply > 0}


class _TrialJob(NamedTuple):
    problem: Problem
    cell: Cell
    points: np.ndarray
    seeds: np.ndarray
    runs: int


class Simulator:
    """Simulates a whole data set at each point: every measured pattern, in its own outline."""

    def __init__(
        self, problem: Problem, cells: Sequence[Cell], rng: np.random.Generator, workers: Workers
    ) -> None:
        self._problem, self._rng, self._workers = problem, rng, workers
        self._patterns, self._cells = list(cells), Counter(cells)

    def __call__(self, points: np.ndarray, repeats: int) -> np.ndarray:
        """Counts by point, repeat, pattern and bin."""
        blocks = range(0, len(points), _POINTS_A_JOB)
        jobs = [
            _TrialJob(
                self._problem, cell, own, self._rng.integers(2**62, size=len(own)), repeats * uses
            )
            for cell, uses in self._cells.items()
            for own in (points[first : first + _POINTS_A_JOB] for first in blocks)
        ]
        results = list(in_order(_counts, jobs, self._workers))
        counts = np.empty((len(points), repeats, len(self._patterns), results[0].shape[-1]))
        for k, (cell, uses) in enumerate(self._cells.items()):
            found = np.concatenate(results[k * len(blocks) : (k + 1) * len(blocks)])
            own = [other == cell for other in self._patterns]
            counts[:, :, own] = found.reshape(len(points), repeats, uses, -1)
        return counts


def _counts(job: _TrialJob) -> np.ndarray:
    problem, cell, counts = job.problem, job.cell, []
    base = replace(problem.model, cell=cell)
    for point, seed in zip(job.points, job.seeds.tolist(), strict=True):
        model = base.with_settings(problem.settings(point) | {"run.seed": seed})
        check_formulas(model)
        count = numbered_vesicles(model)
        block = run_block(VesicleBlock(model, Origin(), count, 0, count * job.runs))
        run, out = block.replicate, block.snapshots
        seen = visible_modes(kinetics_of(model), problem.visible)[out.mode[0]]
        x, y, run = out.x[0, seen] + cell.mtoc[0], out.y[0, seen] + cell.mtoc[1], run[seen]
        starts = np.searchsorted(run, np.arange(job.runs + 1))
        values = measure(cell, x, y, out.size[0, seen], starts, problem.radius)
        counts.append(problem.bins.tally(values, run, job.runs))
    return np.array(counts)
