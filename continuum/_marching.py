"""Step one grid's equations through all legs, and keep what a result needs."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..model.meshes import ring_spacing
from .fields import Field, reclassed
from .fusion.size_classes import SizeClasses
from .fusion.smoluchowski import Smoluchowski
from .results import Solution, film_steps
from .sampling.sizes import SizeRule, size_rule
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
    if rule := size_rule(model, grid.sizes):
        systems = map(system.at_size, rule.sizes)
        starts = _starts_by_class(system, start, start_rule, rule)
        solved = [
            through(own, Stepper(own, clock), u) for own, u in zip(systems, starts, strict=True)
        ]
        return _side_by_side(solved, rule)
    if not model.fusion.active:
        u = system.start_of_cell() if start is None else start.unknowns(system, None)
        return through(system, Stepper(system, clock), u)
    classes = SizeClasses(model, grid.sizes, start.sizes if start and not start_rule else None)
    systems_by_class = system.by_class(classes.sizes)
    u = _start_with_fusion(systems_by_class, start, start_rule, classes)
    reaction = Smoluchowski(system, classes, grid.patches * ring_spacing(model), crowding)
    age = start.age if start else 0.0
    stepper = SizeResolvedStepper(systems_by_class, reaction, caution, age, clock)
    found = through(system, stepper, u)
    on_pairs = 2 * stepper.substeps * reaction.pair_work
    return found._replace(classes=classes, on_pairs=on_pairs, work=found.work + on_pairs)


def _starts_by_class(
    system: System, start: Field | None, start_rule: SizeRule | None, rule: SizeRule
) -> Iterator[np.ndarray]:
    """Each class's unknowns over its share of all sizes, so a source feeds it at the full rate."""
    if start is None:
        return (system.at_size(size).start_of_cell() for size in rule.sizes)
    parts = start_rule.onto(rule) / rule.shares if start_rule else np.ones((1, len(rule)))
    fields = (start._replace(counts=start.counts @ own[:, None]) for own in parts.T)
    return (field.unknowns(system, None) for field in fields)


def _start_with_fusion(
    systems: list[tuple[System, np.ndarray]],
    start: Field | None,
    start_rule: SizeRule | None,
    classes: SizeClasses,
) -> np.ndarray:
    system = systems[0][0]
    if start is None:
        u = np.empty((system.unknowns.size, len(classes)))
        for own, members in systems:
            u[:, members] = np.outer(own.start_of_cell(), classes.initial[members])
        return u
    if start_rule:
        sizes, spread = start_rule.finely(np.empty(0))
        counts = start.counts @ (spread @ reclassed(sizes, classes))
        start = start._replace(counts=counts, sizes=classes.sizes)
    return start.unknowns(system, classes)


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
) -> Solution:
    unknowns = system.unknowns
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
    return Solution(
        system.mesh,
        None,
        counts=np.array(counts),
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
