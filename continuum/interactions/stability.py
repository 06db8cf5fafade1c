"""Whether a solution is unstable, so that vesicles clump in places that chance picks.

A small change of the counts and fields changes what is felt, and that changes them in turn. With
the answer taken over a time τ, that is a linear map. If it has an eigenvalue above 1, then some
pattern grows e-fold within τ. Arnoldi's method finds the leading one, in the whole cell.
"""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from ...model import Model
from ...model.formulas.expression import Felt
from ...model.kinetics import kinetics_of
from .._unfolding import stored_sectors, unfolded
from ..fields import SiteCounts, restricted
from ..results import Solution
from ..solvers.feedback import Levels, flattened, shaped_like
from ..solvers.rounds import Discretisation, Round
from ..system import System
from .mean_field import Interacting
from .reach import reaches_of

_LOOKS, _APART = 5, 2.5  # moments of a run that are looked at, and the factor between their times
_MOST_ELEMENTS = 12_000  # of a fine mesh that is looked at; or else the coarse one is
_FEWEST, _MOST = 4, 30  # products with the map
_FAR_BELOW, _GROWS = 0.6, 1.005  # of an eigenvalue
_NUDGE = 1e-6
_ONE_SIGN = 0.6  # of its magnitude: a change that adds up to more is growth, and no pattern
_LONGEST = 1e5  # s: what grows more slowly is not told from a clump's free drift


class Way:
    """Keeps a few steps of a run, ever closer together toward its start."""

    def __init__(self, system: System, end: float, clock: float = 0.0) -> None:
        """The run lasts for `end` s from `clock` s."""
        self._clock = clock
        self._system, self._due = system, [end / _APART**k for k in range(_LOOKS)]
        self._kept: list[tuple[float, np.ndarray, np.ndarray]] = []

    def note(self, time: float, levels: Levels) -> None:
        """Keep the levels at `time` s after the start, if they are due."""
        if time > 0 and any(time >= due * (1 - 1e-9) for due in self._due):
            self._due = [due for due in self._due if time < due * (1 - 1e-9)]
            self.keep(self._clock + time, levels)

    def keep(self, time: float, levels: Levels) -> None:
        """Keep the levels at a time in s."""
        counts = self._system.unknowns.by_site(levels.counts.sum(axis=1))
        self._kept.append((time, counts, levels.fields))

    def solution(self) -> Solution | None:
        """Return all that was kept, without the sizes."""
        if not self._kept:
            return None
        times, counts, fields = map(np.array, zip(*self._kept, strict=True))
        return Solution(
            self._system.mesh,
            None,
            counts,
            times,
            np.empty(0),
            fields=fields if fields.size else None,
        )


def instability(model: Model, found: Round, way: Solution | None) -> str:
    """Say in a sentence that vesicles clump at some moment on the `way`, or return ""."""
    interactions = kinetics_of(model).interactions
    if way is None or not (interactions.fields or reaches_of(interactions)):
        return ""
    if found.resolution.sector:
        way = unfolded(way, stored_sectors(model, found.resolution)[1])
    values = [None] * len(way.counts) if way.fields is None else way.fields
    moments = [
        SiteCounts(way.mesh, own, None, 0.0, c) for own, c in zip(way.counts, values, strict=True)
    ]
    if len(way.mesh) > _MOST_ELEMENTS and way.mesh is found.meshes[0]:
        moments = [restricted(one, *found.meshes[1:]) for one in moments]
    system = System(model, moments[0].mesh)
    interacting = Interacting([(system, np.zeros(1, int))], np.ones(1), Discretisation(system.mesh))
    for time, one in zip(way.step_times.tolist(), moments, strict=True):
        fields = (
            np.empty((0, len(system.mesh))) if one.concentrations is None else one.concentrations
        )
        levels = Levels(one.unknowns(system, None)[:, None], fields)
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            names = _clumping(interacting, levels, time)
        if names:
            when = "at the steady state" if math.isinf(time) else f"at t = {time:.3g} s"
            outcome = "vesicles clump" if "states." in names[0] else "vesicles may clump with it"
            return (
                f"The mean field is unstable: {when}, slight unevenness in {' and '.join(names)} "
                f"grows by itself, so {outcome}. In each cell that happens in places of its own, "
                "which the PDE cannot tell, and its error bars do not cover what that changes."
            )
    return ""


class _Response:
    """The linear map, for changes of the levels that are weighted and put in one row."""

    def __init__(self, interacting: Interacting, levels: Levels, time: float) -> None:
        self._interacting, self._levels, system = interacting, levels, interacting.system
        self._epoch = int(np.searchsorted(system.kinetics.epoch_starts, time * (1 - 1e-9))) - 1
        self._time, self._tau = min(time, 1e12), min(time, _LONGEST)
        self.weights = flattened(interacting.weights(levels))
        self._rates = self._rates_at(levels)
        self._solve = system.implicit_step(self._epoch, self._tau, self._time)
        self._fields = self._fields_at(levels)

    def _rates_at(self, levels: Levels) -> np.ndarray:
        """How the unchanged counts change in a second, if other levels are felt."""
        self._interacting.feel(levels)
        changing = self._interacting.system.changing(self._epoch, self._time)
        return changing.times(self._levels.counts[:, 0]) + changing.supply

    def _fields_at(self, levels: Levels) -> np.ndarray:
        return self._interacting.fields_after(
            levels, self._levels.fields, self._tau, self._epoch, self._time
        )

    def change(self, row: np.ndarray) -> Levels:
        """Return the change of the levels that a row stands for."""
        return shaped_like(self._levels, np.where(self.weights > 0, row / self.weights, 0.0))

    def __call__(self, row: np.ndarray) -> np.ndarray:
        step = _NUDGE / np.abs(row).sum()
        nudged = Levels(*map(np.add, self._levels, self.change(step * row)))
        moved = self._solve(self._tau * (self._rates_at(nudged) - self._rates))[:, None]
        fields = self._fields_at(nudged._replace(counts=self._levels.counts + moved)) - self._fields
        return self.weights * flattened(Levels(moved, fields)) / step


def _clumping(interacting: Interacting, levels: Levels, time: float) -> list[str]:
    """The states and fields in which a pattern grows e-fold within the time that has passed."""
    response = _Response(interacting, levels, time)
    noise = np.random.default_rng(0).normal(size=len(response.weights))
    row = noise * np.sqrt(np.abs(response.weights * flattened(levels)))
    # What only passes on to others, and never comes back, would give false eigenvalues.
    for _ in range(2 + len(levels.fields)):
        if not 1e-9 < (length := np.linalg.norm(row)) < math.inf:
            return []
        row = response(row / length)
    if not 1e-9 < np.linalg.norm(row) < math.inf:
        return []
    basis, small = [row / np.linalg.norm(row)], np.zeros((_MOST + 1, _MOST))
    for k in range(_MOST):
        row = response(basis[k])
        if not np.isfinite(row).all():
            return []
        for j, earlier in enumerate(basis):
            small[j, k] = earlier @ row
            row -= small[j, k] * earlier
        small[k + 1, k] = np.linalg.norm(row)
        values, vectors = np.linalg.eig(small[: k + 1, : k + 1])
        gain, mix = values.real.max(), vectors[:, values.real.argmax()]
        doubt = small[k + 1, k] * abs(mix[-1])
        is_clear = gain + doubt < _FAR_BELOW or doubt < abs(gain - _GROWS) / 5
        if small[k + 1, k] < 1e-9 or k == _MOST - 1 or (k + 1 >= _FEWEST and is_clear):
            break
        basis.append(row / small[k + 1, k])
    if gain < _GROWS or doubt > gain / 2:
        return []
    return _patterned(
        interacting, levels, response.change((mix / mix[np.abs(mix).argmax()]).real @ basis)
    )


def _patterned(interacting: Interacting, levels: Levels, change: Levels) -> list[str]:
    """What a change shifts from place to place, among all that is felt in places."""
    senses, areas, found = interacting.senses, interacting.system.mesh.areas, dict[Felt, float]()
    before, shifted = interacting.sensed(levels), interacting.sensed(change)
    for felt in (one for one in (*senses.rows, *senses.field_number) if one.kind != "count"):
        own, whole = (values.by_site(felt)[: len(areas)] * areas for values in (shifted, before))
        if abs(own.sum()) < _ONE_SIGN * np.abs(own).sum() and whole.any():
            found[felt] = np.abs(own).sum() / np.abs(whole).sum()
    system, names = interacting.system, []
    for felt in (one for one, size in found.items() if size > 0.1 * max(found.values())):
        if felt.kind == "field":
            names.append(f"fields.{felt.name}")
        else:
            modes = np.unique(system.unknowns.mode[senses.rows[felt]])
            names += [f"states.{system.kinetics.entry_of_mode[mode]}" for mode in modes]
    return [*dict.fromkeys(names)]
