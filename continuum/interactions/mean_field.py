"""A model's interactions on one grid, as the `Feedback` that a stepper iterates on."""

import math
from collections.abc import Sequence

import numpy as np

from ...base.errors import InputError
from ...model.formulas.uses import formulas_in
from ..solvers.feedback import Levels
from ..solvers.rounds import Discretisation
from ..system import System
from .concentrations import Concentration
from .senses import Sensed, Senses

_NEGATIVE = 2e-3  # of the most that a formula has been: any less below 0 is the steps' own error
_BLOWN_UP = 1e30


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
        uses = formulas_in(kinetics.scheme, kinetics.definitions)
        meanings = ((use, kinetics.definitions.meaning(use.key, use.text)) for use in uses)
        self._checked = [(use, formula) for use, formula in meanings if formula.felt]
        self._peaks = np.zeros(len(self._checked))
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
        for k, (use, formula) in enumerate(self._checked):
            is_of_a_field = use.key.startswith("fields.")
            for system, _ in self.systems[: None if "size" in formula.names else 1]:
                moment = system.moment(epoch, time)
                felt = self._of_fields if is_of_a_field else moment.felt
                assert felt is not None
                values = system.means.felt.by_site(system.means.at(formula, moment), felt)
                values = values[: len(system.mesh) if is_of_a_field else None]
                is_local = any(
                    getattr(n, "kind", n) not in ("count", "t", "size") for n in formula.names
                )
                if not np.isfinite(values).all():
                    site, wrong, advice = np.isfinite(values).argmin(), "not finite", ""
                else:
                    self._peaks[k] = max(self._peaks[k], values.max())
                    if use.is_signed or values.min() >= -_NEGATIVE * self._peaks[k]:
                        continue
                    site, wrong, advice = (
                        values.argmin(),
                        "negative",
                        "; max(0, …) would keep it at 0 there",
                    )
                place = f", {self._place(int(site))}" * is_local
                return InputError(
                    f"{use.key} is {wrong} in the PDE {_when(time)}{place}: {use.text!r:.80}{advice}"
                )
        return self._overflow(time)

    def _overflow(self, time: float) -> InputError | None:
        for one in self.concentrations if self._of_fields else ():
            assert self._of_fields is not None
            values = np.abs(self._of_fields.by_site(one.law.felt))
            if values.max() > _BLOWN_UP:
                return self._blow_up(one, values, time)
        return None

    def _blow_up(self, field: Concentration, values: np.ndarray, time: float) -> InputError:
        site = int(np.abs(values).argmax())
        return InputError(
            f"fields.{field.law.name} blows up in the PDE {_when(time)}, {self._place(site)}, "
            f"where it has reached {values[site]:.3g}; its change needs a term that limits it"
        )

    def runaway(self, levels: Levels, rate: Levels, time: float) -> InputError:
        weights = self.weights(levels)
        of_fields = np.abs(rate.fields).max(axis=1) / np.abs(levels.fields).max(axis=1).clip(1e-300)
        of_counts = np.abs(rate.counts * weights.counts).sum(axis=1)
        if of_fields.max(initial=0) > of_counts.sum():
            worst = int(of_fields.argmax())
            return self._blow_up(self.concentrations[worst], levels.fields[worst], time)
        unknowns = self.system.unknowns
        worst = int(of_counts[: unknowns.outside].argmax())
        return InputError(
            f"the vesicles in states.{self.system.kinetics.entry_of_mode[unknowns.mode[worst]]} "
            f"change too fast for the PDE to follow at t = {time:.3g} s, "
            f"{self._place(unknowns.site[worst])}; weaken what they feel, or smooth its jumps, as with tanh"
        )

    def _place(self, site: int) -> str:
        mesh = self.system.mesh
        x, y = np.vstack([mesh.centroids, mesh.walls.ends.mean(axis=1)])[site].round(2) + 0.0
        return f"x = {x:g} µm, y = {y:g} µm"


def _when(time: float) -> str:
    return "at the steady state" if math.isinf(time) else f"at t = {time:.3g} s"
