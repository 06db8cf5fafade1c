"""New vesicles from outside."""

from collections.abc import Iterable, Iterator

from ...model.formulas.expression import Expression
from ...model.kinetics import Jump
from .term import Moment, Space, Supply, Term


class Sources(Term):
    """The supply by these `sources`, or else by all of the scheme's."""

    name = "sources"

    def __init__(self, space: Space, sources: Iterable[Jump] | None = None) -> None:
        super().__init__(space)
        self._sources = list(space.kinetics.sources if sources is None else sources)

    def parts(self, moment: Moment) -> Iterator[Supply]:
        for source in self._sources:
            formula = self.space.means.at(source.formula, moment)
            factor = self.space.means.by_site(formula, moment)[0] if formula.felt else formula.value
            if rate := source.rates[moment.epoch] * max(factor, 0.0):
                yield Supply(rate * self.space.placed(source.target, source.profile, moment))

    def formulas(self) -> Iterator[Expression]:
        for source in self._sources:
            yield from (f for f in (source.formula, source.profile) if isinstance(f, Expression))
