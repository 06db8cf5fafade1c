"""Diffusion whose coefficient varies, or that climbs a landscape: the flux ∇h n − D∇n.

With ψ = h/D the flux is −D exp(ψ) ∇w, for w = n exp(−ψ). An element holds the mean of exp(ψ) times
its w, and the way between two elements resists by the mean of exp(−ψ)/D. So vesicles settle at
exactly the means of exp(h/D), and no barrier is missed, however narrow it is.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...model.formulas.bounds import may_jump
from ...model.formulas.expression import OF_PLACE, ZERO, Expression, apply
from ...model.formulas.places import Places
from ...model.motion import MotionField
from ._formula_means import FormulaMeans, Moment, factored
from ._quadrature import Shapes, places_at, value_at
from .faces import PolarFaces

_NO_DIFFUSION = 1e-30  # µm²/s
_RINGS = 3  # of elements around one, in which a slope must last to count as steep
_STEEP = 6.0  # the change of h/D over those. At twice this, all of the slope acts as a drift


class Crossing(NamedTuple):
    """By face: the flux is (`leaving` · the owner's n − `entering` · the other element's) / L.

    Both are in µm²/s, and L is the way between the two, or from the owner to a wall. `steep` is the
    share of the landscape's slope that they leave out, for `CrossDrift` to carry.
    """

    leaving: np.ndarray
    entering: np.ndarray
    mean: np.ndarray  # their logarithmic mean, which an even slope does not change
    steep: np.ndarray


def fitted(diffusion: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Return Scharfetter and Gummel's D·P / (1 − exp(−P)) for P = `rise` / D, also if D is 0."""
    return diffusion * np.exp(_log_fitted(rise / diffusion.clip(_NO_DIFFUSION))) + np.where(
        diffusion < _NO_DIFFUSION, rise.clip(0), 0.0
    )


def _log_fitted(peclet: np.ndarray) -> np.ndarray:
    size = np.abs(peclet).clip(1e-12)
    return np.log(size / -np.expm1(-size)) + np.minimum(peclet, 0)


class UnevenDiffusion:
    """The coefficients of one mesh's faces. The latest are kept."""

    def __init__(self, motion: MotionField, polar: PolarFaces, means: FormulaMeans) -> None:
        self._modes, self._polar, self._means, faces = motion.modes, polar, means, polar.mesh.faces
        self._owner, self._other = faces.owner, np.where(faces.other < 0, faces.owner, faces.other)
        kept = lru_cache(2 * len(motion.modes))
        self._harmonic_mean, self._crossing = kept(self._harmonic), kept(self._with_landscape)
        self._felt_crossing, self._smooth = lru_cache(2)(self._as_felt), kept(self._is_smooth)

    def crossing(self, mode: int, moment: Moment) -> Crossing:
        """Return a diffusing mode's coefficients."""
        own, at = self._modes[mode], self._means.at
        diffusion, landscape = at(own.diffusion, moment), at(own.landscape, moment)
        if diffusion.felt or landscape.felt:
            return self._felt_crossing(diffusion, landscape, moment)
        return self._crossing(diffusion, landscape)

    def plain(self, diffusion: Expression) -> Crossing:
        """Return the coefficients for a formula of the place, without a landscape."""
        return self._with_landscape(diffusion, ZERO)

    def diffusion(self, mode: int, moment: Moment) -> np.ndarray:
        """Return a mode's harmonic mean of D on the way across each face, in µm²/s."""
        return self._on_ways(self._means.at(self._modes[mode].diffusion, moment), moment)

    def _on_ways(self, diffusion: Expression, moment: Moment | None = None) -> np.ndarray:
        if diffusion.felt and moment:
            own = self._means.by_site(diffusion, moment)[np.array([self._owner, self._other])]
            mean = 1 / (np.exp(self._log_shares) / own.clip(_NO_DIFFUSION)).sum(axis=0)
            return np.where(mean > 1e10 * _NO_DIFFUSION, mean, 0.0)
        if not diffusion.names:
            return np.full(len(self._owner), max(diffusion.value, 0.0))
        number, rest = factored(diffusion)
        return abs(number) * self._harmonic_mean(apply("abs", rest))

    @cached_property
    def _halves(self) -> Shapes:
        """From each face's middle to its owner's centroid, and then to the other element's."""
        mesh = self._polar.mesh
        middle = np.tile((mesh.nodes @ (1, 1j))[mesh.faces.nodes].mean(axis=1), 2)
        centre = (mesh.centroids @ (1, 1j))[np.append(self._owner, self._other)]
        return Shapes(mesh.cell, np.column_stack([middle, centre])[..., None])

    @cached_property
    def _log_shares(self) -> np.ndarray:
        """Each half's share of the way."""
        polar = self._polar
        ends = np.array([self._owner, self._other])
        lengths = np.where(polar.on_ray, polar.mesh.opening[ends], polar.length[ends])
        return np.log(lengths / lengths.sum(axis=0))

    def _log_resistance(self, exponent: Expression) -> np.ndarray:
        """The logarithm of the mean of exp(−exponent), on the way across each face."""
        halves = self._halves.samples(exponent, True).log_mean_exp(-1).reshape(2, -1)
        return np.logaddexp(*(halves + self._log_shares))

    def _harmonic(self, diffusion: Expression) -> np.ndarray:
        mean = np.exp(-self._log_resistance(apply("log", apply("max", diffusion, _NO_DIFFUSION))))
        return np.where(mean > 1e10 * _NO_DIFFUSION, mean, 0.0)

    def _with_landscape(self, diffusion: Expression, landscape: Expression) -> Crossing:
        coefficient, i, j = self._on_ways(diffusion), self._owner, self._other
        if not landscape.names:
            return Crossing(coefficient, coefficient, coefficient, 0 * coefficient)
        if diffusion.names & OF_PLACE or diffusion.value < _NO_DIFFUSION:
            height = self._means.over(self._means.elements, landscape, Moment(0))
            return self._between(height, coefficient, self._is_smooth(landscape))
        exponent = landscape / diffusion
        level = self._means.elements.samples(exponent, True).log_mean_exp()
        steep = self._steepness(level, np.ones(len(i))) * self._is_smooth(landscape)
        # The resistance, over what it would be if ψ were linear between the two centroids.
        centre = value_at(self._centroids, exponent)
        linear = -centre[i] - _log_fitted(centre[j] - centre[i])
        barrier = (1 - steep) * (self._log_resistance(exponent) - linear).clip(-3)
        rise = (1 - steep) * (level[j] - level[i])
        mean = coefficient * np.exp(-barrier)
        return Crossing(
            mean * np.exp(_log_fitted(rise)), mean * np.exp(_log_fitted(-rise)), mean, steep
        )

    def _as_felt(self, diffusion: Expression, landscape: Expression, moment: Moment) -> Crossing:
        height = self._means.over(self._means.elements, landscape, moment)
        is_smooth = self._smooth(landscape.with_felt(dict.fromkeys(landscape.felt, 1.0)))
        return self._between(height, self._on_ways(diffusion, moment), is_smooth)

    def _between(
        self, height: np.ndarray, diffusion: np.ndarray, is_smooth: np.ndarray
    ) -> Crossing:
        """From the elements' mean heights, as if the landscape were straight between them."""
        steep = np.zeros(len(diffusion))
        if np.ptp(height) > 2 * _STEEP * diffusion.min():
            steep = self._steepness(height, diffusion) * is_smooth
        rise = (1 - steep) * (height[self._other] - height[self._owner])
        return Crossing(fitted(diffusion, rise), fitted(diffusion, -rise), diffusion, steep)

    @cached_property
    def _centroids(self) -> Places:
        return places_at(self._polar.mesh.cell, self._polar.mesh.centroids @ (1, 1j))

    def _is_smooth(self, landscape: Expression) -> np.ndarray:
        """By face, whether the landscape has no jump in its two elements, or between them."""
        ends, ranges = [self._owner, self._other], self._means.elements.ranges(landscape.names)
        both = {
            k: (low[ends].min(axis=0), high[ends].max(axis=0)) for k, (low, high) in ranges.items()
        }
        return ~may_jump(landscape, both)

    def _steepness(self, height: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
        """By face, from 0 to 1: whether the landscape both rises and falls steeply from there.

        On such a slope the fitted flux is upwind, and only of first order. No vesicle stays there,
        so the slope can act as a drift. Summits and single steps keep the fitted flux.
        """
        top, bottom = height, height
        for _ in range(_RINGS):
            top, bottom = self._polar.most_around(top), -self._polar.most_around(-bottom)
        lasting = np.minimum(top - height, height - bottom)
        change = np.minimum(lasting[self._owner], lasting[self._other])
        return (change / (_STEEP * diffusion.clip(_NO_DIFFUSION)) - 1).clip(0, 1)
