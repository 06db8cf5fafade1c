"""What goes wrong only while vesicles interact, with the key, the time and the place."""

import math
from collections.abc import Sequence

import numpy as np

from ...base.errors import InputError
from ...model.formulas.expression import Expression
from ...model.formulas.uses import Use, formulas_in
from ..solvers.feedback import Levels
from ..system import System
from .senses import Sensed

_NEGATIVE = 2e-3  # of a formula's typical magnitude: any less below 0 is the steps' own error
_BLOWN_UP = 1e30


class Faults:
    """The checks of one solve. Each of the `systems` is of other sizes."""

    def __init__(self, systems: Sequence[System]) -> None:
        self._systems, self._mesh, kinetics = systems, systems[0].mesh, systems[0].kinetics
        uses = formulas_in(kinetics.scheme, kinetics.definitions)
        meanings = ((use, kinetics.definitions.meaning(use.key, use.text)) for use in uses)
        self._checked = {use: formula for use, formula in meanings if formula.felt}
        self._peaks = {
            use: 0.0 if use.is_signed else kinetics.typical_peak(formula)
            for use, formula in self._checked.items()
        }
        self._fields = kinetics.interactions.fields

    def at(self, epoch: int, time: float, of_fields: Sensed | None) -> InputError | None:
        """Check what the systems feel, and what the fields do."""
        for use, formula in self._checked.items():
            for system in self._systems[: None if "size" in formula.names else 1]:
                moment, is_of_a_field = system.moment(epoch, time), use.key.startswith("fields.")
                felt = of_fields if is_of_a_field else moment.felt
                assert felt is not None
                values = system.means.felt.by_site(system.means.at(formula, moment), felt)
                own = values[: len(self._mesh)] if is_of_a_field else values
                if fault := self._of_values(use, formula, own, time):
                    return fault
        for field in self._fields:
            assert of_fields is not None
            if np.abs(values := of_fields.by_site(field.felt)).max() > _BLOWN_UP:
                return self._blow_up(field.name, values, time)
        return None

    def _of_values(
        self, use: Use, formula: Expression, values: np.ndarray, time: float
    ) -> InputError | None:
        if not np.isfinite(values).all():
            site, wrong, advice = np.isfinite(values).argmin(), "not finite", ""
        else:
            self._peaks[use] = max(self._peaks[use], values.max())
            if use.is_signed or values.min() >= -_NEGATIVE * self._peaks[use]:
                return None
            site, wrong = values.argmin(), "negative"
            advice = "; max(0, …) would keep it at 0 there"
        kinds = {getattr(name, "kind", name) for name in formula.names}
        where = _when(time) + f", {self._place(int(site))}" * bool(kinds - {"count", "t", "size"})
        return InputError(f"{use.key} is {wrong} in the PDE {where}: {use.text!r:.80}{advice}")

    def runaway(self, levels: Levels, rate: Levels, time: float) -> InputError:
        """Say which field or state changes too fast to follow. `rate` is its change a second."""
        unknowns, kinetics = self._systems[0].unknowns, self._systems[0].kinetics
        of_fields = np.abs(rate.fields).max(axis=1) / np.abs(levels.fields).max(axis=1).clip(1e-300)
        of_counts = np.abs(rate.counts[: unknowns.outside]).sum(axis=1)
        if (
            of_fields.max(initial=0) * np.abs(levels.counts).sum() >= of_counts.sum()
            and self._fields
        ):
            worst = int(of_fields.argmax())
            return self._blow_up(self._fields[worst].name, levels.fields[worst], time)
        worst = int(of_counts.argmax())
        return InputError(
            f"the vesicles in states.{kinetics.entry_of_mode[unknowns.mode[worst]]} change too "
            f"fast for the PDE to follow {_when(time)}, {self._place(unknowns.site[worst])}; "
            "weaken what they feel, or smooth its jumps, as with tanh"
        )

    def _blow_up(self, name: str, values: np.ndarray, time: float) -> InputError:
        site = int(np.abs(values).argmax())
        return InputError(
            f"fields.{name} blows up in the PDE {_when(time)}, {self._place(site)}, where it has "
            f"reached {values[site]:.3g} and changes too fast to follow; limit or smooth its change"
        )

    def _place(self, site: int) -> str:
        places = np.vstack([self._mesh.centroids, self._mesh.walls.ends.mean(axis=1)])
        x, y = places[site].round(2) + 0.0
        return f"x = {x:g} µm, y = {y:g} µm"


def _when(time: float) -> str:
    return "at the steady state" if math.isinf(time) else f"at about t = {time:.3g} s"
