"""A model as the plain numbers and arrays that the kernels read."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ..geometry.cell import Cell, nucleus_radius
from ..model import Model, Profile
from ..model.kinetics import GONE, IN_CYTOSOL, Kinetics, kinetics_of
from ..model.motion import MotionField, motion_in
from .motion.filaments import FilamentIndex, index_filaments
from .walls.index import WallIndex, index_walls
from .walls.nearest import NearestIndex, index_nearest

NO_PROFILE = -1
DISTANCES = ("membrane", "nucleus", "mtoc")
# `watches` marks the walls that a diffusing mode cannot simply be mirrored at.
MODE = np.dtype(
    [
        ("diffusion", "f8"),
        ("speed", "f8"),
        ("on", "i8"),
        ("rule", "i8", 2),
        ("first_jump", "i8"),
        ("last_jump", "i8"),
        ("watches", "i1", 2),
        ("fuses", "?"),
    ],
    align=True,
)
# `is_plain` says that the jump only changes the mode.
JUMP = np.dtype(
    [("target", "i8"), ("profile", "i8"), ("lands_nearest", "?"), ("is_plain", "?")], align=True
)
PROFILE = np.dtype([("distance_to", "i8"), ("first", "i8"), ("last", "i8"), ("highest", "f8")])
# How new vesicles appear: at the start, a row for each mode; then a row for each source.
ENTRANCE = np.dtype([("mode", "i8"), ("profile", "i8"), ("weights", "i8")])


class World(NamedTuple):
    """Everything that a kernel needs to know of a model."""

    walls: WallIndex
    filaments: FilamentIndex
    nearest: NearestIndex
    modes: np.ndarray
    jumps: np.ndarray
    total_rates: np.ndarray  # [epoch, mode], with every profile at its highest
    cumulative_rates: np.ndarray  # [epoch, jump]: the running sum over the jumps of one mode
    epoch_ends: np.ndarray  # s after the run's start
    profiles: np.ndarray
    knots: np.ndarray  # all profiles' distances, then their factors
    entrances: np.ndarray
    start_shares: np.ndarray  # the running sum over the modes
    only_start: int  # the mode that all start in, or −1
    square_weights: np.ndarray  # [row, square of `nearest`]: the running sum of a profile's bounds
    size_mu: float
    size_sigma: float
    affinity: float
    distance: float
    radius: float
    max_size: float
    fission: float


def world_of(model: Model, start_time: float = 0.0) -> World:
    """Turn a model into a `World` whose clock starts at `start_time`, in s."""
    tables = _tables(kinetics_of(model), model.cell, start_time)
    numbers = {key: value for key, value in model.fusion.as_dict().items() if key in World._fields}
    numbers.update(size_mu=model.vesicles.size_mu, size_sigma=model.vesicles.size_sigma)
    return World(*tables, **numbers)


@lru_cache(maxsize=16)
def _tables(kinetics: Kinetics, cell: Cell, start_time: float) -> tuple:
    starting = kinetics.scheme.start.profile
    used = (starting, *(jump.profile for jump in (*kinetics.jumps, *kinetics.sources)))
    profiles = [profile for profile in dict.fromkeys(used) if profile]
    number = {profile: k for k, profile in enumerate(profiles)} | {None: NO_PROFILE}
    modes, jumps = _modes(kinetics, motion_in(cell, kinetics)), np.zeros(len(kinetics.jumps), JUMP)
    for k, jump in enumerate(kinetics.jumps):
        is_plain = not jump.profile and (jump.target == GONE or kinetics.on[jump.target] < 0)
        jumps[k] = jump.target, number[jump.profile], jump.lands_nearest, is_plain
    needed = profiles or modes["watches"].any() or jumps["lands_nearest"].any()

    entrances = [(mode, starting) for mode in range(len(modes))]
    entrances += [(source.target, source.profile) for source in kinetics.sources]
    is_used = [*(kinetics.start_shares > 0), *(True for _ in kinetics.sources)]
    in_area = [
        profile
        for (mode, profile), used_here in zip(entrances, is_used, strict=True)
        if used_here and kinetics.on[mode] == IN_CYTOSOL
    ]
    rows = {profile: k for k, profile in enumerate(dict.fromkeys(in_area))}
    nearest = index_nearest(cell, bool(needed or rows))
    weights = [np.cumsum(_bounds(cell, nearest, profile)) for profile in rows]
    ends = np.cumsum([0, *(len(profile.um) for profile in profiles)])
    starts = np.flatnonzero(kinetics.start_shares)
    return (
        index_walls(cell, _wall_step(kinetics, cell)),
        index_filaments(cell),
        nearest,
        modes,
        jumps,
        *_rates(kinetics, modes, start_time),
        np.array(
            [
                (DISTANCES.index(profile.distance_to), ends[k], ends[k + 1], max(profile.factor))
                for k, profile in enumerate(profiles)
            ],
            PROFILE,
        ),
        np.array([[v for p in profiles for v in getattr(p, key)] for key in ("um", "factor")]),
        np.array([(mode, number[p], rows.get(p, 0)) for mode, p in entrances], ENTRANCE),
        np.cumsum(kinetics.start_shares)[: starts[-1] + 1],
        int(starts[0]) if len(starts) == 1 else -1,
        np.array(weights or [np.ones(1)]),
    )


def _modes(kinetics: Kinetics, motion: MotionField) -> np.ndarray:
    modes = np.zeros(len(kinetics.modes), MODE)
    modes["speed"], modes["diffusion"], modes["rule"] = motion.speed, motion.diffusion, motion.rule
    modes["on"], modes["fuses"] = kinetics.on, kinetics.fuses
    first = np.searchsorted([jump.source for jump in kinetics.jumps], np.arange(len(modes) + 1))
    modes["first_jump"], modes["last_jump"] = first[:-1], first[1:]
    absorbs_or_drifts = (motion.rule >= GONE) | (motion.heading != 0)[:, None]
    modes["watches"] = absorbs_or_drifts & (motion.diffusion > 0)[:, None]
    return modes


def _rates(kinetics: Kinetics, modes: np.ndarray, start_time: float) -> tuple[np.ndarray, ...]:
    """The total and the cumulative rates, and the ends, of the epochs after `start_time`."""
    ends = np.append(kinetics.epoch_starts[1:], math.inf) - start_time
    rates = np.reshape(
        [j.rates * kinetics.highest_factor(j) for j in kinetics.jumps], (-1, len(ends))
    ).T
    total, cumulative = np.zeros((len(ends), len(modes))), np.zeros(rates.shape)
    for mode, (first, last) in enumerate(modes[["first_jump", "last_jump"]].tolist()):
        cumulative[:, first:last] = np.cumsum(rates[:, first:last], axis=1)
        total[:, mode] = cumulative[:, last - 1] if last > first else 0.0
    return total[ends > 0], cumulative[ends > 0], ends[ends > 0]


def _wall_step(kinetics: Kinetics, cell: Cell) -> float:
    """The diffusing vesicles' layer, or a third of a small nucleus's radius.

    It is rounded down, so that nearby rates share one wall index.
    """
    radius = nucleus_radius(cell) or math.inf
    layer = max(min(kinetics.wall_layer, radius / 3, 0.25), 0.002)
    return 0.099 * 2 ** (math.floor(2 * math.log2(layer / 0.099)) / 2)


def _bounds(cell: Cell, index: NearestIndex, profile: Profile | None) -> np.ndarray:
    """The most that a profile reaches in each square, and 0 in those that miss the cytosol."""
    row, column = np.divmod(np.arange(index.distance.shape[1]), index.columns)
    x, y = index.left + (column + 0.5) * index.pitch, index.bottom + (row + 0.5) * index.pitch
    reach = math.sqrt(0.5) * index.pitch
    bounds = 1.0 * shapely.intersects_xy(
        cell.cytosol.buffer(1.1 * reach), x + cell.mtoc[0], y + cell.mtoc[1]
    )
    if profile is None:
        return bounds
    which = DISTANCES.index(profile.distance_to)
    distance = index.distance[which] if which < 2 else cell.filaments.distance(x, y)
    at_ends = np.interp([distance - reach, distance + reach], profile.um, profile.factor)
    at_knots = (np.abs(distance[:, None] - profile.um) <= reach) * np.array(profile.factor)
    return bounds * np.maximum(at_ends.max(axis=0), at_knots.max(axis=1))
