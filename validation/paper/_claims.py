"""The paper's statements about its patterns (section 5.1), each turned into a measurement."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr
from scipy import stats

from ...base.statistics import ratio_of_sums
from ...geometry.shapes import ARM_TIPS
from ...model import model_of
from .table import SHAPIRO_LEVEL, TABLE, fails_log_normal, is_internal, log_normal_fits

NEAR = 3.0  # µm from the nucleus, or from the end of an arm
LARGEST = 0.1  # the share of internal vesicles that count as large
_CLEAR = 3.0  # standard errors


class Claim(NamedTuple):
    """One of the paper's statements, what was measured to test it, and whether it holds."""

    claim: str
    measure: str
    value: float
    error: float
    compared_with: str
    holds: bool
    reference: float  # the figure in `compared_with`
    reference_is: str


def measure_claims(ensembles: Mapping[str, xr.Dataset]) -> list[Claim]:
    """Test each of the paper's statements on the ensembles of its two cells."""
    last = {name: agents.isel(time=-1) for name, agents in ensembles.items()}
    claims = []
    for name, frame in last.items():
        nucleus = shapely.Polygon(model_of(frame).cell.nucleus)
        claims += _large_ones_near(name, frame, nucleus, "the nucleus", most=name == "control")
    claims += _large_ones_near("cdk8", last["cdk8"], shapely.MultiPoint(ARM_TIPS), "the tips")
    claims += [_log_normal(name, frame) for name, frame in last.items()]
    return claims + _knock_down(ensembles)


def _error(by_replicate: np.ndarray) -> float:
    return float(stats.sem(by_replicate))


def _large_ones_near(
    name: str, frame: xr.Dataset, place: shapely.Geometry, called: str, *, most: bool = False
) -> list[Claim]:
    inside, size = is_internal(frame), frame["size"].values
    large = inside & (size >= np.quantile(size[inside], 1 - LARGEST))
    near = np.zeros_like(inside)
    near[inside] = shapely.dwithin(
        place, shapely.points(frame["x"].values[inside], frame["y"].values[inside]), NEAR
    )
    (share, noise), (others, other_noise) = (
        ratio_of_sums((near & group).sum(axis=1), group.sum(axis=1))
        for group in (large, inside & ~large)
    )
    measure = f"share of the large ones within {NEAR:g} µm of {called}"
    claims = [
        Claim(
            f"{name}: large vesicles gather near {called}",
            measure,
            float(share),
            _error(noise),
            f"{others:.3f} ± {_error(other_noise):.3f} of the other internal vesicles",
            bool(share - others > _CLEAR * _error(noise - other_noise)),
            float(others),
            "the others",
        )
    ]
    if most:
        holds = bool(share - 0.5 > _CLEAR * _error(noise))
        text = f"{name}: most large vesicles are near {called}"
        claims.append(
            Claim(text, measure, float(share), _error(noise), "one half", holds, 0.5, "one half")
        )
    return claims


def _log_normal(name: str, frame: xr.Dataset) -> Claim:
    """The paper judged single runs, so the question is whether one run would show otherwise."""
    rejected, pooled = fails_log_normal(frame), np.log(frame["size"].values[is_internal(frame)])
    return Claim(
        f"{name}: sizes stay log-normal",
        f"share of runs whose ln size fails a Shapiro–Wilk test at {SHAPIRO_LEVEL:g}",
        float(rejected.mean()),
        _error(rejected),
        f"{SHAPIRO_LEVEL:g} if exact, and one half as the limit; ln size has skewness "
        f"{stats.skew(pooled):+.2f} over all runs",
        bool(rejected.mean() < 0.5),
        0.5,
        "the limit",
    )


def _knock_down(ensembles: Mapping[str, xr.Dataset]) -> list[Claim]:
    control, cdk8 = (log_normal_fits(ensembles[name])[:, 0] for name in ("control", "cdk8"))
    ours = cdk8[: len(control)] - control[: len(cdk8)]
    papers = TABLE["cdk8"][0] - TABLE["control"][0]
    claims = []
    for text, when, weights in (
        ("μ ends higher in the knock-down", "μ at 15 min", (0, 0, 0, 1)),
        ("μ starts higher in the knock-down", "μ at 1 min", (1, 0, 0, 0)),
        ("μ grows less in the knock-down", "growth of μ from 1 to 15 min", (-1, 0, 0, 1)),
    ):
        runs, paper = ours @ weights, papers @ weights
        low, high = np.quantile(runs, (0.025, 0.975))
        claims.append(
            Claim(
                text,
                f"{when}, cdk8 less control",
                float(runs.mean()),
                _error(runs),
                f"{paper:+.2f} in the paper; 95% of our run pairs: {low:+.2f} to {high:+.2f}",
                bool(np.sign(paper) * runs.mean() > _CLEAR * _error(runs)),
                float(paper),
                "the paper",
            )
        )
    return claims
