"""The kinds of event whose rates depend on other vesicles, each with a bound for thinning."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...model import Model
from ...model.formulas.bounds import bounds
from ...model.formulas.definitions import KERNEL
from ...model.formulas.expression import ONE, Expression, apply, variable
from ...model.formulas.extremes import Extent
from ...model.interactions import kernel_of
from ...model.kinetics import GONE, Jump, Kinetics, kinetics_of
from ..formulas.boxes import cover_of
from ..formulas.ceilings import peak_of_profile

# A LOCAL jump feels `near` or a field, and happens at the instants. All others happen at any time.
JUMP, LOCAL, SOURCE, REACTION, FUSION, FISSION = range(6)
SIZE_CLASSES, COUNT_CLASSES = 40, 26  # class k of counts ends at 2ᵏ
_CLASSES = SIZE_CLASSES, COUNT_CLASSES
MOST_VESICLES = 20_000_000  # that one cell may ever have had


class Channel(NamedTuple):
    """Events that each vesicle of one `mode` has at the rate `by_epoch` · `formula`, in 1/s.

    With `partners` it has them with each of those within `reach` µm. The formula is at most
    `of_counts` times the `ceiling` for the classes of the cell's largest size and count.
    """

    key: str
    kind: int
    mode: int
    by_epoch: np.ndarray
    formula: Expression
    of_counts: Expression
    ceiling: np.ndarray
    number: int = 0  # of a jump or a source
    partners: tuple[int, ...] = ()
    reach: float = 0.0
    into: tuple[int, int] = (GONE, GONE)
    adds_sizes: bool = False


def size_ends(extent: Extent) -> np.ndarray:
    """Return the ends of the classes of size, which are equally wide in ln size."""
    return np.geomspace(extent.sizes[0], extent.sizes[1] * (1 + 1e-9), SIZE_CLASSES + 1)


def channels_of(model: Model, extent: Extent) -> list[Channel]:
    """Return all of a model's."""
    kinetics = kinetics_of(model)
    found = [
        _of_jump(jump, number, extent)
        for jumps in (kinetics.jumps, kinetics.sources)
        for number, jump in enumerate(jumps)
        if jump.formula.felt
    ]
    return [*found, *_of_reactions(kinetics, extent), *_of_fusion(model, extent)]


def _of_jump(jump: Jump, number: int, extent: Extent) -> Channel:
    key, rates = f"transitions.{jump.name}.rate", jump.rates
    if jump.source == GONE:
        if isinstance(jump.profile, Expression) and "t" in jump.profile.names:
            raise InputError(
                f"transitions.{jump.name}: a source's rate that uses count and a profile that "
                "uses t do not go together"
            )
        kind, bounded = SOURCE, _bounded(key, jump.formula, extent)
    elif all(felt.kind == "count" for felt in jump.formula.felt):
        kind, bounded = JUMP, _bounded(key, jump.formula, extent)
    else:
        kind, bounded = LOCAL, (ONE, np.ones(_CLASSES))
    rates = rates * (1.0 if kind == SOURCE else peak_of_profile(jump))
    return Channel(key, kind, jump.source, rates, jump.formula, *bounded, number)


def _of_reactions(kinetics: Kinetics, extent: Extent) -> Iterator[Channel]:
    for one in kinetics.interactions.reactions:
        key = f"reactions.{one.name}.rate"
        share = np.full(len(kinetics.epoch_starts), 0.5 if one.first == one.second else 1.0)
        rate = share, one.rate, *_bounded(key, one.rate, extent)
        for mode in one.first:
            yield Channel(
                key, REACTION, mode, *rate, 0, (*one.second,), one.range, one.into, one.adds_sizes
            )


def _of_fusion(model: Model, extent: Extent) -> Iterator[Channel]:
    """Either vesicle of a pair may begin a fusion, so each does at half the rate."""
    fusion, kinetics, kernel = model.fusion, kinetics_of(model), kernel_of(model)
    fusing, always = np.flatnonzero(kinetics.fuses).tolist(), np.ones(len(kinetics.epoch_starts))
    reach = min(fusion.radius, math.hypot(*np.ptp(model.cell.membrane, axis=0)))
    if fusion.fuses:
        formula = kernel or ONE * fusion.affinity / (variable("r") + fusion.distance)
        bounded = formula, ONE, _kernel_ceiling(formula, reach, extent)
        for mode in fusing:
            yield Channel(KERNEL, FUSION, mode, always / 2, *bounded, 0, tuple(fusing), reach)
    for mode in fusing if fusion.fission else ():
        rates, largest = (
            always * fusion.fission / 2,
            size_ends(extent)[1:, None] + np.zeros(_CLASSES),
        )
        yield Channel("fusion.fission", FISSION, mode, rates, variable("size"), ONE, largest)


def _factors(formula: Expression) -> Iterator[Expression]:
    if formula.op in ("*", "/"):
        yield from _factors(formula.args[0])
        yield from (own if formula.op == "*" else ONE / own for own in _factors(formula.args[1]))
    else:
        yield formula


def _bounded(key: str, formula: Expression, extent: Extent) -> tuple[Expression, np.ndarray]:
    """The factors that are of counts alone, and by class a bound on the others."""
    of_counts, rest = ONE, ONE
    for factor in _factors(formula):
        if factor.felt and factor.names == factor.felt:
            of_counts = of_counts * factor
        else:
            rest = rest * factor
    rest = apply("abs", rest.with_felt({felt: variable(str(felt)) for felt in rest.felt}))
    counts, ends = rest.names & {*map(str, formula.felt)}, size_ends(extent)
    boxes, times = cover_of(extent.cell).boxes, (0.0, extent.last_time)

    def highest(size: float, count: float) -> float:
        ranges = dict.fromkeys(counts, (0.0, count))
        return boxes.bounds(rest, t=times, size=(ends[0], size), **ranges)[1].max()

    sizes = ends[1:] if "size" in rest.names else ends[-1:]
    tops = 2.0 ** np.arange(COUNT_CLASSES if counts else 1)
    return of_counts, _finite(key, np.array([[highest(s, n) for n in tops] for s in sizes]))


def _kernel_ceiling(kernel: Expression, reach: float, extent: Extent) -> np.ndarray:
    """By class of size, a bound for all pairs of that class or lower ones."""
    r, sizes = np.linspace(0, reach, 33), size_ends(extent)
    ranges = {
        name: (ends[:-1].reshape(shape), ends[1:].reshape(shape))
        for name, ends, shape in (
            ("r", r, (-1, 1, 1)),
            ("size", sizes, (-1, 1)),
            ("other_size", sizes, (-1,)),
        )
    }
    high = np.broadcast_to(bounds(kernel, ranges)[1], (32, SIZE_CLASSES, SIZE_CLASSES)).max(axis=0)
    up_to = np.maximum.accumulate(np.maximum.accumulate(high), axis=1)
    return _finite(KERNEL, up_to.diagonal()[:, None])


def _finite(key: str, ceiling: np.ndarray) -> np.ndarray:
    """A bound that overflows only at high counts ends the run if those are reached."""
    if not np.isfinite(ceiling[:, 0]).all():
        raise InputError(
            f"{key} has no upper bound that can be found, and the agents need one; min(…, a "
            "number) would give it one"
        )
    return ceiling.clip(0) * np.full(_CLASSES, 1 + 1e-9)
