"""N₄'s mean and covariance through time without a mesh, for schemes in which places do not matter.

If rates depend on counts, the mean is that of the rate equations, and the covariance that of the
linear-noise approximation. Otherwise both are the master equation's.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.linalg import block_diag, expm

from ...base.errors import InputError
from ...base.graphs import reached
from ...continuum.sampling.steps import planned_legs
from ...model import Model
from ...model.formulas.expression import ONE, OPERATIONS, Expression, Felt
from ...model.kinetics import GONE, Kinetics, kinetics_of

_PIECES = 400  # of the whole time, in each of which the rates of the fluctuations are held fixed
_RELATIVE_ERROR = 1e-7
_INSIDE = 1e-12  # of the time: how far within its epoch a moment is kept, since formulas jump there


def _bear_on_n4(kinetics: Kinetics) -> np.ndarray:
    """By mode, whether it leads to the membrane, or to a mode that is felt."""
    interactions = kinetics.interactions
    counted = [interactions.modes_of(felt) for felt in interactions.felt if felt.kind != "field"]
    ends = np.flatnonzero(np.any([~kinetics.is_internal, *counted], axis=0))
    return reached(kinetics.links[:-1, :-1].T, ends)


def places_matter(model: Model) -> bool:
    """Tell whether N₄ depends on where the vesicles are, or on their sizes."""
    kinetics = kinetics_of(model)
    modes = _bear_on_n4(kinetics)
    jumps = [jump for jump in kinetics.jumps if modes[jump.source]]
    names = {name for jump in (*jumps, *kinetics.sources) for name in jump.formula.names}
    return bool(
        kinetics.interactions.reactions
        or (model.fusion.active and kinetics.fuses[modes].any())
        or (kinetics.rule[modes] >= GONE).any()
        or any(jump.profile for jump in jumps)
        or any(name.kind != "count" if isinstance(name, Felt) else name != "t" for name in names)
    )


def _as_function(formula: Expression) -> Callable[[dict], Any]:
    """For single numbers it is several times as quick as `Expression.evaluate`."""
    if not formula.args:
        value = formula.value
        return (lambda given: given[value]) if formula.op == "name" else (lambda _: value)
    operation, parts = OPERATIONS[formula.op], [*map(_as_function, formula.args)]
    return lambda given: operation(*[part(given) for part in parts])


class _Network:
    """One model's jumps. Its counts are by mode, and end in a 1 that the sources draw on."""

    def __init__(self, model: Model, modes: np.ndarray) -> None:
        """Jumps out of other than the marked modes are left out."""
        self.model, self.kinetics = model, (kinetics := kinetics_of(model))
        self.jumps = [*kinetics.sources, *(one for one in kinetics.jumps if modes[one.source])]
        self.start = np.append(model.vesicles.count * kinetics.start_shares, 1.0)
        unit = np.eye(len(self.start))
        self.leaves = unit[[one.source for one in self.jumps]]  # by jump and count
        self.change = unit[[one.target for one in self.jumps]] - self.leaves
        self.change[:, GONE] = 0
        self.formulas = [
            (k, _as_function(one.formula)) for k, one in enumerate(self.jumps) if one.formula != ONE
        ]
        self.felt = {
            felt: np.append(kinetics.interactions.modes_of(felt), 0.0)
            for one in self.jumps
            for felt in one.formula.felt
        }

    def factors(self, time: Any) -> np.ndarray:
        """By any times and jump, the rate in 1/s that its formula multiplies."""
        starts = self.kinetics.epoch_starts
        by_epoch = np.reshape([one.rates for one in self.jumps], (-1, len(starts))).T
        return by_epoch[np.searchsorted(starts, time, "right") - 1]

    def rates(self, times: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """By time and jump, in 1/s."""
        given = {"t": times} | {felt: counts @ modes for felt, modes in self.felt.items()}
        rates = self.factors(times)
        with np.errstate(all="ignore"):
            for k, formula in self.formulas:
                rates[:, k] *= formula(given)
        return rates

    def check(self, times: np.ndarray, counts: np.ndarray) -> None:
        """Refuse a rate that turns negative, or is no number."""
        rates = self.rates(times, counts)
        for when, k in np.argwhere(~(rates >= -1e-5 * np.abs(rates).max(axis=0)))[:1]:
            raise InputError(
                f"transitions.{self.jumps[k].name}.rate is {rates[when, k]:.3g} "
                f"at {times[when]:g} s"
            )


class WellMixed:
    """N₄ at rising times in s, for models that differ from one only in their numbers."""

    name, step = "master equation", 1e-5  # of a number, for its sensitivity

    def __init__(self, model: Model, times: np.ndarray) -> None:
        kinetics = kinetics_of(model)
        self._times, self._modes = times, _bear_on_n4(kinetics)
        self._bound = np.append(~kinetics.is_internal, 0.0)

    def means(self, models: Sequence[Model]) -> np.ndarray:
        """Return N₄ by model and time. All take the same steps, so their differences are smooth."""
        networks = [_Network(model, self._modes) for model in models]
        return (_counts(networks, self._times) @ self._bound).T

    def covariance(self, model: Model) -> np.ndarray:
        """Return the covariance of one cell's N₄ between the times."""
        network, times = _Network(model, self._modes), self._times
        cuts = np.union1d(times, [end for _, end, _ in _stretches([network], times)] + [0.0])
        parts = np.linspace(0, 1, math.ceil(_PIECES / len(cuts)) + 1)[:-1]
        edges = np.append(cuts[:-1, None] + np.diff(cuts)[:, None] * parts, cuts[-1])
        pieces = zip(edges[1:], *_fluctuations(network, edges), strict=True)
        shares = np.append(network.kinetics.start_shares, 0.0)
        now = model.vesicles.count * (np.diag(shares) - np.outer(shares, shares))
        with_earlier, found = np.zeros((len(shares), len(times))), np.zeros((len(times),) * 2)
        clock = 0.0
        for k, time in enumerate(times):
            while clock < time:
                clock, carried, added = next(pieces)
                now, with_earlier = carried @ now @ carried.T + added, carried @ with_earlier
            with_earlier[:, k] = now @ self._bound
            found[k] = self._bound @ with_earlier
        return found + np.tril(found, -1).T


def _fluctuations(network: _Network, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each piece of time, how it carries a fluctuation on, and the covariance that it adds.

    They solve dΣ/dt = J·Σ + Σ·Jᵀ + B, with the Jacobian J and the jumps' noise B of its middle.
    """
    middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)[:, None, None]
    counts, change = _counts([network], middles)[:, 0], network.change
    rates, leaving = network.rates(middles, counts), counts @ network.leaves.T
    jacobian = change.T @ (rates[..., None] * network.leaves)
    for mode in np.flatnonzero(np.any([0 * counts[0], *network.felt.values()], axis=0)):
        half = np.eye(counts.shape[1])[mode] / 2  # of a vesicle, which rounds off any kink
        more, fewer = (network.rates(middles, (counts + own).clip(0)) for own in (half, -half))
        span = 0.5 + counts[:, [mode]].clip(0, 0.5)
        jacobian[..., mode] += (more - fewer) / span * leaving @ change
    noise = change.T @ ((rates * leaving).clip(0)[..., None] * change)
    jacobian[..., GONE] = 0
    # A series gives both for a very short time, which is then doubled.
    doublings = max(0, math.ceil(math.log2(100 * np.abs(jacobian * lengths).sum(1).max() + 1)))
    short, noise = jacobian * lengths / 2**doublings, noise * lengths / 2**doublings
    carried = np.eye(counts.shape[1]) + short + short @ short / 2
    added = noise + (short @ noise + noise @ short.swapaxes(1, 2)) / 2
    for _ in range(doublings):
        carried, added = carried @ carried, added + carried @ added @ carried.swapaxes(1, 2)
    return carried, added


def _stretches(networks: Sequence[_Network], times: np.ndarray) -> Iterator[tuple[float, ...]]:
    """The start, end and longest step of each, in s. No rate jumps within one, or hides a pulse."""
    model, last = networks[0].model, times[-1]
    is_timed = any("t" in one.formula.names for one in networks[0].jumps)
    legs = planned_legs(model, [last], model.mesh.steps) if is_timed else []
    starts = np.concatenate([one.kinetics.epoch_starts for one in networks])
    for start, end in pairwise(
        np.union1d(starts.clip(0, last), [last, *(one.end for one in legs)])
    ):
        yield start, end, next((leg.dt for leg in legs if leg.end >= end), last)


def _counts(networks: Sequence[_Network], times: np.ndarray) -> np.ndarray:
    """By time, network and mode."""
    now = np.array([one.start for one in networks])
    found, has_formulas = np.tile(now, (len(times), 1, 1)), any(one.formulas for one in networks)
    for start, end, longest in _stretches(networks, times):
        own = (start < times) & (times <= end)
        stops = np.concatenate([[start], times[own], [end]])
        if has_formulas:
            course = _integrated(networks, now, stops, longest)
        else:
            course = _exponentiated(networks, now, stops)
        found[own], now = course[:-1], course[-1]
    if has_formulas:
        networks[0].check(times, found[:, 0])
    if not np.isfinite(found).all():
        raise ArithmeticError("the counts are not finite")
    return found


def _exponentiated(networks: Sequence[_Network], now: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The counts at each stop after the first, for rates that are fixed."""
    middle = (stops[0] + stops[-1]) / 2
    matrices = [one.change.T * one.factors(middle) @ one.leaves for one in networks]
    lengths, which = np.unique(np.diff(stops).astype(np.float32), return_inverse=True)
    steps = expm(np.multiply.outer(lengths.astype(float), matrices))
    course = [now[..., None]]
    for k in which:
        course.append(steps[k] @ course[-1])
    return np.array(course)[1:, ..., 0]


def _integrated(
    networks: Sequence[_Network], now: np.ndarray, stops: np.ndarray, longest: float
) -> np.ndarray:
    """The same for rates that depend on the time or on counts."""
    first, last = stops[0] * (1 + _INSIDE) + 1e-300, stops[-1] * (1 - _INSIDE)
    factors = [one.factors((first + last) / 2) for one in networks]
    offsets = np.cumsum([0, *map(len, factors)]).tolist()
    leaves = block_diag(
        *(own[:, None] * one.leaves for own, one in zip(factors, networks, strict=True))
    )
    change = block_diag(*(one.change for one in networks))

    def slope(counts: np.ndarray, time: float) -> np.ndarray:
        flows = leaves @ counts
        for one, own, offset in zip(networks, counts.reshape(now.shape), offsets, strict=False):
            given: dict = {felt: max(modes @ own, 0.0) for felt, modes in one.felt.items()}
            given["t"] = min(max(time, first), last)
            for k, formula in one.formulas:
                flows[offset + k] *= formula(given)
        return flows @ change

    with warnings.catch_warnings(action="error", category=ODEintWarning), np.errstate(all="ignore"):
        try:
            course = odeint(
                slope,
                now.ravel(),
                stops,
                rtol=_RELATIVE_ERROR,
                atol=1e-6,
                hmax=longest,
                mxstep=5000,
            )
        except ODEintWarning:
            raise ArithmeticError("the rate equations jump to and fro, or blow up") from None
    return course[1:].reshape(-1, *now.shape)
