"""Sampling statistics for independent vesicles, whose counts are exactly multinomial.

Every argument is summed over the whole ensemble. `error` is the PDE's estimated discretisation
error in the same bins; each test gives the PDE the benefit of all of it.
"""

import numpy as np
from scipy import special, stats

THIN = 20.0  # bins that expect fewer vesicles are pooled
_ROUNDING = 1e-9
_POISSON_ROUNDING = 1e-4  # vesicles


def binomial_p(observed: float, expected: float, error: float, total: int) -> float:
    """Return the exact two-sided p-value of one count."""
    slack = abs(error) / total + _ROUNDING
    low, high = np.clip(np.clip(expected / total, 0, 1) + np.array([-slack, slack]), 0, 1)
    tails = stats.binom.cdf(observed, total, low), stats.binom.sf(observed - 1, total, high)
    return min(1.0, 2 * float(min(tails)))


def poisson_p(observed: float, expected: float, error: float) -> float:
    """Return the exact two-sided p-value of one count that has Poisson's distribution."""
    slack = abs(error) + _POISSON_ROUNDING
    low, high = max(expected - slack, 0.0), max(expected, 0.0) + slack
    tails = stats.poisson.cdf(observed, low), stats.poisson.sf(observed - 1, high)
    return min(1.0, 2 * float(min(tails)))


def multinomial_p(
    observed: np.ndarray, expected: np.ndarray, error: np.ndarray, *, fixed_total: bool = True
) -> float:
    """Return the p-value of a G-test on counts by mode and place.

    An error in the expected counts makes G a non-central χ², with the error's own G as the
    non-centrality. An undershoot below zero counts as error. Without `fixed_total`, the counts
    are independent and have Poisson's distribution.
    """
    error, expected = np.abs(error) - expected.clip(max=0), expected.clip(min=0)
    pool = pools(expected)
    observed, expected, error = (np.bincount(pool, v.ravel()) for v in (observed, expected, error))
    freedom = len(expected) - fixed_total
    if freedom < 1 or expected.sum() < THIN:
        return 1.0
    g = 2 * special.kl_div(observed, expected).sum()
    williams = 1 + ((1 / expected).sum() - fixed_total / expected.sum()) / (6 * freedom)
    allowed = np.maximum(
        2 * special.kl_div((expected - error).clip(0), expected), error**2 / expected
    )
    return float(stats.ncx2.sf(g / williams, freedom, allowed.sum() + _ROUNDING))


def pools(expected: np.ndarray) -> np.ndarray:
    """Assign each bin of a 2D table to a pool, chosen from the expected counts alone.

    Thin bins are pooled within their row. Pools that are still thin go together, and if need
    be into the smallest of the others.
    """
    own = np.arange(expected.size).reshape(expected.shape)
    pool = np.where(expected >= THIN, own, expected.size + np.arange(len(own))[:, None]).ravel()
    totals = np.bincount(pool, expected.ravel())
    thin = totals[pool] < THIN
    stands_alone = thin.all() or expected.ravel()[thin].sum() >= THIN
    pool[thin] = -1 if stands_alone else pool[~thin][totals[pool[~thin]].argmin()]
    return np.unique(pool, return_inverse=True)[1]


def standard_error(count: np.ndarray, total: int) -> np.ndarray:
    """Return a binomial count's standard error. None or all counts as one off, so it is never 0."""
    share = np.clip(count, min(1, total / 2), max(total - 1, total / 2)) / total
    return np.sqrt(total * share * (1 - share))


def mean_deviation(expected: np.ndarray, total: int) -> np.ndarray:
    """Return how far a binomial count lies from its mean, on average (de Moivre's formula)."""
    share = np.clip(expected / total, 0, 1)
    above = np.floor(total * share) + 1
    return 2 * (1 - share) * above * stats.binom.pmf(above, total, share)
