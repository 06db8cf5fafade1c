"""A model: a cell and every setting."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..base.errors import InputError
from ..base.names import listed
from ..geometry.cell import Cell
from ..geometry.shapes import built_in
from ..geometry.source import CellSource
from .formulas.definitions import Definitions, Named
from .formulas.uses import (
    changed_definitions,
    check_names,
    checked_definitions,
    names_used,
    require_used,
)
from .keys import (
    NAMED_SECTIONS,
    SCHEME_SECTIONS,
    SECTIONS,
    SHORT_FORM_SECTIONS,
    Settings,
    by_section,
)
from .presentation import notebook
from .scheme.as_settings import changed_scheme, scheme_settings
from .scheme.checked import Scheme
from .settings import Criteria, Fusion, Meshing, Motion, Rates, Reduced, Run, Solver, Vesicles


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """A cell and every setting: what is simulated, and how.

    `Model()` is the baseline, a round cell without fusion. A model is frozen: `with_settings`
    makes a changed copy, and `formats.load_model` reads one from a file or a preset. Each
    parameter but `cell` and `scheme` is a section of the settings.

    Parameters
    ----------
    cell
        The outlines and the MTOC, in µm.
    motion
        The free vesicles' diffusion coefficient, in µm²/s, and the motors' speeds, in µm/s.
    rates
        The transition rates, in 1/s, and the rule for returning to the membrane.
    reduced
        The ratios Ω of forward to backward rates. Those given override some of `rates`, and
        `effective_rates` holds the outcome.
    vesicles
        The initial number of vesicles, the mean and deviation of their ln size, and the `weight`
        of each in `count`, `near` and reactions.
    fusion
        The constants of eq. 2's fusion rate (`affinity` in µm/s, `distance` and `radius` in µm,
        and `max_size`), the rate of each possible split (`fission`, in 1/s), and the PDE's
        `closure`: "mean-field" or "pair". Or a `kernel` in place of eq. 2; and the paper's
        `attraction` h₃, in µm⁴/s, with its `attraction_range` in µm.
    run
        The snapshots' times, in s, and the agents' replicates, engine, time step (s) and seed.
    mesh
        The size of a typical element, in µm, and the number of time steps, before any refining.
    solver
        The error that the PDE may leave in each state's total (`tolerance`, as a share of all
        vesicles), the work that it may spend on refining (`max_work`), and its `engine`.
    comparison
        The verdict's false-alarm level, and its tolerance as a share of the vesicles.
    scheme
        States and transitions of your own, in place of the paper's. It cannot be combined with
        `motion`, `rates` or `reduced`, which are the short form of the paper's scheme.
    parameters
        Numbers by name, for the formulas to use.
    maps
        Images by name, for the formulas to use. `formats.load_model` reads them.
    filaments
        Fields of directions by name, such as `{"actin": {"direction": ["-y", "x"]}}`. One named
        "microtubules" takes the place of the rays. `formats.load_model` reads those with an image.
    fields
        Each `Field` by the name that formulas use for it. They need a `scheme`.

    Examples
    --------
    >>> from vesicula.model import Model
    >>> model = Model().with_settings({"reduced.omega_1": 2})
    >>> model.rates.free_to_plus, model.effective_rates.free_to_plus
    (0.05, 0.66)
    """

    cell: Cell = field(default_factory=lambda: built_in(CellSource()))
    motion: Motion = field(default_factory=Motion)
    rates: Rates = field(default_factory=Rates)
    reduced: Reduced = field(default_factory=Reduced)
    vesicles: Vesicles = field(default_factory=Vesicles)
    fusion: Fusion = field(default_factory=Fusion)
    run: Run = field(default_factory=Run)
    mesh: Meshing = field(default_factory=Meshing)
    solver: Solver = field(default_factory=Solver)
    comparison: Criteria = field(default_factory=Criteria)
    scheme: Scheme | None = None
    parameters: Mapping[str, float] = field(default_factory=Named)
    maps: Mapping[str, Any] = field(default_factory=Named)
    filaments: Mapping[str, Any] = field(default_factory=Named)
    fields: Mapping[str, Any] = field(default_factory=Named)

    def __post_init__(self) -> None:
        definitions = checked_definitions(definitions_of(self))
        for name, entries in definitions.sections().items():
            object.__setattr__(self, name, entries)
        if self.scheme is None and self.fields:
            raise InputError("[fields] belongs to a scheme, and this model has no [states]")
        check_names(self.scheme, definitions, self.fusion.kernel)
        _ = self.effective_rates  # refuses reduced rates that give no valid rates
        transitions = self.scheme.transitions.values() if self.scheme else ()
        if self.vesicles.count == 0 and all(one.source != "outside" for one in transitions):
            raise InputError("vesicles.count must be at least 1, unless a source supplies vesicles")
        if self.scheme is None:
            return
        for name in SHORT_FORM_SECTIONS:
            if (section := getattr(self, name)) != type(section)():
                raise _beside_a_scheme(name)
        if self.fusion.attraction:
            raise InputError(
                "fusion.attraction is for the paper's short form; in [states], write "
                'landscape = "a * near(STATE, range)"'
            )
        if self.fusion.active and not any(state.fuses for state in self.scheme.states.values()):
            raise InputError("fusion or fission is on, but no entry of [states] has fuses = true")

    def __repr__(self) -> str:
        states = listed([*self.scheme.states]) if self.scheme else "of the paper"
        return (
            f"<Model: {self.vesicles.count:,} vesicles in cell {self.cell.name!r:.40}, with the "
            f"states {states}{', which fuse or split' * self.fusion.active}; "
            f"{self.run.replicates:,} replicates to {self.run.times[-1]:g} s>"
        )

    def _repr_html_(self) -> str:
        return notebook().model_html(self)

    @cached_property
    def effective_rates(self) -> Rates:
        """The rates that are simulated: `rates` with `reduced` applied."""
        return self.reduced.applied_to(self.rates)

    def with_settings(self, changes: Mapping[str, Any]) -> "Model":
        """Return a copy of the model with some settings changed.

        Parameters
        ----------
        changes
            New values, in µm and s, as `{"rates.free_to_plus": 0.1}` or nested by section as
            `{"rates": {"free_to_plus": 0.1}}`. An unknown key or a bad value raises `InputError`,
            as do the keys that read an outline file, which belong to `formats.load_model`.

        Returns
        -------
        Model
            The changed copy.
        """
        sections = by_section(changes)
        cell = _changed_cell(self.cell, sections.pop("cell", {}))
        own = {name: sections.pop(name) for name in SCHEME_SECTIONS if name in sections}
        scheme = changed_scheme(self.scheme, own) if own else self.scheme
        if scheme and (short := [name for name in SHORT_FORM_SECTIONS if name in sections]):
            raise _beside_a_scheme(short[0])
        named = {name: sections.pop(name, {}) for name in NAMED_SECTIONS}
        changed = {name: replace(getattr(self, name), **keys) for name, keys in sections.items()}
        changed |= changed_definitions(definitions_of(self), named).sections()
        model = replace(self, cell=cell, scheme=scheme, **changed)
        if named["parameters"]:
            require_used(names_used_by(model), definitions_of(model), named["parameters"])
        return model

    def settings(self) -> Settings:
        """Return every setting, nested as in a settings file.

        Returns
        -------
        dict
            The values, in µm and s, by section and then by key. Keys that are unset are left out.
        """
        others = {s.name: getattr(self, s.name).as_dict() for s in SECTIONS[1:]}
        if self.scheme:
            others = {k: keys for k, keys in others.items() if k not in SHORT_FORM_SECTIONS}
            others = scheme_settings(self.scheme) | others
        named = {
            "parameters": dict(self.parameters),
            "maps": {name: one.as_dict() for name, one in self.maps.items()},
            "filaments": {name: one.as_dict() for name, one in self.filaments.items()},
            "fields": {name: one.as_dict() for name, one in self.fields.items()},
        }
        named = {section: entries for section, entries in named.items() if entries}
        return {"cell": self.cell.source.as_dict(), **named, **others}


def definitions_of(model: Model) -> Definitions:
    """Return a model's parameters, maps, filaments and fields together."""
    weight = model.vesicles.weight or 1.0
    return Definitions(model.parameters, model.maps, model.filaments, model.fields, weight)


def names_used_by(model: Model) -> set[str | None]:
    """Return the variables, parameters, maps and fields that any of a model's formulas names."""
    return names_used(model.scheme, definitions_of(model), model.fusion.kernel)


def _beside_a_scheme(section: str) -> InputError:
    return InputError(
        f"[{section}] is the short form of the paper's model, and cannot stand beside [states]; "
        "set states.NAME.KEY or transitions.NAME.rate instead"
    )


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
    if changes.keys() & {"radius", "nucleus_radius", "length", "width"}:
        raise InputError("a cell's radius, length and width apply only to built-in shapes")
    source = replace(cell.source, **changes)
    nucleus = cell.nucleus if len(cell.nucleus) and not source.no_nucleus else None
    if nucleus is None and changes.get("no_nucleus") is False:
        raise InputError("this cell has no nucleus to bring back; read it from its file again")
    return Cell(cell.membrane, nucleus, changes.get("mtoc", cell.mtoc), source=source)
