"""A model's interactions on one grid, as the `Feedback` that a stepper iterates on."""

from collections.abc import Sequence

import numpy as np

from ...base.errors import InputError
from ..solvers.feedback import Levels
from ..solvers.rounds import Discretisation
from ..system import System
from .concentrations import Concentration
from .faults import Faults
from .senses import Sensed, Senses


class Interacting:
    """The `systems` of all size classes, which feel the same, and the fields."""

    def __init__(
        self,
        systems: Sequence[tuple[System, np.ndarray]],
        new_sizes: np.ndarray,
        grid: Discretisation,
    ) -> None:
        self.systems, self.new_sizes, self.system = systems, new_sizes, systems[0][0]
        kinetics = self.system.kinetics
        self.senses = Senses(self.system, grid.patches, grid.time)
        self.concentrations = [
            Concentration(self.system, one) for one in kinetics.interactions.fields
        ]
        self._faults = Faults([system for system, _ in systems])
        self._of_fields: Sensed | None = None

    @property
    def work(self) -> float:
        """That of the fields, in unknowns times steps."""
        return sum(one.work for one in self.concentrations)

    def first_fields(self) -> np.ndarray:
        """Return the fields' own start, by field and element."""
        return np.reshape([one.start() for one in self.concentrations], (-1, len(self.system.mesh)))

    def sensed(self, levels: Levels) -> Sensed:
        """Return what is felt at these levels."""
        return Sensed(self.senses, levels.counts.sum(axis=1), levels.fields)

    def feel(self, levels: Levels) -> None:
        felt = self.sensed(levels)
        for system, _ in self.systems:
            system.felt = felt

    def fields_after(
        self, guess: Levels, known: np.ndarray, tau: float, epoch: int, time: float
    ) -> np.ndarray:
        fields, felt = guess.fields.copy(), self.sensed(guess)
        for k, one in enumerate(self.concentrations):
            self._of_fields = felt.with_fields(fields.copy())
            moment = self.system.moment(epoch, time)._replace(felt=self._of_fields)
            fields[k] = one.improved(fields[k], known[k], tau, moment)
        return fields

    def weights(self, *levels: Levels) -> Levels:
        inside, areas = self.system.unknowns.outside, self.system.mesh.areas
        counts = np.zeros_like(levels[0].counts)
        counts[:inside] = 1 / max(1e-100, *(np.abs(own.counts[:inside]).sum() for own in levels))
        amounts = np.max([np.abs(own.fields) @ areas for own in levels], axis=0)
        return Levels(counts, np.outer(1 / np.where(amounts > 1e-100, amounts, areas.sum()), areas))

    def magnitudes(self, levels: Levels) -> np.ndarray:
        mesh, felt = self.system.mesh, self.sensed(levels)
        found = [*(np.abs(levels.fields) @ mesh.areas)]
        for one in self.senses.rows:
            values = np.abs(felt.by_site(one))
            found.append(values[: len(mesh)] @ mesh.areas if values.ndim else values)
        return np.array(found)

    def pace(self, levels: Levels, epoch: int, time: float) -> float:
        self.feel(levels)
        system, u = self.system, levels.counts.sum(axis=1)
        operator = system.operator(epoch, time)
        u = u if u.any() else operator.supply
        moving = np.abs(system.unknowns.by_mode(operator.times(u))).sum() / 2
        return max(moving / max(np.abs(u).sum(), 1e-300), system.release_rate(epoch, u))

    def fault(self, epoch: int, time: float) -> InputError | None:
        return self._faults.at(epoch, time, self._of_fields)

    def runaway(self, levels: Levels, rate: Levels, time: float) -> InputError:
        return self._faults.runaway(levels, rate, time)
