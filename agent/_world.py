"""A model as the plain numbers and arrays that the kernels read."""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ..geometry.cell import Cell, nucleus_radius
from ..model import Model, Profile
from ..model.formulas.expression import Expression
from ..model.kinetics import GONE, IN_CYTOSOL, STALL, Kinetics, kinetics_of
from ..model.motion import MotionField, motion_in
from .formulas.tables import Formulas, Tabulation, between_kicks
from .motion.filaments import FilamentIndex, index_filaments
from .walls.index import WallIndex, index_walls
from .walls.nearest import NearestIndex, index_nearest

_BUILDING = threading.Lock()  # so that threads wait for one set of tables, and do not each build it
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
        ("stalls", "?"),  # at every wall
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
    total_rates: np.ndarray  # [row, mode], at their highest. Without formulas a row is an epoch
    cumulative_rates: np.ndarray  # [row, jump]: the running sum over the jumps of one mode
    epoch_ends: np.ndarray  # s after the run's start. Formulas cut epochs into shorter windows
    formulas: Formulas | None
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


def world_of(model: Model, start_time: float = 0.0, until: float = 0.0) -> World:
    """Turn a model into a `World` whose clock starts at `start_time`, in s.

    It holds until the last of `run.times`, or `until` if that is later.
    """
    kinetics = kinetics_of(model)
    is_plain = kinetics.is_plain and model.fusion.kernel is None
    end = None if is_plain else max(until, model.run.times[-1])
    with _BUILDING:
        tables = _tables(kinetics, model.cell, start_time, end)
    numbers = {key: value for key, value in model.fusion.as_dict().items() if key in World._fields}
    numbers.update(size_mu=model.vesicles.size_mu, size_sigma=model.vesicles.size_sigma)
    return World(*tables, **numbers)


def for_one_run(world: World, watch: np.ndarray) -> World:
    """Return a world with its own copies of what kernels write to, which heeds a roster's watch."""
    if (formulas := world.formulas) is None:
        return world
    machine = formulas.terrain.machine
    machine = machine._replace(registers=machine.registers.copy())
    terrain = formulas.terrain._replace(machine=machine, watch=watch)
    return world._replace(modes=world.modes.copy(), formulas=formulas._replace(terrain=terrain))


@lru_cache(maxsize=16)
def _tables(kinetics: Kinetics, cell: Cell, start_time: float, end: float | None) -> tuple:
    """Without an `end` there are no formulas."""
    starting, motion = kinetics.start_profile, between_kicks(motion_in(cell, kinetics))
    used = (starting, *(jump.profile for jump in (*kinetics.jumps, *kinetics.sources)))
    profiles = [profile for profile in dict.fromkeys(used) if isinstance(profile, Profile)]
    number = dict.fromkeys(used, NO_PROFILE) | {profile: k for k, profile in enumerate(profiles)}
    modes, jumps = _modes(kinetics, motion), np.zeros(len(kinetics.jumps), JUMP)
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
        if used_here and kinetics.on[mode] == IN_CYTOSOL and not isinstance(profile, Expression)
    ]
    rows: dict = {profile: k for k, profile in enumerate(dict.fromkeys(in_area))}
    nearest = index_nearest(cell, bool(needed or end is not None), end is not None)
    walls = index_walls(cell, _wall_step(kinetics, cell))
    if end is None:
        (rates, epoch_ends), formulas = _plain_rates(kinetics, start_time), None
    else:
        extent = kinetics.extent._replace(last_time=end)
        tabulation = Tabulation(kinetics, motion, extent, walls, nearest, start_time)
        rates, formulas = tabulation.rates, tabulation.formulas()
        epoch_ends = np.append(tabulation.cuts[1:-1], math.inf) - start_time
    weights = [np.cumsum(_bounds(cell, nearest, profile)) for profile in rows]
    ends = np.cumsum([0, *(len(profile.um) for profile in profiles)])
    starts = np.flatnonzero(kinetics.start_shares)
    return (
        walls,
        index_filaments(cell),
        nearest,
        modes,
        jumps,
        *_summed(rates, modes),
        epoch_ends,
        formulas,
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
    modes["stalls"] = (motion.rule == STALL).all(axis=1)
    drifts, diffuses = np.array([(one.drifts, one.diffuses) for one in motion.modes]).T[..., None]
    modes["watches"] = ((motion.rule >= GONE) | drifts) & diffuses
    return modes


def _plain_rates(kinetics: Kinetics, start_time: float) -> tuple[np.ndarray, np.ndarray]:
    """The highest rates by epoch and jump, and the ends, of the epochs after `start_time`."""
    ends = np.append(kinetics.epoch_starts[1:], math.inf) - start_time
    rates = np.reshape(
        [j.rates * kinetics.highest_factor(j) for j in kinetics.jumps], (-1, len(ends))
    ).T
    return rates[ends > 0], ends[ends > 0]


def _summed(rates: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The total and the cumulative rates."""
    total, cumulative = np.zeros((len(rates), len(modes))), np.zeros(rates.shape)
    for mode, (first, last) in enumerate(modes[["first_jump", "last_jump"]].tolist()):
        cumulative[:, first:last] = np.cumsum(rates[:, first:last], axis=1)
        total[:, mode] = cumulative[:, last - 1] if last > first else 0.0
    return total, cumulative


def _wall_step(kinetics: Kinetics, cell: Cell) -> float:
    """The diffusing vesicles' layer, or a third of a small nucleus's radius.

    It is rounded down, so that nearby rates share one wall index.
    """
    radius = nucleus_radius(cell) or math.inf
    layer = max(min(kinetics.wall_layer, radius / 3, 0.25), 0.002)
    return 0.099 * 2 ** (math.floor(2 * math.log2(layer / 0.099)) / 2)


def _bounds(cell: Cell, index: NearestIndex, profile: Profile | None) -> np.ndarray:
    """The most that a profile reaches in each square, and 0 in those that miss the cytosol."""
    row, column = np.divmod(np.arange(index.rows * index.columns), index.columns)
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
