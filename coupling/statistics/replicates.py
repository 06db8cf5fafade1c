"""Sampling statistics for vesicles that interact, where the replicate is the unit.

`deviations` holds each group of replicates' part in the error of the mean, by group and bin,
scaled so that the sum of their squares is the variance of the mean.
"""

import numpy as np
from scipy import stats


def student_p(difference: float, error: float, spread: float, groups: int) -> float:
    """Return the two-sided p-value of one mean, giving the PDE the benefit of its error."""
    return float(2 * stats.t.sf(max(abs(difference) - abs(error), 0) / spread, groups - 1))


def quadratic_p(difference: np.ndarray, error: np.ndarray, deviations: np.ndarray) -> float:
    """Return the p-value of the summed squares of many means, however they are correlated.

    The sum's first three cumulants follow from the traces of powers of the covariance, which
    are estimated without bias even from fewer groups than bins. A shifted F with the same
    three gives the tail.
    """
    n, gram = len(deviations) - 1, deviations @ deviations.T
    t1, s2, s3 = np.trace(gram), (gram**2).sum(), (gram @ gram * gram).sum()
    if t1 < 1e-24:
        return 1.0
    t2 = n**2 / ((n + 2) * (n - 1)) * (s2 - t1**2 / n)
    t2 = np.clip(t2, t1**2 / len(difference), t1**2)
    t3 = n**4 / ((n - 1) * (n - 2) * (n + 2) * (n + 4)) * (s3 - 3 * s2 * t1 / n + 2 * t1**3 / n**2)
    t3 = np.clip(t3, t2**2 / t1, t2**1.5)
    # At worst the PDE's error lies along the direction of most scatter.
    shift, widest = error @ error, np.cbrt(t3)
    variance, skew = 2 * t2 + 4 * shift * widest, 8 * t3 + 24 * shift * widest**2
    freedom = 8 * variance**3 / skew**2
    excess = (difference @ difference - t1 - shift) * np.sqrt(2 / (freedom * variance))
    return float(stats.f.sf(1 + excess, freedom, freedom * n))
