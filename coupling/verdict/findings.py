"""A verdict and its grounds, as they pass from the tests to the report."""

import json
from dataclasses import asdict, dataclass
from itertools import cycle
from types import UnionType
from typing import Any, NamedTuple, get_args

import xarray as xr

_IN_ATTRIBUTES = "verdict", "explanation", "p_value", "deciding_time"


@dataclass(frozen=True)
class Budget:
    """Total variations over regions and modes at one time, as shares of the initial count."""

    difference: float
    sampling: float
    discretisation: float

    @property
    def resolution(self) -> float:
        """The smallest difference that the comparison can tell from its own errors."""
        return self.sampling + self.discretisation


class Gap(NamedTuple):
    """A summed absolute difference, and its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Cause:
    """One setting, its value in the PDE, and the value that fits the particles best."""

    setting: str
    in_pde: float
    fitted: float
    error: float  # sampling and discretisation together, on the high side
    p_value: float  # of the verdict's tests of counts, with that value
    misfit_left: float  # as a share of what sampling does not explain


@dataclass(frozen=True)
class Figures:
    """One figure from the vesicles, with its standard error, and the same from the PDE."""

    observed: float
    error: float
    pde: float
    pde_error: float


@dataclass(frozen=True)
class Departure:
    """Where the counts differ most. A place is a region's (x, y) or a band's distance, in µm."""

    state: int | None  # None for a table without states
    name: str
    place: tuple[float, ...]
    there: Figures
    whole_cell: Figures
    clearest: tuple[str, Figures] | None  # a figure other than a count, if that failed worst


@dataclass(frozen=True)
class Crowding:
    """What ten times the vesicles did to the clearest gap, and to the gap in total variation."""

    quantity: str
    gaps: tuple[Gap, Gap]
    variations: tuple[Gap, Gap]
    vanishes: bool = False  # whether the second ensemble passes the tests that the first one failed


@dataclass(frozen=True)
class Remedy:
    """What would bring the error budget within the tolerance. None means as it is."""

    refine_mesh_by: int | None
    replicates: int | None


@dataclass(frozen=True)
class Refining:
    """The elements of the PDE that was given, and of each finer one; and what stopped that."""

    elements: tuple[int, ...]
    obstacle: str = ""


@dataclass(frozen=True)
class Scatter:
    """A state whose replicates differ far more than with independent vesicles, at a time in s."""

    state: str
    time: float
    ratio: float  # of the variance between replicates to Poisson's
    in_space: bool  # by region, as with clumps; or else in the whole cell's count


@dataclass(frozen=True)
class MeanFieldFindings:
    """What bears on the PDE's worth where vesicles interact."""

    unstable: str  # the PDE's own sentence, if it has one
    several: str  # likewise, if it is one of several steady states
    scatter: Scatter | None
    dies_out: str  # a state that falls below one vesicle in the PDE, and comes back
    same_equations: bool
    # Why the verdict is `inconclusive`: "unstable", "scatter", "extinction", "sparse" if vesicles
    # meet one by one in the second ensemble too, or "unchecked" if that could not be run.
    cannot_tell: str = ""


@dataclass(frozen=True)
class Verdict:
    """The outcome, the time in s that decided it, and its grounds."""

    verdict: str  # "agree", "inconclusive", "disagree" or "closure-gap"
    p_value: float
    deciding_time: float
    budget: Budget | None = None
    remedy: Remedy | None = None
    agents_outside: int = 0
    departure: Departure | None = None
    crowding: Crowding | None = None
    first_departure: Departure | None = None  # at the earliest time at which a test fails
    first_time: float | None = None
    causes: tuple[Cause, ...] = ()
    refining: Refining | None = None  # if the PDE that was given did not pass
    mean_field: MeanFieldFindings | None = None  # with interactions
    explanation: str = ""  # all that, in sentences
    differences: tuple[str, ...] = ()  # between the two sides' settings

    @property
    def cannot_tell(self) -> str:
        """Why a mean field says too little of these vesicles for any other verdict; or nothing."""
        return self.mean_field.cannot_tell if self.mean_field else ""

    def findings(self) -> dict[str, Any]:
        """Return the grounds as a file holds them."""
        return {k: v for k, v in asdict(self).items() if k not in ("explanation", "differences")}

    def attached_to(self, comparison: xr.Dataset) -> xr.Dataset:
        """Give a result this verdict, and the attributes by which a file keeps it."""
        own = {name: getattr(self, name) for name in _IN_ATTRIBUTES}
        own |= {
            "findings": json.dumps(self.findings()),
            "differences": json.dumps(self.differences),
        }
        comparison = comparison.assign_attrs(own)
        comparison.encoding["verdict"] = self
        return comparison


def verdict_of(comparison: xr.Dataset) -> Verdict:
    """Return a comparison's verdict. Only one that was read from a file has to be rebuilt."""
    if "verdict" in comparison.encoding:
        return comparison.encoding["verdict"]
    attrs = comparison.attrs
    stored = {name: attrs[name] for name in _IN_ATTRIBUTES}
    stored |= json.loads(attrs.get("findings", "{}"))  # format version 1 has none
    return _rebuilt(Verdict, stored | {"differences": json.loads(attrs["differences"])})


def _rebuilt(kind: Any, stored: Any) -> Any:
    """Turn JSON's dictionaries and lists back into the types that they were."""
    if not isinstance(stored, dict | list):
        return stored
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind
    if isinstance(stored, dict):
        return kind(**{key: _rebuilt(kind.__annotations__[key], v) for key, v in stored.items()})
    if kind is Gap:
        return Gap(*stored)
    kinds = [own for own in get_args(kind) if own is not ...]
    return tuple(map(_rebuilt, cycle(kinds), stored))
