"""A run of pieces reduced to counts as they are made, so that no ensemble is too large."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model import STATES, Model
from ..model._origin import Origin
from ..model._states import STATE_OF_MODE
from ._pieces import Batch, Piece, piece_size, run_piece

RING_WIDTH = 1.0
_PIECES_A_PART = 16


class Part(NamedTuple):
    """Vesicles `first` to `last` of the ensemble, numbered across replicates."""

    model: Model
    first: int
    last: int

    def batches(self) -> Iterator[Batch]:
        count = self.model.vesicles.count
        size = piece_size(self.model, count)
        for first in range(self.first, self.last, size):
            yield run_piece(Piece(self.model, Origin(), count, first, min(first + size, self.last)))


class Tallies(NamedTuple):
    """From the part's first replicate on. Without fusion, a part may begin or end inside one."""

    counts: np.ndarray  # by replicate, time and state
    sums: np.ndarray  # by replicate and time: each state's mass, then Σ ln size and Σ ln² size
    rings: np.ndarray  # by time, state and ring: vesicles, and their squares over replicates


def part_starts(model: Model) -> range:
    count = model.vesicles.count
    return range(0, model.run.replicates * count, _PIECES_A_PART * piece_size(model, count))


def parts(model: Model) -> Iterator[Part]:
    starts = part_starts(model)
    return (Part(model, first, min(first + starts.step, starts.stop)) for first in starts)


def ring_count(model: Model) -> int:
    return math.ceil(np.hypot(*(model.cell.membrane - model.cell.mtoc).T).max() / RING_WIDTH)


def tally(part: Part) -> Tallies:
    model, states = part.model, len(STATES)
    first, last = part.first // model.vesicles.count, (part.last - 1) // model.vesicles.count
    times, rings = len(model.run.times), ring_count(model)
    found = Tallies(
        np.zeros((last + 1 - first, times, states), np.int64),
        np.zeros((last + 1 - first, times, states + 2)),
        np.zeros((times, states, rings, 2), np.int64),
    )
    for replicate, _, out in part.batches():
        own = slice(replicate[0] - first, replicate[-1] + 1 - first)
        runs = own.stop - own.start
        for frame in range(times):
            there = out.mode[frame] >= 0
            run, size = replicate[there] - replicate[0], out.size[frame, there]
            key = run * states + STATE_OF_MODE[out.mode[frame, there]]
            logs = np.log(size)
            found.counts[own, frame] += np.bincount(key, None, runs * states).reshape(runs, -1)
            found.sums[own, frame] += np.column_stack(
                [
                    np.bincount(key, size, runs * states).reshape(runs, -1),
                    *(np.bincount(run, power, runs) for power in (logs, logs**2)),
                ]
            )
            distance = np.sqrt(out.x[frame, there] ** 2 + out.y[frame, there] ** 2)
            key = key * rings + (distance / RING_WIDTH).astype(int).clip(max=rings - 1)
            by_ring = np.bincount(key, None, runs * states * rings).reshape(runs, states, rings)
            found.rings[frame] += np.stack([by_ring.sum(axis=0), (by_ring**2).sum(axis=0)], -1)
    return found
