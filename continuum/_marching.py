"""Step one grid's equations through all legs, and keep what a result needs."""

from collections.abc import Callable

import numpy as np

from ..model.meshes import ring_spacing
from .fields import Field
from .fusion.size_classes import SizeClasses
from .fusion.smoluchowski import Smoluchowski
from .results import Solution, film_steps
from .solvers.rounds import Discretisation
from .solvers.stepping import Leg, SizeResolvedStepper, Stepper
from .system import System

_STEPS_TO_ASSEMBLE = 100  # that take about as long


def march(
    system: System,
    start: Field | None,
    legs: list[Leg],
    grid: Discretisation,
    tick: Callable[[], object],
    *,
    caution: float = 1.0,
    crowding: float = 1.0,
    filming: bool = False,
) -> Solution:
    """Solve from `start`, or else from the scheme's own, with the grid's sizes and patches.

    With fusion, substeps are `caution` times shorter than stability needs, and each count stands
    for `crowding` vesicles.
    """
    model, unknowns, stepper, classes = system.model, system.unknowns, Stepper(system), None
    pair_work = 0.0
    if start is None:
        start = Field(system.mesh, unknowns.by_site(system.start_of_cell()), None)
    if model.fusion.active:
        classes = SizeClasses(model, grid.sizes, start.sizes)
        reaction = Smoluchowski(system, classes, grid.patches * ring_spacing(model), crowding)
        stepper = SizeResolvedStepper(system, reaction, caution, start.age)
        pair_work = reaction.pair_work
    u = start.unknowns(system, classes)
    counts, removed, divided, times, totals = [], [], [], [0.0], [unknowns.by_mode(u)]
    filmed = {*film_steps(1 + sum(leg.steps for leg in legs))} if filming else set()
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
    on_pairs = 2 * stepper.substeps * pair_work
    return Solution(
        system.mesh,
        classes,
        counts=np.array(counts),
        step_times=np.array(times),
        step_totals=np.array(totals),
        removed=removed,
        film=np.array(film) if film else None,
        on_pairs=on_pairs,
        work=stepper.work + on_pairs + _STEPS_TO_ASSEMBLE * unknowns.size,
        substeps=np.array(divided),
    )


def _off_the_walls(system: System, u: np.ndarray) -> np.ndarray:
    by_mode = system.unknowns.by_site(u.reshape(len(u), -1).sum(axis=1))[:, : len(system.mesh), 0]
    return system.kinetics.sum_into_states(by_mode, axis=0)
