"""The vesicles that a likelihood is of, grouped by what one solve of the PDE serves."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr

from ...base.errors import InputError
from ...base.names import listed
from ...coupling.measured import visible_modes
from ...geometry.cell import Cell
from ...model import Model
from ...model.kinetics import kinetics_of
from ..sample import BLUR_REACH, Cells, Pattern, Sample, check_independent, sample_of

OBSERVABLES = ("place", "state", "size", "number")
MAX_PATTERNS, MAX_VESICLES = 1000, 200_000
MOST_BLUR = 5.0  # µm
_FEWEST_VESICLES = 10
_ROUNDING = 0.02  # µm: so far out an exact place may lie, since an outline is a polygon
_FAR_SIZES = 2.5  # deviations of ln size, between the table's median and the model's


class Group(NamedTuple):
    """The patterns of one condition that share an outline, and their vesicles in one row."""

    cell: Cell
    condition: int
    patterns: list[Pattern]
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    state: np.ndarray  # 0 for all, if states are not used
    of_pattern: np.ndarray

    @property
    def units(self) -> np.ndarray:
        """Each pattern's independent cell."""
        return np.array([pattern.unit for pattern in self.patterns])


class FitData(NamedTuple):
    """All data of a fit. `seen` marks the modes of each state that is told apart."""

    groups: list[Group]
    conditions: list[str]
    sample: Sample
    use: tuple[str, ...]
    seen: np.ndarray
    localisation: float  # µm
    cell_names: list[str]  # of the independent cells

    @property
    def units(self) -> int:
        """The number of independent cells."""
        return len(self.cell_names)

    @property
    def hides_empty_cells(self) -> bool:
        """Whether the data are tables, which cannot tell an empty cell from an unmeasured one."""
        return bool(self.sample.placed)

    @property
    def log_sizes(self) -> tuple[float, float]:
        """The range of ln size that outliers have."""
        logs = np.log(np.concatenate([group.size for group in self.groups]))
        return float(logs.min()) - 0.1, float(logs.max()) + 0.1

    @property
    def of_any_kind(self) -> float:
        """The density of an even choice among the states and over ln size, where those count."""
        sizes = float(np.ptp(self.log_sizes)) if "size" in self.use else 1.0
        return 1 / (np.count_nonzero(self.seen.any(axis=1)) * sizes)

    def window(self, cell: Cell) -> shapely.Geometry:
        """Return where a vesicle can be seen, and so where outliers lie."""
        return cell.cytosol.buffer(BLUR_REACH * self.localisation)

    def digest(self) -> str:
        """Return a fingerprint of the places in each cell, whatever the conditions' order."""
        places = (np.sort(p.x + 1j * p.y).round(5).tobytes() for p in self.sample.patterns)
        return hashlib.sha256(b"".join(sorted(places))).hexdigest()[:16]


class Reading(NamedTuple):
    """How vesicles were observed: `fit_likelihood` describes each field."""

    time: float | None
    visible: str
    margin: float
    localisation: float
    use: Sequence[str] | None


def observed_of(
    model: Model,
    tables: Mapping[str, xr.Dataset],
    cells: Cells,
    how: Reading,
    free: Sequence[str],
) -> FitData:
    """Gather each condition's vesicles. `free` names the settings that are fitted."""
    if how.localisation != 0 and not 1e-4 <= how.localisation <= MOST_BLUR:
        raise InputError(
            f"the localisation error must be 0, or 0.0001 to {MOST_BLUR:g} µm; "
            f"not {how.localisation}"
        )
    samples = {
        name: sample_of(
            table, cells or model.cell, how.time, how.visible, how.margin, how.localisation
        )
        for name, table in tables.items()
    }
    if len({sample.time for sample in samples.values()}) > 1:
        raise InputError("the conditions were seen at different times; choose one with --time")
    if not how.localisation:
        _warn_of_blur([*tables.values()], [*samples.values()], cells or model.cell, how)
    units: dict[str, int] = {}
    by_outline: dict[tuple[Cell, int], list[Pattern]] = {}
    for k, (name, sample) in enumerate(samples.items()):
        check_independent(sample)
        for pattern in sample.patterns:  # a cell that a table names is the same in each condition
            label = f"{name}: " * (len(tables) > 1) + pattern.label
            unit = units.setdefault(pattern.label if "cell" in tables[name] else label, len(units))
            by_outline.setdefault((pattern.cell, k), []).append(
                pattern._replace(unit=unit, label=label)
            )
    pooled = _pooled(samples, [pattern for own in by_outline.values() for pattern in own])
    use = _usable(model, [*tables.values()], pooled.patterns, how.use, free)
    kinetics = kinetics_of(model)
    seen = visible_modes(kinetics, how.visible)[None, :-1]
    if "state" in use:
        seen = seen & (kinetics.state_of_mode == np.arange(len(kinetics.states))[:, None])
    groups = [_group(*key, own, "state" in use) for key, own in by_outline.items()]
    return FitData(groups, [*tables], pooled, use, seen, float(how.localisation), [*units])


def _warn_of_blur(
    tables: list[xr.Dataset], samples: list[Sample], cells: Cells, how: Reading
) -> None:
    """Vesicles clearly beyond a wall show that the places are not exact."""
    if how.margin <= _ROUNDING or not any(sample.placed for sample in samples):
        return
    strict = [sample_of(table, cells, how.time, how.visible, _ROUNDING) for table in tables]
    kept, close = (sum(len(p.x) for one in own for p in one.patterns) for own in (samples, strict))
    if kept - close > kept / 200:
        warnings.warn(
            f"{kept - close:,} vesicles lie just outside the cytosol, yet their places are taken "
            "as exact, and they are put on the wall. Give their error with --localisation or, if "
            "they are false spots, leave them out with --margin 0.01",
            stacklevel=4,
        )


def _pooled(samples: Mapping[str, Sample], patterns: list[Pattern]) -> Sample:
    total = sum(len(pattern.x) for pattern in patterns)
    if len(patterns) > MAX_PATTERNS or not _FEWEST_VESICLES <= total <= MAX_VESICLES:
        raise InputError(
            f"a likelihood takes up to {MAX_PATTERNS:,} cells with {_FEWEST_VESICLES} to "
            f"{MAX_VESICLES:,} vesicles in all, not {len(patterns):,} with {total:,}"
        )
    placed: dict[str, np.ndarray] = {}
    for sample in samples.values():
        for name, counts in sample.placed.items():
            placed[name] = placed.get(name, 0) + counts
    notes = [
        f"{name}: " * (len(samples) > 1) + " ".join(sample.notes)
        for name, sample in samples.items()
        if sample.notes
    ]
    return Sample(patterns, next(iter(samples.values())).time, placed, notes)


def _group(cell: Cell, condition: int, patterns: list[Pattern], by_state: bool) -> Group:
    x, y, size = (
        np.concatenate([getattr(one, name) for one in patterns]).astype(float)
        for name in ("x", "y", "size")
    )
    state = np.zeros(len(x), int)
    if by_state:
        state = np.concatenate([one.state for one in patterns]).astype(int)
    of_pattern = np.repeat(np.arange(len(patterns)), [len(one.x) for one in patterns])
    return Group(cell, condition, patterns, x, y, size, state, of_pattern)


def _usable(
    model: Model,
    tables: list[xr.Dataset],
    patterns: list[Pattern],
    asked: Sequence[str] | None,
    free: Sequence[str],
) -> tuple[str, ...]:
    """What was asked for, or else all that the tables have and that the model's numbers shape."""
    kinetics, logs = kinetics_of(model), np.log(np.concatenate([one.size for one in patterns]))
    has = {"place": True, "number": True, "size": np.ptp(logs) > 1e-6}
    has["state"] = all(one.state is not None for one in patterns)
    fits_sizes = any(key.startswith("vesicles.size_") for key in free)
    if asked is None:
        shapes_sizes = model.fusion.active or "size" in kinetics.variables or fits_sizes
        shapes_sizes |= any(one.sizes == "add" for one in kinetics.scheme.reactions.values())
        asked = [name for name in ("state", "size")[: 1 + shapes_sizes] if has[name]]
    for name in [asked] if isinstance(asked, str) else asked:
        if name not in has:
            raise InputError(f"a likelihood can use {listed(OBSERVABLES)}; not {name!r:.40}")
        if not has[name]:
            raise InputError(f"the vesicles have no {name}s that differ, so a fit cannot use them")
    use = tuple(
        name
        for name in OBSERVABLES
        if name in asked or name == "place" or (name == "number" and "vesicles.count" in free)
    )
    states = json.dumps(kinetics.states)
    if any(table.attrs.get("states", states) != states for table in tables) or (
        "state" in use and max(one.state.max(initial=0) for one in patterns) >= len(kinetics.states)  # type: ignore[union-attr]
    ):
        raise InputError(
            "the vesicles' states are not the model's; give formats.load_vesicles the model"
        )
    if "size" in use and "vesicles.size_mu" not in free:
        _check_unit_of_size(model, float(np.median(logs)))
    return use


def _check_unit_of_size(model: Model, median: float) -> None:
    mu, sigma = model.vesicles.size_mu, model.vesicles.size_sigma
    merges = model.fusion.active or bool(kinetics_of(model).scheme.reactions)
    if abs(median - mu) > _FAR_SIZES * sigma + 1.5 * merges:
        raise InputError(
            f"the vesicles' median size is {np.exp(median):.3g}, and the model starts at "
            f"{np.exp(mu):.3g}, so their units seem to differ. Set or fit vesicles.size_mu, or "
            "leave sizes out with --features place"
        )
