"""What Smoldyn's molpos writes: a time and all coordinates, on one line for each species."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ._listing import Listing, depth_note, snapshots_at
from ._smoldyn import NUMBER, fields_by_line

_FEWEST_BINS, _MOST_AVERAGED = 8, 50  # of a histogram, and the listings that it may be a mean of
_FEWEST_STRAYS = 5
_MOST_OUTSIDE = 0.2  # of the points, if none of the numbers is negative
_BEYOND_CHANCE = 1e-9
_OPTION = "--dimensions"


class Hints(NamedTuple):
    """What the user and the model say about a file whose numbers do not explain themselves."""

    dimensions: int | None
    at_start: int  # the vesicles at t = 0
    keeps_count: bool
    is_outside: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the cytosol, in its units


def read_molpos(path: Path, text: str, expected: Hints) -> Listing:
    """molpos names no species. The lines of one time are numbered from 1."""
    times, lines = list[float](), list[np.ndarray]()
    for number, fields in fields_by_line(text):
        if NUMBER.fullmatch(fields[0]):
            try:
                lines.append(np.array(fields[1:], float))
            except ValueError:
                raise InputError(f"{path}, line {number} holds more than numbers") from None
            times.append(float(fields[0]))
    values = np.concatenate(lines)
    if not np.isfinite(values).all():
        raise InputError(f"{path} has a position that is not a finite number")
    if expected.dimensions is None:
        _refuse_counts(path, lines, values, expected)
    of_line, clock, run = snapshots_at(path, times)
    groups = [list[np.ndarray]() for _ in clock]
    for snapshot, line in zip(of_line, lines, strict=True):
        groups[snapshot].append(line)
    groups = _without_repeats(path, groups)
    lengths = np.array([[len(line) for line in group] for group in groups])
    values = np.concatenate([line for group in groups for line in group])
    axes = _dimensions(path, lengths, values, clock, expected)
    snapshot, species = (np.repeat(k, lengths.ravel() // axes) for k in np.indices(lengths.shape))
    names = [str(k + 1) for k in range(lengths.shape[1])] if lengths.shape[1] > 1 else [""]
    repeated = f"{len(lines) - lengths.size:,} lines repeat others of their time, and are left out."
    notes = depth_note(axes == 3) + [repeated] * (len(lines) > lengths.size)
    x, y = values.reshape(-1, axes)[:, :2].T
    listing = Listing("Smoldyn", names, x, y, species, snapshot, clock, run, False, notes)
    return listing._replace(form=f"lines of molpos, in {axes} dimensions")


def _refuse_counts(path: Path, lines: list[np.ndarray], values: np.ndarray, told: Hints) -> None:
    """molcount and its kin write a time and whole numbers, or means of a few such listings."""
    if not len(values) or values.min() < 0:
        return
    is_regular = len({len(line) for line in lines} - {0}) == 1 and len(values) >= _FEWEST_BINS
    multiples = np.outer(np.arange(1, 1 + (_MOST_AVERAGED if is_regular else 1)), values[:5000] % 1)
    are_counts = bool((np.abs(multiples - multiples.round()) < 2e-3).all(axis=1).any())
    if is_regular and not are_counts:  # a longer mean, or a distribution
        pairs, triples = (_share_outside(values, axes, told) for axes in (2, 3))
        are_counts = min(pairs, triples) > _MOST_OUTSIDE
    if are_counts:
        raise InputError(
            f"{path} seems to hold counts, not positions, as the histograms of Smoldyn's "
            "molcountspace do; let listmols write the molecules. If they are molpos's coordinates "
            f"after all, check --length-unit and --offset, and give {_OPTION}"
        )


def _without_repeats(path: Path, groups: list[list[np.ndarray]]) -> list[list[np.ndarray]]:
    """A command at the end of the run writes the last time's lines again."""

    def distinct(group: list[np.ndarray]) -> int:
        lines = [line.tobytes() for line in group]
        periods = (k for k in range(1, len(lines) + 1) if len(lines) % k == 0)
        return next(k for k in periods if lines == lines[:k] * (len(lines) // k))

    species = max(map(distinct, groups))
    for group in groups:
        filled = [line.tobytes() for line in group[:species] if len(line)]
        if species % distinct(group) or len(group) % species or len({*filled}) < len(filled):
            raise InputError(
                f"{path} does not have one line for each species at each time; is it cut short, or "
                "does another command than molpos write to it too?"
            )
    return [group[:species] for group in groups]


def _dimensions(
    path: Path, lengths: np.ndarray, values: np.ndarray, clock: np.ndarray, told: Hints
) -> int:
    """The file does not say. Pairs are taken only if something rules out triples."""
    fitting = [axes for axes in (2, 3) if not (lengths % axes).any()]
    numbers = lengths.sum(axis=1)[(clock == 0) | told.keeps_count]
    by_count = [k for k in (2, 3) if len(numbers) and (abs(numbers - k * told.at_start) <= 1).all()]
    wanted = [told.dimensions] if told.dimensions else by_count[:1] or (2, 3)
    if not (fitting := [axes for axes in fitting if axes in wanted]):
        raise InputError(
            f"{path} has a line that does not hold whole points of {' or '.join(map(str, wanted))} "
            "coordinates; is it cut short, or does another command than molpos write to it too?"
        )
    if len(fitting) == 1:
        return fitting[0]
    pairs, triples = (_share_outside(values, axes, told) for axes in (2, 3))
    if triples * len(values) / 3 >= _FEWEST_STRAYS and triples > 10 * pairs:
        return 2
    # Of triples, the numbers at even and at odd places would be the same mixture of x, y and z.
    from scipy.stats import ks_2samp

    if len(values) and ks_2samp(values[:60_000:2], values[1:60_000:2]).pvalue < _BEYOND_CHANCE:
        return 2
    raise InputError(
        f"{path}: molpos does not say whether its points are in two dimensions or in three, and "
        f"its lines fit both; give {_OPTION} 2 or {_OPTION} 3"
    )


def _share_outside(values: np.ndarray, axes: int, told: Hints) -> float:
    points = values[: min(len(values), 60_000) // axes * axes].reshape(-1, axes)
    return float(told.is_outside(points[:, 0], points[:, 1]).mean()) if len(points) else 0.0
