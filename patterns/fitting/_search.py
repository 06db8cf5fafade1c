"""Close in on the settings whose patterns are near the measured ones.

Each round simulates points from the region that is left, lays a surface through their counts,
and drops where the divergence is far above its least.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.kinetics import kinetics_of
from ._problem import Problem, Simulator
from ._surface import Expectation, Surface

MOST_ROUNDS = 7
_REPEATS = 2
_CLOUD = 30_000
_KEPT = 0.25  # of the region, at least, in each round
_FAR = 40.0  # in divergence times vesicles, which scatters about like χ²
_MOVES = 6

Inside = Callable[[np.ndarray], np.ndarray]


class Landscape(NamedTuple):
    """Points that fill the region, more densely toward the best."""

    points: np.ndarray
    expectation: Expectation
    reach: float  # the rise in divergence at the region's edge


def search(
    problem: Problem,
    simulate: Simulator,
    measured: np.ndarray,
    with_density: bool,
    points_a_round: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> Landscape:
    """Narrow the region of settings, round by round, to where the divergence is near its least."""
    low, high = problem.bounds
    cloud, tests = (
        rng.uniform(low, high, (_CLOUD, len(low))),
        [lambda p: ((low <= p) & (p <= high)).all(axis=1)],
    )
    earlier: tuple[np.ndarray, np.ndarray] | None = None
    is_last = False

    def below(surface: Surface, level: float) -> Inside:
        return lambda points: surface.at(points, with_density).divergence(measured) <= level

    for round_ in range(MOST_ROUNDS):
        is_last |= round_ == MOST_ROUNDS - 1
        points = cloud[rng.choice(len(cloud), points_a_round * (1 + is_last), replace=False)]
        if "count" in problem.names:
            points[:, -1] = np.log(problem.initial_count(points))
        repeats = simulate(points, _REPEATS).sum(axis=2)
        counts = repeats.mean(axis=1)
        tick()
        if earlier:  # those of the round before that are still in the region
            kept = tests[-1](earlier[0])
            points, counts = (
                np.vstack([points, earlier[0][kept]]),
                np.vstack([counts, earlier[1][kept]]),
            )
        surface, earlier = Surface(problem, points, counts), (points, counts)
        found = surface.at(cloud, with_density).divergence(measured)
        # A misfit makes the divergence scatter more, so it widens the region.
        wider = _dispersion(repeats) if kinetics_of(problem.model).interacts else 1.0
        reach = wider * _FAR / measured[-1] + max(found.min(), 0)
        if is_last:
            break
        level = max(found.min() + reach, float(np.quantile(found, _KEPT)))
        tests = [tests[0], *tests[1:][-1:], below(surface, level)]
        is_last = bool((found <= level).mean() > 0.4)
        cloud = _refilled(cloud[found <= level], tests, rng)

    clouds = [cloud]
    for share in (1 / 3, 1 / 9):
        level = max(found.min() + share * reach, float(np.quantile(found, 0.01)))
        cloud = _refilled(cloud[found <= level], [*tests, below(surface, level)], rng)
        found = surface.at(cloud, with_density).divergence(measured)
        clouds.append(cloud)
    points = np.concatenate(clouds)
    return Landscape(points, surface.at(points, with_density), reach)


def _dispersion(repeats: np.ndarray) -> float:
    """How many times Poisson's variance the counts have, as in clumps; by point, repeat and bin."""
    return max(float(repeats.var(axis=1, ddof=1).sum() / max(repeats.mean(axis=1).sum(), 1)), 1.0)


def _refilled(points: np.ndarray, tests: list[Inside], rng: np.random.Generator) -> np.ndarray:
    """A full cloud, uniform where all tests hold: copies, spread by differential evolution."""
    cloud = points[rng.integers(len(points), size=_CLOUD)]
    for _ in range(_MOVES):
        step = (rng.permutation(cloud) - rng.permutation(cloud)) * rng.uniform(0, 0.7, (_CLOUD, 1))
        moving = np.arange(_CLOUD)
        for test in tests:
            moving = moving[test(cloud[moving] + step[moving])] if len(moving) else moving
        cloud[moving] += step[moving]
    return cloud
