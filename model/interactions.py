"""How a model's vesicles act on each other: what they feel, the fields, and reactions in pairs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ._model import Model, definitions_of
from .formulas.definitions import KERNEL, Definitions
from .formulas.expression import ALL_STATES, ZERO, Expression, Felt, variable
from .formulas.extremes import Extent, extremes
from .scheme.checked import Scheme
from .sizes import size_range, usual_sizes

_SHARES = (0.0, 0.1, 1.0)  # of a typical value of what is felt, for the stand-ins
_NOTABLE = 0.01  # of a kernel's peak


class FieldLaw(NamedTuple):
    """∂c/∂t = ∇·(diffusion ∇c) + change, from c = start, with no flux through the walls."""

    name: str
    diffusion: Expression  # µm²/s, of the place
    start: Expression  # of the place
    change: Expression  # of the place, the time and what is felt

    @property
    def felt(self) -> Felt:
        """What stands for this field in formulas."""
        return Felt("field", self.name)


class Meeting(NamedTuple):
    """A reaction by the numbers of its modes. A pair of like states counts once."""

    name: str
    first: list[int]
    second: list[int]
    into: tuple[int, int]  # each the first of a state's directions, or GONE
    rate: Expression  # 1/s for a pair within range, of the time and of counts
    range: float  # µm
    adds_sizes: bool


class Interactions:
    """Those of one scheme. All are empty if its vesicles ignore each other, fusion apart."""

    def __init__(
        self,
        scheme: Scheme,
        definitions: Definitions,
        entry_of_mode: Sequence[str],
        formulas: Iterable[Expression],
        extent: Extent | None,
    ) -> None:
        """`formulas` are those of the vesicles' motion and transitions."""
        self._scheme, self._entries, self._extent = scheme, entry_of_mode, extent
        self._weight, meaning = definitions.weight, definitions.meaning
        self.fields = tuple(
            FieldLaw(name, *(meaning(name, own) for own in (one.diffusion, one.start, one.change)))
            for name, one in definitions.fields.items()
        )
        self.reactions = tuple(one for one in self._meetings(definitions) if one.rate != ZERO)
        self.formulas = [f for one in self.fields for f in one[1:]]
        self.formulas += [one.rate for one in self.reactions]
        found = {felt for formula in (*formulas, *self.formulas) for felt in formula.felt}
        self.felt = tuple(sorted(found))

    def _meetings(self, definitions: Definitions) -> Iterator[Meeting]:
        for name, one in self._scheme.reactions.items():
            first, second, *into = (
                [k for k, entry in enumerate(self._entries) if entry == own] or [-1]
                for own in (*one.between, *one.into)
            )
            rate, reach = (definitions.meaning(name, own) for own in (one.rate, one.range))
            products, adds = (into[0][0], into[1][0]), one.sizes == "add"
            yield Meeting(name, first, second, products, rate * self._weight, reach.value, adds)

    def modes_of(self, felt: Felt) -> np.ndarray:
        """Mark the modes that a `count` or a `near` is of. A group comes before its namesake."""
        wanted, states = felt.name.casefold(), self._scheme.states
        groups = np.array([(states[e].group or e).casefold() == wanted for e in self._entries])
        entries = np.array([wanted in (e.casefold(), ALL_STATES) for e in self._entries])
        return groups if groups.any() else entries

    def stand_ins(self, formula: Expression) -> list[Expression]:
        """Return a formula with each of a few typical numbers in place of what is felt.

        They serve meshes, plans of steps and forecasts, and never a result.
        """
        if not formula.felt:
            return [formula]
        tried = (formula.with_felt({k: s * v for k, v in self._typical.items()}) for s in _SHARES)
        return [one for one in dict.fromkeys(tried) if _is_finite(one)] or [ZERO]

    @cached_property
    def _typical(self) -> dict[Felt, float]:
        """All vesicles, spread evenly; and what a field would reach among them."""
        assert self._extent is not None
        count = self._extent.vesicles
        density = count / self._extent.cell.cytosol.area
        found = {f: {"count": count, "near": density}.get(f.kind, 0.0) for f in self.felt}
        for one in self.fields:
            peak, at_1 = (
                self._peak(one.change.with_felt(found | {one.felt: c})) for c in (0.0, 1.0)
            )
            decay = max(abs(peak - at_1), 1 / max(self._extent.last_time, 1e-9))
            found[one.felt] = max(self._peak(one.start), peak / decay) or 1.0
        return found

    def _peak(self, formula: Expression) -> float:
        assert self._extent is not None
        peak = extremes(formula, self._extent).greatest
        return peak if math.isfinite(peak) else 0.0


def _is_finite(formula: Expression) -> bool:
    return all(math.isfinite(part.value) for part in formula.parts() if part.op == "number")


def kernel_of(model: Model) -> Expression | None:
    """Return `fusion.kernel` in 1/s, as the mean over which of the two is the other; or None."""
    if model.fusion.kernel is None:
        return None
    own = definitions_of(model).meaning(KERNEL, model.fusion.kernel)
    first, second = variable("size"), variable("other_size")
    swapped = own.rewritten(lambda part: {first: second, second: first}.get(part, part))
    return own if swapped == own else (own + swapped) / 2


def _kernel_values(kernel: Expression, apart: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By distance in µm, size and other size."""
    r, size, other = np.meshgrid(apart, sizes, sizes, indexing="ij")
    return kernel.evaluate({"r": r, "size": size, "other_size": other}) + 0 * r


def _farthest(model: Model) -> float:
    """The µm between two vesicles at opposite corners of the cell."""
    left, bottom, right, top = model.cell.cytosol.bounds
    return math.hypot(right - left, top - bottom)


def check_kernel(model: Model) -> None:
    """Refuse a `fusion.kernel` that is negative or not finite for some pair within the radius."""
    if (kernel := kernel_of(model)) is None:
        return
    apart = np.linspace(0, min(model.fusion.radius, _farthest(model)), 101)
    values = _kernel_values(kernel, apart, sizes := np.geomspace(*size_range(model), 41))
    for words, is_wrong in (("not finite", ~np.isfinite(values)), ("negative", values < 0)):
        if is_wrong.any():
            r, size, other = np.argwhere(is_wrong)[0]
            raise InputError(
                f"{KERNEL} is {words} at r = {apart[r]:.3g} µm, size = {sizes[size]:.4g}, "
                f"other_size = {sizes[other]:.4g}: {model.fusion.kernel!r:.80}"
            )


def doubts_about_kernel(model: Model) -> list[str]:
    """Say in a sentence if `fusion.radius` cuts off a kernel that reaches further."""
    kernel, radius = kernel_of(model), model.fusion.radius
    if kernel is None or "r" not in kernel.names or radius >= _farthest(model):
        return []
    apart = np.append(np.linspace(0, radius, 50), 1.001 * radius)
    values = _kernel_values(kernel, apart, np.array(usual_sizes(model)))
    if not values[-1].max() > _NOTABLE * values.max():
        return []
    return [f"{KERNEL} reaches beyond fusion.radius = {radius:g} µm, and is cut off there"]
