"""A model: a cell and every setting."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from ._cell import Cell
from ._errors import InputError, nearest
from ._settings import (
    RATIOS,
    CellSource,
    Criteria,
    Fusion,
    Meshing,
    Motion,
    Rates,
    Reduced,
    Run,
    Section,
    Vesicles,
)
from ._shapes import built_in

Settings = dict[str, dict[str, Any]]

_SECTIONS: tuple[type[Section], ...] = (
    CellSource, Motion, Rates, Reduced, Vesicles, Fusion, Run, Meshing, Criteria,
)  # fmt: skip
KEYS = tuple(f"{section.name}.{item.name}" for section in _SECTIONS for item in fields(section))


@dataclass(frozen=True, kw_only=True)
class Model:
    """What is simulated, and how. `Model()` is the baseline: a round cell without fusion."""

    cell: Cell = field(default_factory=lambda: built_in(CellSource()))
    motion: Motion = field(default_factory=Motion)
    rates: Rates = field(default_factory=Rates)
    reduced: Reduced = field(default_factory=Reduced)
    vesicles: Vesicles = field(default_factory=Vesicles)
    fusion: Fusion = field(default_factory=Fusion)
    run: Run = field(default_factory=Run)
    mesh: Meshing = field(default_factory=Meshing)
    comparison: Criteria = field(default_factory=Criteria)

    def __post_init__(self) -> None:
        _ = self.effective_rates  # refuses reduced rates that give no valid rates

    @cached_property
    def effective_rates(self) -> Rates:
        """The rates that are simulated: `rates` with `reduced` applied."""
        return self.reduced.applied_to(self.rates)

    def with_settings(self, changes: Mapping[str, Any]) -> "Model":
        """A copy with changes, given as `{"rates.free_to_plus": 0.1}` or nested by section."""
        sections = by_section(changes)
        cell = _changed_cell(self.cell, sections.pop("cell", {}))
        changed = {name: replace(getattr(self, name), **keys) for name, keys in sections.items()}
        return replace(self, cell=cell, **changed)

    def settings(self) -> Settings:
        """Every setting, nested as in a settings file."""
        others = {s.name: getattr(self, s.name).as_dict() for s in _SECTIONS[1:]}
        return {"cell": self.cell.source.as_dict(), **others}


def idle_rates(model: Model, changes: Mapping[str, Any]) -> list[str]:
    """In words, each changed rate that a reduced rate then replaces."""
    changed, reduced = by_section(changes).get("rates", {}), model.reduced
    return [
        f"rates.{rate} has no effect, since reduced.{omega} sets it in the {reduced.reading} "
        "reading"
        for omega, forward, backward in RATIOS
        for rate in {"forward": [forward], "backward": [backward]}.get(reduced.reading, [])
        if rate in changed and getattr(reduced, omega) is not None
    ]


def varied(model: Model, changes: Mapping[str, Any]) -> Model:
    """One point of a scan, which must not be the same as every other."""
    point = model.with_settings(changes)
    if idle := idle_rates(point, changes):
        raise InputError(f"{idle[0]}; vary that instead")
    return point


def by_section(changes: Mapping[str, Any]) -> Settings:
    """Dotted or nested settings as nested ones, in lower case; unknown keys are refused."""
    sections: Settings = {}
    for outer, value in changes.items():
        name = str(outer).strip().lower()
        if isinstance(value, Mapping):
            pairs = [(f"{name}.{str(key).strip().lower()}", item) for key, item in value.items()]
        else:
            pairs = [(name, value)]
        for key, item in pairs:
            if key not in KEYS:
                raise InputError(f"unknown setting {key!r:.80}; the nearest is {_nearest(key)!r}")
            section, _, option = key.partition(".")
            if option in sections.setdefault(section, {}):
                raise InputError(f"the setting {key!r} is given twice")
            sections[section][option] = item
    return sections


def _nearest(key: str) -> str:
    misplaced = [valid for valid in KEYS if valid.endswith("." + key.rpartition(".")[2])]
    return nearest(key[:80], misplaced or KEYS)


def _changed_cell(cell: Cell, changes: dict[str, Any]) -> Cell:
    if not changes:
        return cell
    if changes.keys() & {"file", "nucleus_file", "id", "pixel_size"}:
        raise InputError(
            "cell.id, cell.nucleus_file and cell.pixel_size need an outline file: "
            "give --cell, or cell.file to formats.load_model"
        )
    if cell.source.shape is not None and "shape" not in changes:
        return built_in(replace(cell.source, **changes))
    if "shape" in changes:
        return built_in(CellSource(**changes))
    if changes.keys() & {"radius", "nucleus_radius"}:
        raise InputError("cell.radius and cell.nucleus_radius apply only to built-in shapes")
    source = replace(cell.source, **changes)
    return Cell(cell.membrane, cell.nucleus, changes.get("mtoc", cell.mtoc), source=source)
