"""The PDE's side of the study, which also chooses the times and the lags for both."""

import math

import numpy as np

from ...model import Model
from ...model.kinetics import kinetics_of, longest_run
from ._relaxation import closer_frames, relaxation_time, rough_curve, settling_time, solve_relaxing
from ._steady import Rates, SteadyN4, spread_lags
from .two_state import best_two_state

OF_THE_CURVE = ("relaxation", "two_state_leaving", "two_state_returning", "two_state_miss")
_RESTLESS = 1e4  # s: an unstable mean field may never come to rest, and is followed no longer
_FRAMES = np.cumsum([0, *np.repeat([1, 3, 12], 8)]) / 128  # of the settling time


class ByPde(SteadyN4):
    """All `figures` at the `times` and `lags`, in s. N₄ takes `settling` s to forget its start."""

    frames: np.ndarray  # s after the last change of the rates: the times that weigh in a fit
    _after: np.ndarray  # the same, with more between them
    lags: np.ndarray

    def __init__(
        self,
        model: Model,
        rates: Rates,
        progress: bool,
        frames: np.ndarray | None = None,
        like: "ByPde | None" = None,
    ) -> None:
        """The curve is to have the `frames`, or else all times and lags are `like` another's."""
        super().__init__(model)
        self.rates, kinetics, field = rates, kinetics_of(self.model), self.field
        limit, last_change = self.figures["steady_n4"], kinetics.epoch_starts[-1]
        lags: np.ndarray | float
        if like:
            self.frames, self._after, lags = like.frames, like._after, like.lags
        elif frames is None:
            longest = _RESTLESS if "unstable" in self.notes else math.inf
            times, rough = rough_curve(self.model, min(8 * longest_run(model), longest))
            self.frames = settling_time(self.model, times, rough) * _FRAMES
            self._after = closer_frames(self.frames, times, rough - rough[-1])
            lags = 4 * float(self.frames[-1])
        else:
            times, rough = rough_curve(self.model, 2 * frames[-1])
            self.frames, self._after = frames, closer_frames(frames, times, rough - limit[0])
            lags = spread_lags(frames[-1] / 48, frames[-1] / 2)
        self.settling, self.lags = float(self.frames[-1]), self.respond(rates, lags, progress)
        self.times = np.unique([*np.linspace(0, last_change, 13), *(last_change + self._after)])
        self.total = float(field["count"].sum()) if kinetics.sources else model.vesicles.count
        running = self.model.with_settings({"run.times": self.times})
        (n4, errors), relaxation, unstable = solve_relaxing(
            running, limit, self.has_places, progress
        )
        self.notes |= {"unstable": unstable} if unstable else {}
        self.figures["n4"] = n4, errors
        curve, best = self._two_state(n4)
        self.two_state_n4 = np.append(np.full(len(n4) - len(curve), math.nan), curve)
        # The fit's errors are what the curve's can do to it, one frame at a time.
        moved = [self._two_state(n4 + shift)[1] for shift in np.diag(errors)]
        errors = np.abs(np.subtract(moved, best)).sum(axis=0) + 1e-6 * np.abs(best)
        pairs = [relaxation, *zip(best, errors, strict=True)]
        self.figures |= dict(zip(OF_THE_CURVE, pairs, strict=True))

    def _two_state(self, n4: np.ndarray) -> tuple[np.ndarray, list[float]]:
        after = self._after
        return best_two_state(after, n4[-len(after) :], self.total, np.isin(after, self.frames))

    def of_a_curve(self, n4: np.ndarray, limit: float) -> np.ndarray:
        """Return the figures `OF_THE_CURVE` for any N₄ at the same times."""
        excess = n4[-len(self._after) :] - limit
        return np.array([relaxation_time(self._after, excess), *self._two_state(n4)[1]])
