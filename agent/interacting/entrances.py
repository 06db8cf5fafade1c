"""The vesicles that enter a batch of cells, as rows of x, y, mode, on_wall, size and time."""

import numpy as np
from numpy.random import Generator

from ...base.compiling import kernel
from ...model import Model
from ...model.kinetics import kinetics_of
from .._world import World
from ..engines.entering import Roster, draw_arrivals, drawn_ahead, first_state
from ..motion.vesicle import Snapshots, empty_snapshots


def initial_rows(
    model: Model,
    world: World,
    shape: tuple[int, int],
    start: Snapshots | None,
    clock: float,
    rng: Generator,
) -> np.ndarray:
    """Return the first vesicles by replicate and number: those of a `start`, or new ones."""
    if start is not None:
        return np.stack([*start[:2], start.mode, start.on_wall, start.size, 0 * start.x], axis=-1)
    nothing = np.empty(0), np.empty(0, np.int64)
    return _drawn(model, world, shape[0] * shape[1], *nothing, clock, rng).reshape(*shape, 6)


def arrivals_of(
    model: Model,
    world: World,
    replicates: int,
    span: tuple[float, float],
    clock: float,
    rng: Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the sources supply between two times in s, cell after cell, and how many."""
    kinetics = kinetics_of(model)
    if span[0] == span[1] or all(source.formula.felt for source in kinetics.sources):
        return np.zeros((0, 6)), np.zeros(replicates, int)
    times, entrances = zip(
        *(draw_arrivals(kinetics, *span, rng) for _ in range(replicates)), strict=True
    )
    since_start = np.concatenate(times) + (span[0] - clock)
    rows = _drawn(model, world, 0, since_start, np.concatenate(entrances), clock, rng)
    return rows, np.array([len(own) for own in times])


def spare_rows(
    model: Model, world: World, source: int, count: int, clock: float, rng: Generator
) -> np.ndarray:
    """Return so many vesicles from one source, whose times are yet to be found."""
    entrances = np.full(count, len(world.modes) + source)
    return _drawn(model, world, 0, np.zeros(count), entrances, clock, rng)


def _drawn(
    model: Model,
    world: World,
    initial: int,
    times: np.ndarray,
    entrances: np.ndarray,
    clock: float,
    rng: Generator,
) -> np.ndarray:
    placed = drawn_ahead(model, initial, True, times, entrances, clock, rng)
    rows = np.empty((initial + len(times), 6))
    _fill(
        world,
        Roster(initial, empty_snapshots(0, 0), times, entrances, placed, np.zeros(2)),
        rows,
        rng,
    )
    return rows


@kernel
def _fill(world: World, roster: Roster, rows: np.ndarray, rng: Generator) -> None:
    for k in range(len(rows)):
        vesicle, rows[k, 4], rows[k, 5] = first_state(world, roster, k, rng)
        rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3] = vesicle
