"""An ensemble in slices of about 65,000 vesicles, each of which is one job for a worker."""

from collections.abc import Iterator
from typing import NamedTuple

from ..model import Model
from ..model.origin import Origin
from .blocks import BlockSnapshots, VesicleBlock, block_size, numbered_vesicles, run_block

_BLOCKS_A_SLICE = 16


class EnsembleSlice(NamedTuple):
    """Vesicles `first` to `last` of the ensemble, numbered across replicates."""

    model: Model
    first: int
    last: int

    @property
    def replicates(self) -> slice:
        """The replicates that it has vesicles of. Without fusion, it may begin or end in one."""
        count = numbered_vesicles(self.model)
        return slice(self.first // count, (self.last - 1) // count + 1)

    def run(self) -> Iterator[BlockSnapshots]:
        """Simulate the slice, block by block."""
        count = numbered_vesicles(self.model)
        size = block_size(self.model, count)
        for first in range(self.first, self.last, size):
            yield run_block(
                VesicleBlock(self.model, Origin(), count, first, min(first + size, self.last))
            )


def slice_starts(model: Model) -> range:
    """Return the number of each slice's first vesicle, counted across replicates."""
    count = numbered_vesicles(model)
    return range(0, model.run.replicates * count, _BLOCKS_A_SLICE * block_size(model, count))


def ensemble_slices(model: Model) -> Iterator[EnsembleSlice]:
    """Cut a model's ensemble into slices, each of which can be simulated on its own."""
    starts = slice_starts(model)
    return (EnsembleSlice(model, first, min(first + starts.step, starts.stop)) for first in starts)
