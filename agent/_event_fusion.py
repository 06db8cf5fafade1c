"""The event-driven engine for vesicles that fuse and split.

Neither changes how the surviving vesicle moves. So each vesicle runs ahead on its own to its
next spell in state 3, and only those spells, fusions and fissions go through one queue.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ..base.compiling import allocating_kernel, kernel
from ..model.fusion import fission_rate
from ._encounters import SPELL, distance_at, fusion_time, may_meet
from ._event import waiting_time
from ._fusion import OUT_OF_SLOTS, fuse, is_fusing, pair_strength, split
from ._random import Stream, uniform
from ._vesicle import Snapshots, Vesicle, World, first_state, move, record, switch, total_rate

_ENTERS, _SPLITS = -1, -2  # in place of a partner
_Event = tuple[float, int, int, int]  # time, vesicle, partner, and the event that planned it


class _Crowd(NamedTuple):
    """The working arrays of one replicate, with an entry for each of its vesicles."""

    times: np.ndarray
    out: Snapshots
    sizes: np.ndarray
    spells: np.ndarray
    entering: np.ndarray  # x, y, mode and on_wall at the start of each vesicle's next spell
    frame: np.ndarray  # each vesicle's next snapshot
    resized: np.ndarray  # the last event to change each size, which voids older plans


@kernel
def _hold(
    world: World, crowd: _Crowd, i: int, vesicle: Vesicle, now: float, end: float, rng: Stream
) -> Vesicle:
    """Move in one mode until `end`, and take the snapshots on the way."""
    while crowd.frame[i] < len(crowd.times) and crowd.times[crowd.frame[i]] <= end:
        time = crowd.times[crowd.frame[i]]
        vesicle, now = move(world, vesicle, time - now, rng), time
        record(crowd.out, crowd.frame[i], i, vesicle)
        crowd.frame[i] += 1
    return move(world, vesicle, end - now, rng)


@kernel
def _run_ahead(
    world: World, crowd: _Crowd, i: int, vesicle: Vesicle, now: float, rng: Stream
) -> float:
    """Follow a vesicle until it is in state 3, and return that time, or infinity."""
    while not is_fusing(vesicle.mode):
        rate = total_rate(world, vesicle.mode)
        end = now + waiting_time(rate, rng)
        vesicle = _hold(world, crowd, i, vesicle, now, min(end, crowd.times[-1]), rng)
        if end >= crowd.times[-1]:
            return math.inf
        vesicle, now = switch(world, vesicle, rate * uniform(rng), rng), end
    _store_entry(crowd, i, vesicle)
    return now


@kernel
def _store_entry(crowd: _Crowd, i: int, vesicle: Vesicle) -> None:
    crowd.entering[i, 0], crowd.entering[i, 1] = vesicle.x, vesicle.y
    crowd.entering[i, 2], crowd.entering[i, 3] = vesicle.mode, vesicle.on_wall


@kernel
def _start_spell(world: World, crowd: _Crowd, i: int, now: float, rng: Stream) -> float:
    """Lay out the vesicle's whole spell, and return when its next one starts."""
    entry, spell = crowd.entering, crowd.spells[i]
    vesicle = Vesicle(entry[i, 0], entry[i, 1], int(entry[i, 2]), entry[i, 3] > 0)
    rate = total_rate(world, vesicle.mode)
    spell["start"], spell["end"] = now, min(now + waiting_time(rate, rng), crowd.times[-1])
    spell["mode"], spell["speed"] = vesicle.mode, world.speeds[vesicle.mode]
    spell["first"] = math.hypot(vesicle.x, vesicle.y)
    spell["ux"], spell["uy"] = vesicle.x / spell["first"], vesicle.y / spell["first"]
    vesicle = _hold(world, crowd, i, vesicle, now, spell["end"], rng)
    spell["last"], spell["stalls"] = math.hypot(vesicle.x, vesicle.y), vesicle.on_wall
    if spell["end"] >= crowd.times[-1]:
        return math.inf
    vesicle = switch(world, vesicle, rate * uniform(rng), rng)
    return _run_ahead(world, crowd, i, vesicle, spell["end"], rng)


@kernel
def _place_beside(crowd: _Crowd, parent: int, child: int, now: float) -> None:
    spell = crowd.spells[parent]
    at = distance_at(spell, now)
    stalled = spell["stalls"] and at == spell["last"]
    _store_entry(crowd, child, Vesicle(at * spell["ux"], at * spell["uy"], spell["mode"], stalled))


@allocating_kernel
def _plan(
    world: World,
    crowd: _Crowd,
    i: int,
    now: float,
    clock: int,
    fusing: list[int],
    queue: list[_Event],
    rng: Stream,
) -> None:
    """Queue the vesicle's fission, and its fusion with each other vesicle in state 3."""
    spells, sizes, kept = crowd.spells, crowd.sizes, 0
    own = spells[i]
    for k in range(len(fusing)):
        j = fusing[k]
        if j == i or spells[j]["end"] <= now or math.isnan(sizes[j]):
            continue
        fusing[kept] = j
        kept += 1
        if may_meet(own, spells[j], world.radius):
            strength = pair_strength(world, sizes[i], sizes[j])
            if strength > 0:
                time = fusion_time(world, own, spells[j], strength, now, rng)
                if time < math.inf:
                    heapq.heappush(queue, (time, i, j, clock))
    del fusing[kept:]
    if world.affinity > 0:
        fusing.append(i)
    time = now + waiting_time(fission_rate(sizes[i], world.fission), rng)
    if time < own["end"]:
        heapq.heappush(queue, (time, i, _SPLITS, clock))


@kernel
def _is_void(crowd: _Crowd, i: int, partner: int, planned: int) -> bool:
    if math.isnan(crowd.sizes[i]) or (partner != _ENTERS and crowd.resized[i] > planned):
        return True
    return partner >= 0 and (math.isnan(crowd.sizes[partner]) or crowd.resized[partner] > planned)


@allocating_kernel
def run_interacting(
    world: World,
    start: Snapshots,
    times: np.ndarray,
    out: Snapshots,
    count: int,
    rng: Stream,
) -> int:
    """Run one replicate, and return how many vesicles it ever had, or `OUT_OF_SLOTS`."""
    slots = out.x.shape[1]
    sizes, counters = np.full(slots, np.nan), np.zeros((2, slots), np.int64)
    spells, entering = np.zeros(slots, SPELL), np.empty((slots, 4))
    crowd = _Crowd(times, out, sizes, spells, entering, counters[0], counters[1])
    queue, fusing = [(math.inf, 0, _ENTERS, 0)], [0][:0]
    for i in range(count):
        vesicle, sizes[i] = first_state(world, start, i, rng)
        if sizes[i] > 0:
            heapq.heappush(queue, (_run_ahead(world, crowd, i, vesicle, 0.0, rng), i, _ENTERS, 0))

    clock = 0
    for frame in range(len(times)):
        while queue[0][0] <= times[frame]:
            now, i, partner, planned = heapq.heappop(queue)
            if _is_void(crowd, i, partner, planned):
                continue
            clock += 1
            if partner == _ENTERS:
                heapq.heappush(queue, (_start_spell(world, crowd, i, now, rng), i, _ENTERS, 0))
            elif partner >= 0:
                i = fuse(sizes, i, partner, rng)
            elif count == slots:
                return OUT_OF_SLOTS
            else:
                split(sizes, i, count, rng)
                _place_beside(crowd, i, count, now)
                crowd.frame[count] = frame
                heapq.heappush(queue, (now, count, _ENTERS, 0))
                count += 1
            crowd.resized[i] = clock
            _plan(world, crowd, i, now, clock, fusing, queue, rng)
        for i in range(count):
            out.size[frame, i] = sizes[i]
    return count
