"""How the equations answer a small change of their steady state, taken backward.

The Jacobian is J = A + Σ R·S. A moves the vesicles and spreads the fields, with all that is felt
held fixed. For each thing that is felt, S gives its values from the unknowns, and R the change of
every equation with those values. The unknowns lie in one row: each size class, then each field.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.formulas.expression import Felt
from ..solvers.feedback import Levels
from ..solvers.implicit import LowRankSolve
from ..solvers.ordering import dissection_order
from ..system import System
from ..terms.sources import Sources
from ..terms.term import Term
from ..terms.transitions import Transitions
from .mean_field import Interacting
from .reach import reach_of
from .senses import Sensed, Senses

_NUDGE = 1e-4  # of what is felt
_STENCIL = 3  # elements: how far from a place the motion answers what is felt there
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


class _Nudged:
    """What is felt, with one thing changed by site."""

    def __init__(self, senses: Senses, given: Sensed, which: Felt, change: np.ndarray) -> None:
        self._senses, self._given, self._which, self._change = senses, given, which, change
        self.softness = given.softness

    def by_site(self, felt: Felt) -> np.ndarray:
        return self._given.by_site(felt) + (self._change if felt == self._which else 0.0)

    def slope(self, felt: Felt) -> np.ndarray:
        if felt != self._which:
            return self._given.slope(felt)
        change = self._senses.gradient @ self._change[: len(self._senses.space.mesh)]
        return self._given.slope(felt) + change


class Linearised:
    """The transposed Jacobian at the steady `levels`. `counts` has them in one row, without fields.

    `spans` may give, for a count, how far to either side its effect is taken over, in vesicles.
    """

    def __init__(
        self, interacting: Interacting, levels: Levels, spans: dict[Felt, float] | None = None
    ) -> None:
        self._interacting, self._levels, self.system = interacting, levels, interacting.system
        self._senses, self._felt = interacting.senses, interacting.sensed(levels)
        self._epoch, self._each = len(self.system.kinetics.epoch_starts) - 1, len(levels.counts)
        self.counts = np.append(levels.counts.T, 0 * levels.fields)
        self._size, elements = len(self.counts), len(self.system.mesh)
        felt = self._felt if self.system.kinetics.interacts else None
        self.systems = [self._feeling(own, felt) for own, _ in interacting.systems]
        operators = [own.operator(self._epoch, math.inf) for own in self.systems]
        blocks, orders = [one.matrix for one in operators], []
        orders += [own.order(self._epoch, math.inf) for own in self.systems]
        self.moment = self.systems[0].moment(self._epoch, math.inf)
        self._decays = [one.decay(self.moment) for one in interacting.concentrations]
        for one, decay in zip(interacting.concentrations, self._decays, strict=True):
            blocks.append(one.diffusion - sp.diags_array(decay))
            orders.append(dissection_order(self.system.mesh, np.arange(elements), one.diffusion))
        self._matrix = sp.csr_array(sp.block_diag(blocks).T)
        firsts = np.cumsum([0, *map(len, orders)])
        self._order = np.concatenate([own + k for own, k in zip(orders, firsts, strict=False)])
        # What lands anywhere on a wall, and each count, adds a matrix of rank 1.
        pairs = [
            (self._placed(k, where), self._placed(k, rates))
            for k, one in enumerate(operators)
            for where, rates in zip(one.landing, one.returning, strict=True)
        ]
        every = [*self._senses.rows, *self._senses.field_number]
        self._of_counts = {
            one: self._of_a_count(one, (spans or {}).get(one)) for one in every if _is_count(one)
        }
        pairs += [(own, self.marking(one)) for one, own in self._of_counts.items()]
        self._gains, self._readings = np.reshape(pairs, (-1, 2, self._size)).swapaxes(0, 1)
        self._in_places = {one: self._by_place(one) for one in every if not _is_count(one)}

    @staticmethod
    def _feeling(system: System, felt: Sensed | _Nudged | None) -> System:
        system = copy.copy(system)
        system.felt = felt
        return system

    def _placed(self, size_class: int, values: np.ndarray) -> np.ndarray:
        row = np.zeros(self._size)
        row[size_class * self._each :][: self._each] = values
        return row

    def in_every_class(self, values: np.ndarray) -> np.ndarray:
        """Return values by unknown as a row, which is 0 for the fields."""
        return np.append(np.tile(values, len(self.systems)), 0 * self._levels.fields)

    def marking(self, felt: Felt) -> np.ndarray:
        """Return the row that is 1 where a count counts."""
        return self.in_every_class(np.bincount(self._senses.rows[felt], minlength=self._each))

    def _of_fields(self, felt: _Nudged) -> np.ndarray:
        moment = self.moment._replace(felt=felt)
        return np.ravel([one.change(moment) for one in self._interacting.concentrations])

    def _of_a_count(self, felt: Felt, span: float | None) -> np.ndarray:
        """Its R, by a central difference."""
        here, sides = float(self._felt.by_site(felt)), []
        span = span or _NUDGE * max(here, 1e-2)
        for change in (steps := (span, -min(span, max(here, 0.0)))):
            nudged, rows = _Nudged(self._senses, self._felt, felt, np.array(change)), []
            for k, own in enumerate(self.systems):
                terms = self._feeling(own, nudged).changing(self._epoch, math.inf)
                supply = self._interacting.new_sizes[k] * terms.supply
                rows.append(terms.times(self._levels.counts[:, k]) + supply)
            sides.append(np.append(rows, self._of_fields(nudged)))
        return (sides[0] - sides[1]) / (steps[0] - steps[1])

    def _by_place(self, felt: Felt) -> tuple[sp.csr_array, sp.csr_array]:
        """Two matrices, whose product is the transposed R of a `near`, a field or partners.

        The second adds to a row its means over the places where vesicles land.
        """
        system, values = self.system, np.abs(self._felt.by_site(felt))
        step = _NUDGE * (values + (1e-2 * values.max() or 1e-6))
        sites, elements = np.arange(len(step)), len(system.mesh)
        reading = [term for term in system.terms if any(felt in f.felt for f in term.formulas())]
        if felt.kind != "partners" and any(isinstance(term, Sources) for term in reading):
            raise NotImplementedError("the place where a source supplies vesicles is felt")
        local: list[Term] = [term for term in reading if isinstance(term, Transitions)]
        landings: list[np.ndarray] = []
        found = [*self._flows(local, felt, step, sites, landings)]
        # Motion answers what is felt nearby, so only places far apart are nudged together.
        motion = [term for term in reading if term not in local]
        for nearest in self._far_apart if motion else ():
            owner = nearest[system.unknowns.element_of_site]
            own = step[owner] * (owner == system.unknowns.element_of_site)
            found += self._flows(motion, felt, own, owner, landings)
        higher, lower = (
            self._of_fields(_Nudged(self._senses, self._felt, felt, side * step))
            for side in (1, -1)
        )
        place = np.arange(len(higher)) % elements
        change = (higher - lower) / (2 * step[place])
        if felt.kind == "field":  # A has its decay already
            number = self._senses.field_number[felt]
            change[number * elements :][:elements] += self._decays[number]
        found.append((place, self._levels.counts.size + np.arange(len(place)), change))
        rows, columns, entries = map(np.concatenate, zip(*found, strict=True))
        means = sp.csr_array(np.reshape(landings, (-1, self._size)))
        return (
            sp.csr_array((entries, (rows, columns)), (len(step), self._size + len(landings))),
            sp.csr_array(sp.vstack([sp.eye_array(self._size), means])),
        )

    def _flows(
        self, terms: list[Term], felt: Felt, step: np.ndarray, owner: np.ndarray, landings: list
    ) -> Iterator[_Entries]:
        """How the flows change. Each is put down to the `owner` of the site that it leaves."""
        site = self.system.unknowns.site
        nudged = [_Nudged(self._senses, self._felt, felt, side * step) for side in (1, -1)]
        for k, system in enumerate(self.systems):
            higher, lower = (
                self._feeling(system, own).sum_of(terms, self._epoch, math.inf) for own in nudged
            )
            change, first = sp.coo_array(higher.matrix - lower.matrix), k * self._each
            gain = change.row != change.col
            flows = [(first + change.row[gain], change.col[gain], change.data[gain])]
            for where, rates in zip(
                higher.landing, higher.returning - lower.returning, strict=True
            ):
                source = np.flatnonzero(rates)
                flows.append((0 * source + self._size + len(landings), source, rates[source]))
                landings.append(self._placed(k, where))
            for target, source, rates in flows:
                place = owner[site[source]]
                carried = rates * self._levels.counts[source, k]
                carried = carried / np.where(step[place] > 0, 2 * step[place], math.inf)
                yield place, target, carried
                yield place, first + source, -carried

    @cached_property
    def _far_apart(self) -> list[np.ndarray]:
        """Sets of elements that cover the mesh. Each gives, by element, its member within reach."""
        faces, count = self.system.mesh.faces, len(self.system.mesh)
        pairs = faces.owner[faces.other >= 0], faces.other[faces.other >= 0]
        beside = sp.csr_array((np.ones(len(pairs[0]), bool), pairs), (count, count))
        within = beside = beside + beside.T + sp.eye_array(count, dtype=bool)
        for _ in range(_STENCIL - 1):
            within = within @ beside
        clash, colour = sp.csr_array(within @ within), np.full(count, -1)
        for element, others in enumerate(np.split(clash.indices, clash.indptr[1:-1])):
            colour[element] = np.bincount(colour[others] + 1, minlength=len(others) + 2)[
                1:
            ].argmin()
        numbers = np.arange(count)
        return [within @ (numbers * (colour == own)) for own in range(colour.max() + 1)]

    def effects(self, row: np.ndarray) -> dict[Felt, np.ndarray]:
        """Return Rᵀ·row for all that is felt."""
        found = {one: np.array([own @ row]) for one, own in self._of_counts.items()}
        return found | {one: r @ (means @ row) for one, (r, means) in self._in_places.items()}

    def sensed(self, row: np.ndarray) -> dict[Felt, np.ndarray]:
        """Return S·row for all that is felt."""
        counts, fields = np.split(row, [self._levels.counts.size])
        counts = counts.reshape(-1, self._each).sum(axis=0)
        found = Sensed(self._senses, counts, fields.reshape(self._levels.fields.shape))
        every = *self._of_counts, *self._in_places
        return {one: np.atleast_1d(found.by_site(one)) for one in every}

    def convolved(self, felt: Felt, values: np.ndarray) -> np.ndarray:
        """Return by site the sum of values within the reach of a `near`, or of partners."""
        return self._senses.convolution(reach_of(felt))(values)

    def _through_places(self, row: np.ndarray) -> np.ndarray:
        """Σ Sᵀ·Rᵀ·row, over all but the counts. A convolution is its own transpose."""
        unknowns, counts = self.system.unknowns, np.zeros(self._each)
        fields = 0 * self._levels.fields
        for one, (r, means) in self._in_places.items():
            effect = r @ (means @ row)
            if one.kind == "field":
                fields[self._senses.field_number[one]] += np.bincount(
                    unknowns.element_of_site, effect
                )
            else:
                rows = self._senses.rows[one]
                counts[rows] += self.convolved(one, effect)[unknowns.site[rows]]
        return np.append(np.tile(counts, len(self.systems)), fields)

    def times(self, row: np.ndarray) -> np.ndarray:
        """Return Jᵀ·row."""
        return self._matrix @ row + (self._gains @ row) @ self._readings + self._through_places(row)

    def implicit_step(self, tau: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return the solve of (1 − τJᵀ)·x = b, for τ in s."""
        matrix = sp.eye_array(self._size, format="csr") - tau * self._matrix
        direct = LowRankSolve(matrix, self._order, self._readings, tau * self._gains)
        if not self._in_places:
            return direct
        rest = LinearOperator(
            matrix.shape, lambda x: x - tau * direct(self._through_places(x)), dtype=float
        )

        def solve(b: np.ndarray) -> np.ndarray:
            x, failed = gmres(rest, first := direct(b), first, rtol=1e-8, restart=60, maxiter=5)
            if failed:
                raise ArithmeticError("the linearised equations could not be solved")
            return x

        return solve


def _is_count(felt: Felt) -> bool:
    return felt.kind == "count"
