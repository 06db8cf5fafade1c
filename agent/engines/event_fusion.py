"""The event-driven engine for vesicles that fuse and split.

As a rule neither changes how the survivor moves. So each vesicle runs ahead on its own to its
next spell in a mode that fuses, and only spells, fusions and fissions go through one queue. If
formulas depend on the size, what lay ahead of a vesicle is dropped when its size changes.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import allocating_kernel, inner_kernel, seldom_kernel
from ...model.fusion import fission_rate
from ...model.kinetics import GONE
from .._world import World
from ..formulas.tables import Formulas
from ..interactions.encounters import SPELL
from ..interactions.fusion import OUT_OF_SLOTS, fuse, is_fusing, split
from ..interactions.partners import Partners, draw_fusions, longest_spell
from ..interactions.spells import lay_out, spell_length, vesicle_at, vesicle_off_chord
from ..motion.by_formulas import is_abandoned, row_around
from ..motion.vesicle import Occasion, Snapshots, Vesicle, epoch_at, move, plain, record, switch
from .entering import Roster, first_state, is_stopped
from .event import waiting_time

_ENTERS, _SPLITS = -1, -2  # in place of a partner


class _Crowd(NamedTuple):
    """The working arrays of one replicate, with an entry for each of its vesicles."""

    times: np.ndarray
    out: Snapshots
    sizes: np.ndarray
    spells: np.ndarray
    entering: np.ndarray  # x, y, mode and on_wall at the start of each vesicle's next spell
    frame: np.ndarray  # each vesicle's next snapshot
    resized: np.ndarray  # the last event to change each size, which voids older plans
    replanned: np.ndarray  # the last event to drop what lay ahead of each
    longest_run: float  # µm in one spell
    last_time: float


@inner_kernel
def _hold(
    world: World, crowd: _Crowd, i: int, vesicle: Vesicle, at: Occasion, end: float, rng: Generator
) -> tuple[Vesicle, float]:
    """Move until `end`, or until a wall changes the mode, and take the snapshots on the way."""
    mode, now = vesicle.mode, at.time
    while True:
        frame = crowd.frame[uint64(i)]
        is_due = frame < len(crowd.times) and crowd.times[uint64(frame)] <= end
        until = crowd.times[uint64(frame)] if is_due else end
        vesicle, spent = move(world, vesicle, Occasion(at.epoch, now, at.size), until - now, rng)
        if vesicle.mode != mode:
            return vesicle, min(now + spent, until)
        if not is_due:
            return vesicle, end
        record(crowd.out, frame, i, vesicle)
        crowd.frame[i], now = frame + 1, until


@inner_kernel
def _stay(
    world: World,
    crowd: _Crowd,
    i: int,
    vesicle: Vesicle,
    now: float,
    in_spell: np.bool_,
    rng: Generator,
) -> tuple[Vesicle, float]:
    """Follow a vesicle through one stay in its mode, or one spell, and make its transition."""
    before, at = vesicle, Occasion(epoch_at(world, now), now, crowd.sizes[uint64(i)])
    row, span = row_around(world.formulas, plain(vesicle), at.epoch, at.size)
    rate = world.total_rates[uint64(row), uint64(vesicle.mode)]
    switches_at = now + waiting_time(rate, rng)
    horizon = min(world.epoch_ends[uint64(at.epoch)], crowd.last_time, now + span)
    end, is_chord = min(switches_at, horizon), False
    if in_spell:
        # A wait that is cut short is drawn again, which is right only if the cut ignores it.
        length, is_chord = spell_length(world, vesicle, at, horizon - now, crowd.longest_run, rng)
        end = end if length >= end - now else max(now + length, np.nextafter(now, end))
    vesicle, end = _hold(world, crowd, i, vesicle, at, end, rng)
    if in_spell:
        crowd.spells[i]["start"], crowd.spells[i]["end"] = now, end
        crowd.spells[i]["size"] = at.size
        lay_out(world, crowd.spells[i], before, vesicle, is_chord)
    if crowd.frame[uint64(i)] == len(crowd.times):
        return vesicle, math.inf
    if end == switches_at and vesicle.mode == before.mode:
        vesicle = switch(
            world, vesicle, Occasion(at.epoch, end, at.size), row, rate * rng.random(), rng
        )
    return vesicle, end


@seldom_kernel
def _run_ahead(
    world: World,
    crowd: _Crowd,
    i: int,
    vesicle: Vesicle,
    now: float,
    in_spell: np.bool_,
    rng: Generator,
) -> float:
    """Follow a vesicle until its next spell begins, and return that time, or infinity.

    With `in_spell`, one begins now, and is laid out first.
    """
    while in_spell or (now < math.inf and not is_fusing(world, vesicle.mode)):
        if not in_spell and (vesicle.mode == GONE or is_abandoned(world.formulas)):
            return math.inf
        vesicle, now = _stay(world, crowd, i, vesicle, now, in_spell, rng)
        in_spell = np.bool_(False)
    _store_entry(crowd, i, vesicle)
    return now


@inner_kernel
def _store_entry(crowd: _Crowd, i: int, vesicle: Vesicle) -> None:
    crowd.entering[i, 0], crowd.entering[i, 1] = vesicle.x, vesicle.y
    crowd.entering[i, 2], crowd.entering[i, 3] = vesicle.mode, vesicle.on_wall


@inner_kernel
def _stored_entry(crowd: _Crowd, i: int) -> Vesicle:
    entry = crowd.entering
    return Vesicle(entry[i, 0], entry[i, 1], int(entry[i, 2]), entry[i, 3] > 0)


@inner_kernel
def _drop_plans(
    world: World,
    formulas: Formulas | None,
    crowd: _Crowd,
    i: int,
    frame: int,
    now: float,
    rng: Generator,
) -> np.bool_:
    """If size matters, end a vesicle's spell now and forget its later snapshots; and tell so."""
    if formulas is None:
        return np.bool_(False)
    if formulas.size_matters:
        size = crowd.spells[i]["size"]
        _store_entry(crowd, i, vesicle_off_chord(world, crowd.spells[i], now, size, rng))
        for later in range(frame, crowd.frame[i]):
            crowd.out.mode[later, i] = GONE
        crowd.frame[i], crowd.spells[i]["end"] = frame, now
    return np.bool_(formulas.size_matters)


@inner_kernel
def _is_void(crowd: _Crowd, i: int, partner: int, planned: int) -> bool:
    changed = crowd.replanned[i] if partner == _ENTERS else crowd.resized[i]
    if math.isnan(crowd.sizes[i]) or changed > planned:
        return True
    return partner >= 0 and (math.isnan(crowd.sizes[partner]) or crowd.resized[partner] > planned)


@allocating_kernel
def run_interacting(
    world: World,
    roster: Roster,
    partners: Partners,
    times: np.ndarray,
    out: Snapshots,
    rng: Generator,
) -> int:
    """Run one replicate, and return how many vesicles it ever had, or `OUT_OF_SLOTS`."""
    slots = out.x.shape[1]
    sizes, counters = np.full(slots, np.nan), np.zeros((3, slots), np.int64)
    spells, entering = np.zeros(slots, SPELL), np.empty((slots, 4))
    run = longest_spell(partners)
    frames, resized, replanned = counters[0], counters[1], counters[2]
    crowd = _Crowd(times, out, sizes, spells, entering, frames, resized, replanned, run, times[-1])
    queue = [(math.inf, 0, _ENTERS, 0)]  # time, vesicle, partner, and the event that planned it
    count = roster.initial + len(roster.entrances)
    for i in range(count):
        vesicle, sizes[i], born = first_state(world, roster, i, rng)
        while crowd.frame[i] < len(times) - 1 and times[crowd.frame[i]] < born:
            crowd.frame[i] += 1
        if sizes[i] > 0:
            first_spell = _run_ahead(world, crowd, i, vesicle, born, np.bool_(False), rng)
            heapq.heappush(queue, (first_spell, i, _ENTERS, 0))

    clock = 0
    for frame in range(len(times)):
        while queue[0][0] <= times[frame]:
            now, i, partner, planned = heapq.heappop(queue)
            if _is_void(crowd, i, partner, planned):
                continue
            if is_stopped(roster, now / max(times[-1], 1e-300)):
                return 0
            clock += 1
            if partner == _ENTERS:
                vesicle = _stored_entry(crowd, i)
                next_spell = _run_ahead(world, crowd, i, vesicle, now, np.bool_(True), rng)
                heapq.heappush(queue, (next_spell, i, _ENTERS, clock))
            elif partner >= 0:
                i = fuse(sizes, i, partner, rng)
            elif count == slots:
                return OUT_OF_SLOTS
            else:
                split(sizes, i, count, rng)
                _store_entry(crowd, count, vesicle_at(world, spells[i], now))
                crowd.frame[count] = frame
                heapq.heappush(queue, (now, count, _ENTERS, 0))
                count += 1
            crowd.resized[i] = clock
            if partner != _ENTERS and _drop_plans(world, world.formulas, crowd, i, frame, now, rng):
                if partner == _SPLITS:
                    _store_entry(crowd, count - 1, _stored_entry(crowd, i))
                crowd.replanned[i] = clock
                heapq.heappush(queue, (now, i, _ENTERS, clock))
                continue
            for k in range(draw_fusions(world, partners, spells, sizes, i, now, rng)):
                heapq.heappush(queue, (partners.found_times[k], i, partners.found[k], clock))
            splits_at = now + waiting_time(fission_rate(sizes[i], world.fission), rng)
            if splits_at < spells[i]["end"]:
                heapq.heappush(queue, (splits_at, i, _SPLITS, clock))
        for i in range(count):
            out.size[frame, i] = sizes[i]
    return count
