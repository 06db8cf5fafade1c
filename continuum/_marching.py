"""Step one grid's equations through all legs, and keep what a result needs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..model.meshes import ring_spacing
from ..model.settings import Solver
from ._starts import start_with_classes, starts_by_class
from .fields import SiteCounts
from .fusion.low_rank import LowRankSizes
from .fusion.size_classes import SizeClasses
from .fusion.smoluchowski import Smoluchowski
from .interactions.run import InteractingRun
from .interactions.stability import Way
from .results import Solution, film_steps
from .sampling.sizes import SizeRule, size_rule
from .solvers.feedback import FeedbackStepper, Levels
from .solvers.rounds import Discretisation
from .solvers.stepping import Leg, SizeResolvedStepper, Stepper
from .system import System

_STEPS_TO_ASSEMBLE = 100  # that take about as long
# Of the tolerance. It falls as the size classes' own error does, and is measured with that.
_MISSED_IN_SPECTRA = 0.2


def march(
    system: System,
    start: SiteCounts | None,
    legs: list[Leg],
    grid: Discretisation,
    tick: Callable[[], object],
    *,
    clock: float = 0.0,
    start_rule: SizeRule | None = None,
    caution: float = 1.0,
    crowding: float = 1.0,
    filming: bool = False,
) -> Solution:
    """Solve from `start`, or else from the scheme's own, with the grid's sizes and patches.

    The legs begin at `clock` s. The start's classes may be those of a `start_rule`. With fusion,
    substeps are `caution` times shorter than stability needs, and each count stands for `crowding`
    vesicles.
    """
    model, through = system.model, partial(_through, legs=legs, tick=tick, filming=filming)
    if system.kinetics.interacts:
        run = InteractingRun(system, grid, start, start_rule)
        way = Way(system, legs[-1].end, clock)
        iterating = run.stepper(run.start.fields, grid.time, caution, clock)
        return _interacting(run, iterating, through, way)
    if rule := size_rule(model, grid.sizes):
        systems = map(system.at_size, rule.sizes)
        starts = starts_by_class(system, start, start_rule, rule)
        solved = [
            through(own, Stepper(own, clock), u) for own, u in zip(systems, starts, strict=True)
        ]
        return _side_by_side(solved, rule)
    if not model.fusion.active:
        u = system.start_of_cell() if start is None else start.unknowns(system, None)
        return through(system, Stepper(system, clock), u)
    classes = SizeClasses(model, grid.sizes, start.sizes if start and not start_rule else None)
    systems_by_class = system.by_class(classes.sizes)
    u = start_with_classes(systems_by_class, start, start_rule, classes)
    reaction = Smoluchowski(system, classes, grid.patches * ring_spacing(model), crowding)
    age = start.age if start else 0.0
    stepping = partial(SizeResolvedStepper, systems_by_class, caution=caution, age=age, clock=clock)
    if len(systems_by_class) > 1:
        found = through(system, stepper := stepping(reaction), u)
    else:
        share = _MISSED_IN_SPECTRA * min(model.solver.tolerance, Solver().tolerance) * grid.sizes**2
        few = LowRankSizes(reaction, u, share, max(legs[-1].end, 1e-300))
        u = u @ few.into_spectra
        found = through(system, stepper := stepping(few), u, by_class=few.by_class)
    on_pairs = 2 * stepper.substeps * reaction.pair_work
    return found._replace(classes=classes, on_pairs=on_pairs, work=found.work + on_pairs)


def _interacting(
    run: InteractingRun, stepper: FeedbackStepper, through: Callable[..., Solution], way: Way
) -> Solution:
    fields, supplied, areas = [], [], run.system.mesh.areas
    amounts = [np.abs(stepper.fields) @ areas]

    def note(time: float, u: np.ndarray, is_output: bool) -> None:
        way.note(time, Levels(u, stepper.fields))
        amounts.append(np.abs(stepper.fields) @ areas)
        if is_output:
            fields.append(stepper.fields)
            supplied.append(stepper.supplied)

    found = run.labelled(through(run.system, stepper, run.start.counts, note=note), stepper)
    return found._replace(
        fields=np.array(fields) if len(stepper.fields) else None,
        field_peaks=np.max(amounts, axis=0) / areas.sum(),
        supplied=supplied,
        unsettled=stepper.unsettled,
        on_the_way=way.solution(),
    )


def _side_by_side(solved: list[Solution], rule: SizeRule) -> Solution:
    """The solutions for each of a rule's sizes as one, weighted by their shares."""
    counts = np.concatenate([one.counts for one in solved], axis=-1)
    counts *= rule.shares
    films = [one.film for one in solved if one.film is not None]
    return solved[0]._replace(
        rule=rule,
        counts=counts,
        step_totals=np.concatenate([one.step_totals for one in solved], axis=-1) * rule.shares,
        removed=(rule.shares @ [one.removed for one in solved]).tolist(),
        film=np.tensordot(rule.shares, films, 1) if films else None,
        work=sum(one.work for one in solved),
    )


def _through(
    system: System,
    stepper: Stepper,
    u: np.ndarray,
    legs: list[Leg],
    tick: Callable[[], object],
    filming: bool,
    note: Callable[[float, np.ndarray, bool], None] = lambda time, u, is_output: None,
    by_class: Callable[[np.ndarray], np.ndarray] = lambda counts: counts,
) -> Solution:
    """`note` is told of every step, and once more of every output time.

    `by_class` turns the columns of `u` into size classes.
    """
    unknowns = system.unknowns
    counts, removed, divided, times, totals = [], [], [], [0.0], [by_class(unknowns.by_mode(u))]
    filmed = {*film_steps(1 + sum(leg.steps for leg in legs))} if filming else set()
    film = [_off_the_walls(system, u)] if filmed else []
    for leg in legs:
        for time, u in stepper.through(leg, u):  # noqa: B020
            if len(times) in filmed:
                film.append(_off_the_walls(system, u))
            times.append(time)
            totals.append(by_class(unknowns.by_mode(u)))
            note(time, u, False)
            tick()
        if leg.is_output:
            note(leg.end, u, True)
            counts.append(u.copy())
            removed.append(float(u[unknowns.outside :].sum()))
            divided.append(stepper.substeps / max(len(times) - 1, 1))
    by_site = np.zeros((len(counts), *unknowns.occupied.shape, totals[0].shape[1]))
    for table in by_site[::-1]:
        table[unknowns.occupied] = by_class(counts.pop().reshape(len(u), -1)[: unknowns.outside])
    return Solution(
        system.mesh,
        None,
        counts=by_site,
        step_times=np.array(times),
        step_totals=np.array(totals),
        removed=removed,
        film=np.array(film) if film else None,
        work=stepper.work + _STEPS_TO_ASSEMBLE * unknowns.size,
        substeps=np.array(divided),
    )


def _off_the_walls(system: System, u: np.ndarray) -> np.ndarray:
    by_mode = system.unknowns.by_site(u.reshape(len(u), -1).sum(axis=1))[:, : len(system.mesh), 0]
    return system.kinetics.sum_into_states(by_mode, axis=0)
