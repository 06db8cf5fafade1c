"""What the attraction h₃, which the paper names and never simulates, does to its results.

The presets get one strength after another, and nothing else changes. A strength is chosen by the
calibration's deviance, which reads the control cell alone: the weakest of those that tie.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from ... import agent
from ...model import Model
from ...model.presets import PRESETS
from ._claims import Claim, measure_claims
from .calibration import Score, near_the_best, score_of
from .reproduction import against_the_paper
from .table import TABLE, TIMES

# In µm⁴/s. At the default range of 0.5 µm, one partner pulls at up to 0.77 µm/s times that, so
# these lead from a fortieth of the motors' speed to most of it.
STRENGTHS = (0.0, 0.01, 0.03, 0.1, 0.3)


class WithAttraction(NamedTuple):
    """The paper's two cells at one strength of h₃."""

    strength: float
    score: Score  # of the control
    rows: dict[str, xr.Dataset]  # by cell, as in `reproduce`
    claims: list[Claim]


def scan_attraction(
    run: Mapping[str, Any], seed: int, strengths: Sequence[float] = STRENGTHS
) -> list[WithAttraction]:
    """Simulate both presets at each strength, with these `[run]` settings, and judge them."""
    found = []
    for strength in strengths:
        ensembles = {}
        for k, cell in enumerate(TABLE):
            own = {**run, "times": TIMES, "seed": seed + k * 2**41}
            changes = {"run": own, "fusion.attraction": strength}
            ensembles[cell] = agent.simulate(
                Model().with_settings(PRESETS[cell]).with_settings(changes)
            )
        rows = {cell: against_the_paper(agents, cell) for cell, agents in ensembles.items()}
        found.append(
            WithAttraction(
                strength, score_of(ensembles["control"]), rows, measure_claims(ensembles)
            )
        )
    return found


def chosen_strength(scan: Sequence[WithAttraction]) -> float:
    """Return the weakest strength whose control ties with the best one."""
    tied = near_the_best([one.score for one in scan])
    return min(one.strength for one in scan if one.score in tied)
