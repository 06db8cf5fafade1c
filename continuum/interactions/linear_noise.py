"""How a steady count fluctuates: exactly if vesicles are independent, and else to first order.

φ(t) solves dφ/dt = Jᵀφ from the marks w of what is counted. It says what one more vesicle, in any
mode and place, adds to the count a time t later. With U = diag(u), van Kampen's linear-noise
approximation gives the covariance over a lag τ as

    φ(τ)ᵀ·U·w − (φ(∞)·u)² / N + ∫ φ(t + τ)ᵀ·Q·φ(t) dt.

The first part is that of independent vesicles in Poisson numbers, and the second fixes their number
at N. Q = Σ (R·S·U + its transpose) makes pairs of vesicles correlate, and so does a reaction, which
changes two at once. So no matrix of covariances is ever formed.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from ...model.formulas.expression import Felt
from ...model.interactions import Meeting
from ..solvers.feedback import Levels
from ..solvers.stepping import STEPS_A_FACTORISATION
from ..steady import Limit, Steady
from ._linearised import Linearised
from .mean_field import Interacting
from .reach import partners

_STEPS_A_LEG, _LONGER = 12, 4.0  # in the first fine solve; and from one leg's end to the next's
_GAMMA = 0.43586652150845967  # of the L-stable method of third order with three equal stages
_STAGES = np.linalg.solve(
    [[1, 1, 1], [1, 2, 3], [1, 3, 6]], [1, 1 / _GAMMA, 0.5 / _GAMMA**2]
)  # so that Σ c·(1 − γz)⁻ᵏ is eᶻ
_FADED, _GROWN, _LATEST = 3e-5, 1e3, 1e8  # of φ's first distance from its limit, twice; and s
_LONG = 1e8  # s
_FEW, _WIDE, _NOTABLE = 2.0, 3.0, 0.03  # vesicles; standard deviations; a share of the variance


class NoLinearNoise(ArithmeticError):
    """The approximation cannot be had, for the reason that this gives as a clause."""


class LinearNoise:
    """The fluctuations of the steady count in some modes, on one grid.

    `kept` is the part of its mean that independent vesicles from the start make up. By default it
    is all, or with a source none. `spans` are those of `Linearised`.
    """

    def __init__(
        self,
        steady: Limit,
        modes: np.ndarray,
        time_step: float = 1.0,
        until: float = _LATEST,
        kept: float | None = None,
        spans: dict[Felt, float] | None = None,
    ) -> None:
        """`time_step` multiplies the steps, and `until` is the longest lag that is wanted, in s."""
        system, self._steady, self._modes = steady.system, steady, modes
        self._interacts, self._time_step = system.kinetics.interacts, time_step
        if system.model.fusion.active:
            raise NoLinearNoise("fusion and fission tie the fluctuations of all sizes together")
        self.linear = linear = _linearised(steady, spans)
        marks = np.zeros(system.unknowns.size)
        marks[: system.unknowns.outside] = modes[system.unknowns.mode]
        self._marks = linear.in_every_class(marks)
        self.mean, self.work = float(self._marks @ linear.counts), 0.0
        self._follow(_LATEST if self._interacts else until)
        if self._interacts:
            kept = float(self._limit @ linear.counts)
        self.kept = self.mean * (not system.kinetics.sources) if kept is None else kept

    def _limit_near(self, phi: np.ndarray) -> np.ndarray:
        """Where φ ends if the start is forgotten: at 0, or in a closed cell at one value a size."""
        linear, system = self.linear, self.linear.system
        limit = np.zeros_like(phi)
        for k in range(len(linear.systems) * (not system.kinetics.is_open)):
            own = slice(k * system.unknowns.size, (k + 1) * system.unknowns.size)
            limit[own] = phi[own] @ linear.counts[own] / (linear.counts[own].sum() or 1.0)
        return limit

    def _follow(self, until: float) -> None:
        """Step φ in ever longer legs, and keep at each step what the covariance needs of it."""
        linear, phi, weights = self.linear, self._marks, np.abs(self.linear.counts)
        pace = weights @ np.abs(linear.times(phi)) / max(self.mean, 1e-300)
        end, steps = 0.25 / np.clip(pace, 1e-6, 1e6), math.ceil(_STEPS_A_LEG / self._time_step)
        first = math.sqrt(weights @ phi**2)
        times, records, left = [0.0], [self._record(phi)], math.inf
        while times[-1] < until and left > _FADED * first:
            dt = (end - times[-1]) / steps
            solve = linear.implicit_step(_GAMMA * dt)
            for _ in range(steps):
                stage, phi = phi, np.zeros_like(phi)
                for share in _STAGES:
                    phi += share * (stage := solve(stage))
                times.append(times[-1] + dt)
                records.append(self._record(phi))
            self.work += len(phi) * (2 * steps + STEPS_A_FACTORISATION)
            self._limit, end = self._limit_near(phi), _LONGER * end
            left = math.sqrt(weights @ (phi - self._limit) ** 2)
            if not left <= _GROWN * first:
                raise NoLinearNoise("small changes of the steady state grow")
        if self._interacts and left > _FADED * first:
            raise NoLinearNoise(
                "the steady state does not forget a small change, so chance on the way there counts"
            )
        self.times = np.array(times)
        self._alone, *sides = map(np.array, zip(*records, strict=True))
        self._in_pairs = sides[0] @ sides[1].T + sides[1] @ sides[0].T

    def _record(self, phi: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """φᵀ·U·w; and two rows a and b, such that ψᵀ·Q·φ = a(ψ)·b(φ) + b(ψ)·a(φ)."""
        linear, weighted = self.linear, phi * self.linear.counts
        effects, sensed = linear.effects(phi), linear.sensed(weighted)
        for one in linear.system.kinetics.interactions.reactions:
            if rate := self._pair_rate(one):
                first, second = partners(one, 0), partners(one, 1)
                sensed[first] = sensed[first] + linear.convolved(first, effects[second]) / rate
        a, b = (np.concatenate([[], *own.values()]) for own in (effects, sensed))
        return float(weighted @ self._marks), a, b

    def _pair_rate(self, reaction: Meeting) -> float:
        """In 1/s, for a pair within range in one order."""
        rate = self.linear.system.means.by_site(reaction.rate, self.linear.moment)[0]
        return rate / 2 if reaction.first == reaction.second else rate

    def covariance(self, lags: np.ndarray) -> np.ndarray:
        """Return the count's covariance over each of these lags, in s."""
        times, count = self.times, self.linear.system.model.vesicles.count
        found = CubicSpline(times, self._alone)(lags.clip(max=times[-1]))
        found -= self.kept**2 / count if count else 0.0
        if self._interacts:
            nodes, weights = np.polynomial.legendre.leggauss(3)
            halves = np.diff(times)[:, None] / 2
            at, weights = (times[:-1, None] + halves * (1 + nodes)).ravel(), halves * weights
            basis = CubicSpline(times, np.eye(len(times)))
            earlier = weights.reshape(-1, 1) * basis(at) @ self._in_pairs
            found += [(basis((at + lag).clip(max=times[-1])) * earlier).sum() for lag in lags]
        return found

    def responses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ψ, such that a small term f added to the equations adds ψ·f to the steady count.

        It is the integral of φ over all time, by three very long steps. The last one's part comes
        second, and bounds what is left.
        """
        solve, row = self.linear.implicit_step(_LONG), self._marks - self._limit
        parts = [_LONG * (row := solve(row)) for _ in range(3)]
        return np.sum(parts, axis=0), parts[-1]

    def doubt(self) -> str:
        """Say in a clause why the approximation may be off by over 3%, or return ""."""
        own, spans = self.linear.system.kinetics.interactions, dict[Felt, float]()
        variance = self.covariance(np.zeros(1))[0]
        for felt in (felt for felt in own.felt if felt.kind == "count"):
            modes = own.modes_of(felt)
            its = variance if np.array_equal(modes, self._modes) else self._again(modes)
            if (deviation := math.sqrt(max(its, 0))) < _FEW:
                return f"count({felt.name}) varies by only {deviation:.1f} vesicles"
            spans[felt] = _WIDE * deviation
        if spans and abs(self._again(self._modes, spans) - variance) > _NOTABLE * variance:
            return "the formulas bend within the range over which their counts vary"
        return ""

    def _again(self, modes: np.ndarray, spans: dict[Felt, float] | None = None) -> float:
        """The variance in other modes, or with each count's effect taken over a span of it."""
        try:
            other = LinearNoise(self._steady, modes, self._time_step, spans=spans)
        except NoLinearNoise:
            return math.inf if spans else 0.0
        return float(other.covariance(np.zeros(1))[0])


def _linearised(steady: Limit, spans: dict[Felt, float] | None) -> Linearised:
    system, rule = steady.system, steady.solution().rule
    systems = [*map(system.at_size, rule.sizes)] if rule else [system]
    interacting = Interacting(
        [(own, np.array([k])) for k, own in enumerate(systems)],
        rule.shares if rule else np.ones(1),
        steady.grid,
    )
    fields = np.empty((0, len(system.mesh))) if isinstance(steady, Steady) else steady.fields
    try:
        return Linearised(interacting, Levels(steady.u, fields), spans)
    except NotImplementedError as reason:
        raise NoLinearNoise(str(reason)) from None
