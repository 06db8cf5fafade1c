"""Time steps that follow the formulas.

Nested steps that all miss a pulse, or all meet a wave at one phase, agree on a wrong answer. So
each epoch is halved into pieces on which every formula is close to a polynomial, and each piece
gets a few steps. Interval bounds show where something hides between the times that are tried.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...base.errors import InputError
from ...model import Model
from ...model.formulas.expression import COMPARISONS, Expression
from ...model.formulas.extremes import Extent
from ...model.formulas.uses import formulas_in
from ...model.kinetics import Kinetics, kinetics_of
from ...model.settings import Meshing
from ..solvers.stepping import Leg, coarse_schedule
from .probes import Probes, factors_in, lagrange

MAX_STEPS = 25_000  # coarse ones, in an epoch
_STEPS_A_PIECE = 2  # coarse ones. A piece is at most about 2.3 radians of a wave
_NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2  # of a piece's polynomial
_TRIED = (np.arange(12) + 0.382) / 12  # of a piece, at no simple fraction of it
# What a formula may depart by, as a share of its magnitude there or, times the piece's length, of
# its integral: if it has t alone; if it has other variables too; and if it is a sharp front.
_CLOSE, _CLOSE_IF_MIXED, _CLOSE_AT_A_FRONT = (5e-4, 1e-6), (5e-3, 1e-5), (0.5, 1e-4)
_HALVINGS = 32
_VALUES_AT_ONCE = 300_000
_STEPS_FOR_NEW_FACTORS = 4  # coarse ones, that take about as long
_GROWTH = 4  # from one piece to the next: a pulse leaves fast changes behind it


def planned_legs(model: Model, times: Sequence[float], steps: int, start: float = 0.0) -> list[Leg]:
    """Plan the coarse steps to each of `times`, in s. The legs count theirs from `start`."""
    kinetics = kinetics_of(model)
    starts = (kinetics.epoch_starts - start).tolist()
    return following(
        model, coarse_schedule(np.subtract(times, start).tolist(), steps, starts), start
    )


def following(model: Model, legs: list[Leg], start: float = 0.0) -> list[Leg]:
    """Cut legs into shorter ones, with shorter steps, wherever the formulas need that."""
    kinetics, found = kinetics_of(model), []
    if "t" not in kinetics.variables:
        return legs
    ends = np.append(kinetics.epoch_starts, math.inf).clip(start, start + legs[-1].end).tolist()
    steps_a_piece = _STEPS_A_PIECE * max(model.mesh.steps / Meshing().steps, 1)
    for begin, leg in zip([0.0, *(leg.end for leg in legs)], legs, strict=False):
        if leg.steps and kinetics.varies_in(leg.epoch):
            edges = _pieces_of_epoch(kinetics, leg.epoch, *ends[leg.epoch : leg.epoch + 2]) - start
            found += _cut(leg, begin, edges, np.diff(edges) / steps_a_piece)
        else:
            found.append(leg)
    return found


def varying_entries(kinetics: Kinetics, epoch: int) -> dict[str, Expression]:
    """Return the formulas that change within an epoch, by their keys."""
    uses = formulas_in(kinetics.scheme, kinetics.definitions)
    meanings = ((use.key, kinetics.definitions.meaning(use.key, use.text)) for use in uses)
    own = ((key, kinetics.in_epoch(f, epoch)) for key, f in meanings if f in kinetics.formulas)
    return {key: formula for key, formula in own if "t" in formula.names}


def _cut(leg: Leg, begin: float, edges: np.ndarray, longest: np.ndarray) -> list[Leg]:
    """Neighbouring pieces share a length of step, and so a factorisation, if that costs little."""
    lengths = np.diff(cuts := edges.clip(begin, leg.end))
    own = lengths > 1e-9 * (leg.end - begin)
    if not (longest[own] < leg.dt).any():
        return [leg]
    runs: list[tuple[float, float, float, float]] = []  # start, end, step, and the steps needed
    for end, dt in zip(cuts[1:][own].tolist(), longest[own].clip(max=leg.dt).tolist(), strict=True):
        first, middle, step, needed = runs[-1] if runs else (begin, begin, dt, 0.0)
        more = (end - middle) / dt
        if (end - first) / min(step, dt) <= 1.5 * (needed + more) + _STEPS_FOR_NEW_FACTORS:
            runs[-1:] = [(first, end, min(step, dt), needed + more)]
        else:
            runs.append((middle, end, dt, more))
    legs = []
    for k, (first, end, dt, _) in enumerate(runs):
        steps, is_last = 2 * math.ceil((end - first) / dt / 2 - 1e-9), k == len(runs) - 1
        end, roles = (
            leg.end if is_last else end,
            (leg.is_first and not k, leg.is_output and is_last),
        )
        legs.append(Leg(end, steps, (end - first) / steps, leg.epoch, *roles))
    return legs


@lru_cache(maxsize=2048)
def _pieces_of_epoch(kinetics: Kinetics, epoch: int, start: float, end: float) -> np.ndarray:
    """The pieces' edges in s, from one time in the epoch to another."""
    edges = np.array([start, end])
    for key, formula in varying_entries(kinetics, epoch).items():
        for factor in factors_in(kinetics.interactions.stand_ins(formula), "t"):
            edges = np.union1d(edges, _pieces(factor, kinetics.extent, start, end))
        if len(edges) * _STEPS_A_PIECE > MAX_STEPS:
            raise InputError(
                f"{key} changes so fast that the PDE would need over {2 * MAX_STEPS:,} steps to "
                f"follow it until {end:g} s; shorten the run, or put its mean in its place"
            )
    return np.array([*_graded(edges.tolist())])


def _graded(edges: list[float]) -> Iterator[float]:
    yield edges[0]
    length = math.inf
    for start, end in pairwise(edges):
        while end - start > 1.5 * _GROWTH * length:
            length *= _GROWTH
            yield (start := start + length)
        length = end - start
        yield end


def _pieces(factor: Expression, extent: Extent, start: float, end: float) -> np.ndarray:
    """The edges for one factor. If there are too many, the halving is given up."""
    probes = Probes(factor, "t", extent)
    is_front = any(p.op in (*COMPARISONS, "atan2") and {"t"} < p.names for p in factor.parts())
    close, trifle = (
        _CLOSE_AT_A_FRONT if is_front else _CLOSE_IF_MIXED if probes.is_mixed else _CLOSE
    )
    witnesses, integral = _witnesses(probes, start, end, close, trifle / 10)
    edges, lows, length = np.array([start, end]), np.array([start]), end - start
    for _ in range(_HALVINGS):
        at = np.union1d(witnesses, (lows[:, None] + length * _TRIED).ravel())
        piece = np.searchsorted(lows, at, "right") - 1
        own = (piece >= 0) & (at <= lows[piece] + length)
        at, piece = at[own], piece[own]
        at_nodes = probes.values(lows[:, None] + length * _NODES)
        magnitude = probes.spreads(at_nodes) if is_front else probes.means(np.abs(at_nodes))
        allowed = np.maximum(close * magnitude.max(axis=1), trifle * integral / length)
        is_rough = np.zeros(len(lows), bool)
        for some in np.array_split(
            np.arange(len(at)), 1 + len(at) * probes.count // _VALUES_AT_ONCE
        ):
            weights = lagrange(_NODES, (at[some] - lows[piece[some]]) / length)
            miss = probes.values(at[some]) - np.einsum("tn,tnp->tp", weights, at_nodes[piece[some]])
            beyond = probes.means(np.abs(miss)) > allowed[piece[some]] + 1e-300
            is_rough[piece[some][beyond.any(axis=1)]] = True
        length /= 2
        edges = np.union1d(edges, middles := lows[is_rough] + length)
        if not len(lows := np.union1d(lows[is_rough], middles)):
            break
        if len(edges) * _STEPS_A_PIECE > MAX_STEPS:
            break
    return edges


def _witnesses(
    probes: Probes, start: float, end: float, close: float, trifle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times between which no peak or dip hides, and roughly each group's integral of |f|."""
    lows, length = np.linspace(start, end, 64, endpoint=False, retstep=True)
    found, done = [lows], np.zeros(1)
    for _ in range(_HALVINGS):
        ends = probes.values(np.array([lows, lows + length]))
        lower, upper = probes.bounds(lows, lows + length)
        hidden = probes.means(np.maximum(upper - ends.max(axis=0), ends.min(axis=0) - lower))
        magnitude = probes.means(np.abs(ends).mean(axis=0))
        integral = done + length * magnitude.sum(axis=0)
        allowed = np.maximum(close * magnitude, trifle * integral / length)
        doubt = (hidden - allowed).max(axis=1)
        chosen = np.argsort(-doubt)[: min((doubt > 0).sum(), _VALUES_AT_ONCE // 4 // probes.count)]
        done = integral - length * magnitude[chosen].sum(axis=0)
        if not len(chosen):
            break
        length /= 2
        found.append(lows[chosen] + length)
        lows = np.append(lows[chosen], found[-1])
    return np.concatenate(found), integral
