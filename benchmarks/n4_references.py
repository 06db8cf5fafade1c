"""References for the steady N₄, which share no code with vesicula.

A scheme is a list of events. Each has a change of the counts, and a rate as a function of them.
"""

import numpy as np
import scipy.sparse as sp
from scipy import integrate, linalg, optimize
from scipy.sparse.linalg import expm_multiply, spsolve


def exact_chain(moves, count, most):
    """The steady chance of each number in state 0, for `count` vesicles in a closed cell.

    `moves` are (source, target, rate for one vesicle as a function of the counts). `most` bounds
    the counts of all states but the last, which holds the rest.
    """
    shape = [own + 1 for own in most]
    n = np.indices(shape).reshape(len(most), -1)
    n = np.vstack([n, count - n.sum(axis=0)])
    valid, flows = n[-1] >= 0, sp.csr_array((n.shape[1],) * 2)
    for source, target, rate in moves:
        after = n + np.c_[[(k == target) - (k == source) for k in range(len(n))]]
        (k,) = np.nonzero(
            valid & (after >= 0).all(axis=0) & (after[:-1] <= np.c_[most]).all(axis=0)
        )
        places = np.ravel_multi_index(after[:-1, k], shape), k
        flows += sp.csr_array((n[source, k] * rate(n[:, k]), places), flows.shape)
    generator = (flows - sp.diags_array(flows.sum(axis=0)))[valid][:, valid].tocsc()
    chance = np.eye(1, valid.sum())[0]
    if len(most) > 2:  # too large to factorise
        chance = expm_multiply(400 * generator, chance)
    for _ in range(3 * (len(most) <= 2)):
        chance = spsolve(sp.eye_array(len(chance), format="csc") - 1e6 * generator, chance)
    return np.bincount(n[0, valid], chance) / chance.sum()


def mean_and_variance(chances):
    values = np.arange(len(chances))
    return (mean := chances @ values), chances @ (values - mean) ** 2


class MeanField:
    """dx/dt = changes·rates(x) + quiet(x), where x[0] is N₄ and `quiet` adds no noise.

    `kept` marks the unknowns whose sum stays as it is, in a closed cell.
    """

    def __init__(self, changes, rates, start, kept, quiet=lambda x: 0.0):
        self.changes, self.rates, self.start, self.kept = changes, rates, start, 1.0 * kept
        self.rhs = lambda x: changes @ rates(x) + quiet(x)
        near = integrate.solve_ivp(lambda _, x: self.rhs(x), (0, 3e4), start, "BDF", rtol=1e-4)
        self.steady = optimize.root(self._pinned, near.y[:, -1], tol=1e-13).x

    def _pinned(self, x):
        return self.rhs(x) - self.kept * (self.kept @ (x - self.start)) / len(x)

    def course(self, times):
        """N₄ at these times."""
        span, tight = (0, times[-1]), {"rtol": 1e-10, "atol": 1e-10}
        return integrate.solve_ivp(
            lambda _, x: self.rhs(x), span, self.start, "LSODA", times, **tight
        ).y[0]

    def covariance(self, lags):
        """N₄'s, from Lyapunov's equation."""
        x, nudges = self.steady, 1e-5 * np.eye(len(self.steady))
        jacobian = np.transpose(
            [(self._pinned(x + d) - self._pinned(x - d)) / 2e-5 for d in nudges]
        )
        noise = sp.csr_array(self.changes) @ sp.diags_array(self.rates(x)) @ self.changes.T
        whole = linalg.solve_continuous_lyapunov(jacobian, -sp.csr_array(noise).toarray())
        return np.array([linalg.expm(lag * jacobian)[0] @ whole[:, 0] for lag in lags])


def well_mixed(moves, start):
    """The mean field of `moves` as in `exact_chain`, with None for outside."""
    changes = [[(k == b) - (k == a) for a, b, _ in moves] for k in range(len(start))]
    is_closed = all(None not in move[:2] for move in moves)

    def rates(x):
        return np.array(
            [rate(x) * (1 if source is None else x[source]) for source, _, rate in moves]
        )

    return MeanField(
        np.array(changes), rates, 1.0 * np.array(start), np.full(len(start), is_closed)
    )


def along_an_axon(k, cells):
    """The mean field of `n4_study.axon_model` with the numbers `k`, on so many cells of a line."""
    h = k["length"] / cells
    x, free = (np.arange(cells) + 0.5) * h, 1 + np.arange(cells)
    apart = np.abs(x[:, None] - x)
    gauss = np.exp(-(apart**2) / (2 * k["sigma"] ** 2)) / (2 * np.pi * k["sigma"] ** 2)
    # The share of two cells' pairs of points that lie within range.
    z = ((k["range"] - apart) / h).clip(-1, 1)
    within = np.where(z < 0, (1 + z) ** 2 / 2, 1 - (1 - z) ** 2 / 2)
    i, j = np.nonzero(within)
    unit, docked = sp.eye_array(1 + 2 * cells, format="csc"), np.zeros(cells, int)
    hop, dock = unit[:, free[1:]] - unit[:, free[:-1]], unit[:, docked] - unit[:, free]
    changes = sp.hstack([hop, -hop, dock, -dock[:, [-1]], dock[:, i] + dock[:, j]], format="csr")

    def rates(state):
        n4, n, c = state[0], state[free], state[1 + cells :]
        crowd = gauss @ n
        rise = np.diff(k["pull"] * crowd + k["climb"] * c) / k["diffusion"]
        hops = (
            k["diffusion"] / h**2 * np.array([n[:-1] * np.exp(rise / 2), n[1:] * np.exp(-rise / 2)])
        )
        docking = k["dock"] * max(0, 1 - n4 / k["sites"]) * (0.5 + c) / (1 + k["jam"] * crowd) * n
        pairs = k["meet"] / 2 * within[i, j] * n[i] * n[j]
        return np.concatenate([*hops, docking, [k["undock"] * n4], pairs])

    def quiet(state):
        c = state[1 + cells :]
        spread = k["spread"] * np.diff(np.diff(c), prepend=0, append=0) / h**2
        return np.append(
            np.zeros(1 + cells), spread + k["decay"] * (k["make"] * gauss @ state[free] - c)
        )

    start = np.concatenate([[0], np.full(cells, k["count"] / cells), np.zeros(cells)])
    return MeanField(changes, rates, start, np.arange(len(start)) <= cells, quiet)
