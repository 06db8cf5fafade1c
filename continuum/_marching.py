"""Step one mesh's equations through all legs, and keep what a result needs."""

from collections.abc import Callable

import numpy as np

from ..model.meshes import ring_spacing
from ._smoluchowski import Smoluchowski
from .fields import Field
from .results import Solution, film_steps
from .size_classes import SizeClasses
from .stepping import Leg, SizeResolvedStepper, Stepper
from .system import System

_DIVIDED = 2.0  # substeps to a step, on average, above which stability sets both solves' steps


def march(
    system: System,
    start: Field | None,
    legs: list[Leg],
    coarsening: int,
    tick: Callable[[], object],
    caution: int = 1,
) -> tuple[Solution, np.ndarray]:
    """Solve from `start`, or else from the scheme's own, with sizes and patches so much coarser.

    Also return, for each output time, the mean number of substeps in a step until then.
    """
    model, unknowns, stepper, classes = system.model, system.unknowns, Stepper(system), None
    if start is None:
        count = model.vesicles.count
        u = count * system.start if count else np.zeros(unknowns.size)
        start = Field(system.mesh, unknowns.by_site(u), None)
    if model.fusion.active:
        classes = SizeClasses(model, coarsening, start.sizes)
        reaction = Smoluchowski(system, classes, coarsening * ring_spacing(model))
        stepper = SizeResolvedStepper(system, reaction, caution, start.age)
    u = start.unknowns(system, classes)
    counts, removed, divided, times, totals = [], [], [], [0.0], [unknowns.by_mode(u)]
    filmed = {*film_steps(1 + sum(leg.steps for leg in legs))} if coarsening > 1 else set()
    film = [_off_the_walls(system, u)] if filmed else []
    for leg in legs:
        for time, u in stepper.through(leg, u):  # noqa: B020
            if len(times) in filmed:
                film.append(_off_the_walls(system, u))
            times.append(time)
            totals.append(unknowns.by_mode(u))
            tick()
        if leg.is_output:
            counts.append(unknowns.by_site(u))
            removed.append(float(u[unknowns.outside :].sum()))
            divided.append(stepper.substeps / max(len(times) - 1, 1))
    solution = Solution(
        system.mesh,
        classes,
        counts=np.array(counts),
        step_times=np.array(times),
        step_totals=np.array(totals),
        removed=removed,
        film=np.array(film) if film else None,
    )
    return solution, np.array(divided)


def _off_the_walls(system: System, u: np.ndarray) -> np.ndarray:
    by_mode = system.unknowns.by_site(u.reshape(len(u), -1).sum(axis=1))[:, : len(system.mesh), 0]
    return system.kinetics.sum_into_states(by_mode, axis=0)


def march_with_doubled_steps(
    system: System, start: Field | None, legs: list[Leg], tick: Callable[[], object]
) -> Solution:
    """Solve on the coarse mesh, as if with time steps twice as long as the fine solve's.

    With fast fusion, stability gives both solves the same substeps, and their difference would
    miss the time error. The error of those substeps is then measured by halving them, and the
    solution is moved to where doubling them would have put it.
    """
    rough, divided = march(system, start, legs, 2, tick)
    if divided.max() < _DIVIDED:
        return rough
    halved, _ = march(system, start, [leg.refined(2) for leg in legs], 2, lambda: None, caution=2)
    # At second order, doubling a step changes a result four times as much as halving it does.
    # With under two substeps to a step, the fine solve's steps are shorter already.
    factor = 4 / 3 * (np.clip(divided, 1, 2) ** 2 - 1)
    shift = factor[:, None, None, None] * (rough.counts - halved.counts)
    return rough._replace(counts=rough.counts + shift)
