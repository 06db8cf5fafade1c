"""The value of a profile, and whether a cell has room for it."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import shapely

from ..base.compiling import kernel
from ..base.errors import InputError
from ..geometry.cell import Cell, landing_part
from ..geometry.distances import region_within, wall_lines
from ._model import Model
from .formulas.expression import Expression
from .formulas.extremes import extremes
from .formulas.in_the_cell import check_values
from .formulas.places import Places
from .interactions import check_kernel
from .kinetics import IN_CYTOSOL, Kinetics, kinetics_of, vesicles_ever
from .scheme.checked import WALLS
from .scheme.entries import Profile

MAX_SUPPLIED = 10_000_000  # vesicles that sources make in one cell
_LEAST_SUPPORT = 1e-5  # of the cytosol or the wall, where a start or source may be confined to


@kernel
def factor_at(um: np.ndarray, factor: np.ndarray, distance: float) -> float:
    """Return a profile's factor at a distance in µm. At a jump it is the nearer side's."""
    if distance <= um[0]:
        return factor[0]
    for k in range(1, len(um)):
        if distance <= um[k]:
            share = (distance - um[k - 1]) / (um[k] - um[k - 1])
            return factor[k - 1] + share * (factor[k] - factor[k - 1])
    return factor[-1]


def check_scheme_fits(model: Model) -> None:
    """Refuse, before any work, a scheme that cannot be run in this cell and for this long."""
    kinetics, cell = kinetics_of(model), model.cell
    check_formulas(model)
    if (supplied := vesicles_ever(model) - model.vesicles.count) > MAX_SUPPLIED:
        raise InputError(
            f"transitions.{max(kinetics.sources, key=lambda s: s.rates.max()).name}: the sources "
            f"would make {supplied:,.0f} vesicles in one cell; the limit is {MAX_SUPPLIED:,}"
        )
    for key, profile, _ in profiles_of(model):
        if profile.distance_to == "nucleus" and landing_part(cell, "nucleus") != 1:
            raise InputError(f"{key}.profile: the cell has no nucleus; measure from the 'mtoc'")
    for key, placing, places in _profiles_and_formulas(model):
        for on in places:
            if not _has_room(kinetics, cell, placing, on):
                where = "in the cytosol" if on == IN_CYTOSOL else f"on the {WALLS[on]}"
                raise InputError(
                    f"{key}.profile is 0 almost everywhere {where}, so no vesicle can be placed"
                )


def check_formulas(model: Model) -> None:
    """Refuse a formula that is negative or not finite anywhere in the run, with the place."""
    check_kernel(model)
    if (kinetics := kinetics_of(model)).formulas:
        check_values(kinetics.scheme, kinetics.definitions, kinetics.extent)


def profiles_of(model: Model) -> Iterator[tuple[str, Profile, set[int]]]:
    """Yield each `Profile` with its entry's key, and the kinds of place where it puts vesicles."""
    for key, profile, places in _profiles_and_formulas(model):
        if isinstance(profile, Profile):
            yield key, profile, places


def _profiles_and_formulas(model: Model) -> Iterator[tuple[str, Profile | Expression, set[int]]]:
    kinetics = kinetics_of(model)
    if (profile := kinetics.start_profile) and model.vesicles.count:
        yield "start", profile, set(kinetics.on[kinetics.start_shares > 0].tolist())
    for jump in (*kinetics.sources, *kinetics.jumps):
        if jump.profile:
            places = {int(kinetics.on[jump.target])} if jump.source < 0 else set()
            yield f"transitions.{jump.name}", jump.profile, places


def _has_room(kinetics: Kinetics, cell: Cell, profile: Profile | Expression, on: int) -> bool:
    """A formula is tried at both ends and in the middle of the times and of the usual sizes."""
    if isinstance(profile, Profile):
        return _support(cell, profile, on) >= _LEAST_SUPPORT
    extent = kinetics.extent
    times, sizes = np.linspace(0, extent.last_time, 3), np.geomspace(*extent.usual_sizes, 3)
    tried = {profile.given(t=t, size=size) for t in times for size in sizes}
    if on == IN_CYTOSOL:
        return all(extremes(one, extent).greatest > 0 for one in tried)
    wall = shapely.multilinestrings(wall_lines(cell, WALLS[on]))
    points = shapely.get_coordinates(wall.segmentize(_LEAST_SUPPORT * 10 * wall.length))
    return all(Places(cell, points).value(one).max() > 0 for one in tried)


@lru_cache(maxsize=64)
def _support(cell: Cell, profile: Profile, on: int) -> float:
    """The share of the cytosol, or of a wall, where the profile is above 0."""
    place = cell.cytosol
    if on != IN_CYTOSOL:
        place = shapely.multilinestrings(wall_lines(cell, WALLS[on]))
    measure = shapely.area if on == IN_CYTOSOL else shapely.length
    nearer = [
        measure(place & region_within(cell, profile.distance_to, knot)) for knot in profile.um
    ]
    positive = np.array([profile.factor[0], *profile.factor, profile.factor[-1]]) > 0
    between = np.diff([0, *nearer, measure(place)])
    return float(between[positive[:-1] | positive[1:]].sum() / measure(place))
