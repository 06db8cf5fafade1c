"""Eq. 6: vesicles change their mode where they are, or land on a wall, or leave the cell."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import fipy
import numpy as np

from ...model.formulas.expression import ONE, Expression
from ...model.kinetics import GONE, IN_CYTOSOL, Jump
from ..solvers.operator import Flow
from ._formula_means import varies
from .term import Densities, Landing, Moment, Space, Term


class ImplicitGainTerm(fipy.ImplicitSourceTerm):
    """FiPy's own term would take a gain from the step before, and so lose vesicles."""

    def _getWeight(self, *_: Any, **__: Any) -> dict[str, int]:
        return {"diagonal": 1, "old value": 0, "b vector": 0, "new value": 0}


class Transitions(Term):
    """The transitions of these `jumps`, or else all of the scheme's."""

    name = "transitions"

    def __init__(self, space: Space, jumps: Iterable[Jump] | None = None) -> None:
        super().__init__(space)
        chosen = space.kinetics.jumps if jumps is None else jumps
        self._at_rate_1 = [(jump, self._part_of(jump)) for jump in chosen]

    def parts(self, moment: Moment) -> Iterator[Flow | Landing]:
        for jump, part in self._at_rate_1:
            if jump.rates[moment.epoch]:
                yield part._replace(rate=self._rates(jump, part, moment))

    def formulas(self) -> list[Expression]:
        return [jump.formula for jump, _ in self._at_rate_1]

    def _rates(self, jump: Jump, part: Flow | Landing, moment: Moment) -> np.ndarray:
        rates = jump.rates[moment.epoch] * part.rate
        if jump.formula == ONE:
            return rates
        site = self.space.unknowns.site[part.source]
        return rates * self.space.means.by_site(jump.formula, moment)[site]

    def fipy_terms(self, moment: Moment, n: Densities) -> Iterator[tuple[int, Any]]:
        for jump, _ in self._at_rate_1:
            if jump.source in n and not self._lands(jump):
                factor = self.space.profiles.mean(jump.profile)
                factor = factor * self.space.means.by_site(jump.formula, moment)
                factor = factor[: len(self.space.mesh)]
                rate = fipy.CellVariable(
                    n[jump.source].mesh, value=jump.rates[moment.epoch] * factor
                )
                yield jump.source, -fipy.ImplicitSourceTerm(rate, var=n[jump.source])
                if jump.target != GONE:
                    yield jump.target, ImplicitGainTerm(rate, var=n[jump.source])

    def parts_beyond_fipy(self, moment: Moment) -> Iterator[Flow | Landing]:
        """Those onto a wall, and those of vesicles that are on one."""
        for jump, part in self._at_rate_1:
            on_a_wall = self.space.unknowns.site[part.source] >= len(self.space.mesh)
            yield part._replace(
                rate=self._rates(jump, part, moment) * (on_a_wall | self._lands(jump))
            )

    def _lands(self, jump: Jump) -> bool:
        return jump.target != GONE and self.space.kinetics.on[jump.target] != IN_CYTOSOL

    def _part_of(self, jump: Jump) -> Flow | Landing:
        unknowns, profiles = self.space.unknowns, self.space.profiles
        assert not isinstance(jump.profile, Expression)  # only a source's is
        if jump.lands_nearest:
            wall = self.space.kinetics.on[jump.target]
            means = self.space.means
            among = varies(jump.formula) or means.by_site(jump.formula, Moment(0)) > 0
            site, face, factor = self.space.groundwork.once(
                ("landing", wall, jump.profile, np.packbits(among).tobytes()),
                partial(profiles.nearest_landing, wall, jump.profile, among),
            )
            own = unknowns.occupied[jump.source, site]
            target = unknowns.number[jump.target, len(self.space.mesh) + face[own]]
            return Flow(target, unknowns.number[jump.source, site[own]], factor[own])
        factor = profiles.mean(jump.profile)
        site = np.flatnonzero(unknowns.occupied[jump.source] & (factor > 0))
        source = unknowns.number[jump.source, site]
        if self._lands(jump):
            return Landing(jump.target, source, factor[site])
        return Flow(unknowns.arrival(jump.target, site), source, factor[site])
