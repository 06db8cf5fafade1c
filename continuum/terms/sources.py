"""New vesicles from outside."""

from collections.abc import Iterable, Iterator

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
            yield Supply(
                source.rates[moment.epoch] * self.space.placed(source.target, source.profile)
            )
