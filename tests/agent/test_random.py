import numba
import numpy as np
import pytest
from scipy import stats

from vesicula.agent import _random


def draws(function, count):
    @numba.njit
    def many(rng):
        return np.array([function(rng) for _ in range(count)])

    return many(_random.stream(np.random.SeedSequence(1)))


def test_the_bits_are_numpys():
    assert np.array_equal(draws(_random.bits, 1000), np.random.SFC64(1).random_raw(1000))


@pytest.mark.parametrize(
    ("name", "exact"),
    [("uniform", stats.uniform), ("exponential", stats.expon), ("normal", stats.norm)],
)
def test_distributions_are_exact_far_into_their_tails(name, exact):
    tails = np.geomspace(1e-5, 1e-3, 8, endpoint=False)
    edges = np.concatenate([[0], tails, np.linspace(0.001, 0.999, 999), 1 - tails[::-1], [1]])
    values = draws(getattr(_random, name), 5_000_000)

    def p_value(values):
        return stats.chisquare(
            np.histogram(exact.cdf(values), edges)[0], len(values) * np.diff(edges)
        ).pvalue

    assert p_value(values) > 0.001 > p_value(0.99 * values)
