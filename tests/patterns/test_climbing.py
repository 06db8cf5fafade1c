"""The optimiser, the profiles and the scatter between cells, on likelihoods with closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from vesicula.model import InputError
from vesicula.patterns.likelihood.climbing import LogLikelihood, Plane, climb
from vesicula.patterns.likelihood.profiles import Profiler, combinations
from vesicula.patterns.likelihood.scatter import CellScatter


def poisson(counts, powers):
    """Counts by cell and kind, whose means are products of powers of the numbers."""
    counts, powers = np.array(counts, float), np.array(powers, float)

    def score(point):
        mean = np.exp(powers @ point)
        information = np.tile(powers.T * mean @ powers, (len(counts), 1, 1))
        return LogLikelihood(
            (counts * np.log(mean) - mean).sum(axis=1), (counts - mean) @ powers, information
        )

    return score


def fitted(score, size, start=0.0, edge=8.0):
    bounds = np.outer([-edge, edge], np.ones(size))
    summit = climb(score, Plane.whole(bounds), np.full(size, start), 0.001)
    scatter = CellScatter(score, summit, bounds)
    return summit, scatter, Profiler(score, summit, scatter, bounds, True)


@pytest.mark.parametrize("count", [2, 30, 2000])
def test_a_count_gets_its_likelihood_interval(count):
    summit, _, profile = fitted(poisson([[count]], [[1]]), 1)

    def excess(mean):
        return 2 * (count * math.log(count / mean) + mean - count) - stats.chi2.ppf(0.95, 1)

    exact = np.log([brentq(excess, 1e-3, count), brentq(excess, count, 9 * count)])
    assert summit.point == pytest.approx(math.log(count), abs=0.01)
    assert profile(np.ones(1)).ends == pytest.approx(exact, abs=0.01 * np.ptp(exact))


def test_no_count_gives_only_an_upper_bound():
    low, high = fitted(poisson([[0]], [[1]]), 1)[2](np.ones(1)).ends
    assert low == -math.inf and math.exp(high) == pytest.approx(1.92, rel=0.03)


def test_a_ridge_leaves_numbers_open_and_names_what_is_bound():
    _, scatter, profile = fitted(poisson([[400, 90]], [[2, -1, 0], [0, 0, 1]]), 3)
    ends = [profile(weights).ends for weights in np.eye(3)]
    assert ends[0] == ends[1] == (-math.inf, math.inf) and np.isfinite(ends[2]).all()
    ((name, weights),) = combinations(scatter, np.arange(2), ["v", "D", "k"]).items()
    assert name == "v/D^0.5"
    assert np.exp(profile(weights).ends) == pytest.approx([19.03, 20.99], abs=0.03)


def test_unlike_cells_get_about_students_interval():
    counts = np.random.default_rng(1).normal(1000, 100, (6, 1)).round()
    ends = np.exp(fitted(poisson(counts, [[1]]), 1)[2](np.ones(1)).ends)
    student = stats.ttest_1samp(counts[:, 0], 0).confidence_interval()
    assert ends == pytest.approx(student, abs=0.05 * np.ptp(student))


def test_points_at_which_the_model_fails_are_avoided():
    whole = poisson([[20]], [[1]])

    def score(point):
        if point[0] > math.log(25):
            raise InputError("a rate is negative")
        return whole(point)

    summit, _, profile = fitted(score, 1, start=2.3)
    low, high = np.exp(profile(np.ones(1)).ends)
    assert math.exp(summit.point[0]) == pytest.approx(20, rel=0.01)
    assert low == pytest.approx(12.5, abs=0.2) and high == math.inf
