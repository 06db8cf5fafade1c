"""Size classes, and what fusion and fission move between them (the fixed-pivot method)."""

import copy
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ...model import Model
from ...model.fusion import fission_rate, readiness
from ...model.interactions import Meeting
from ...model.kinetics import kinetics_of, longest_run, vesicles_ever
from ...model.settings import Fusion
from ...model.sizes import LOG_OF_CLASS_0, share_between

_SPACING = 4 * math.log(2) / 3  # in ln size, at mesh.size 1: three classes an octave by default
_WIDEST = math.log(2)
_TAIL = 4.5  # standard deviations of the initial sizes that are kept
_BEYOND_CUT_OFF = 200.0  # g(max_size + this) is below 1e-4


class SizeClasses:
    """Sizes in equal steps of their logarithm, and with fission a class of size 0.

    A vesicle between two classes is shared between them so that its number and mass are kept.
    """

    def __init__(
        self, model: Model, coarsening: float = 1.0, covering: np.ndarray | None = None
    ) -> None:
        """`covering` are sizes that the classes must reach, beside what the model needs."""
        self._fusion, vesicles = model.fusion, model.vesicles
        spacing = coarsening * min(_SPACING * model.mesh.size, _WIDEST / 2)
        ends = _log_range(model)
        if covering is not None:
            # Rare tiny fragments go into the class of size 0 instead.
            least = ends[0] if self._fusion.fission > 0 else math.log(covering[covering > 0].min())
            ends = min(ends[0], least), max(ends[1], math.log(covering.max()) - 1e-3)
        low, high = (math.ceil(abs(end - vesicles.size_mu) / spacing) for end in ends)
        steps = np.arange(-low, high + 1)
        self.initial = _discrete_normal(steps, vesicles.size_sigma / spacing)
        # A shift of about 1e-6 makes the mean size exact.
        self.sizes = np.exp(spacing * steps)
        self.sizes *= vesicles.mean_size / (self.initial @ self.sizes)
        self._log = np.log(self.sizes)
        if model.fusion.fission > 0:
            self.sizes, self.initial = np.append(0.0, self.sizes), np.append(0.0, self.initial)
            self._log = np.append(self._log[0] + LOG_OF_CLASS_0, self._log)
        self.readiness = self._ready(self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def with_fusion(self, fusion: Fusion) -> "SizeClasses":
        """Return the same classes for another affinity or rate of fission."""
        changed = copy.copy(self)
        changed._fusion = fusion
        return changed

    def log_moments(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean μ and deviation σ of ln size (eq. 10), from counts by class."""
        total = counts.sum(axis=-1, keepdims=True)
        share = np.where(total > 1e-200, counts / total.clip(1e-200), self.initial)  # or if empty
        mu = share @ self._log
        variance = (share * (self._log - mu[..., None]) ** 2).sum(axis=-1)
        return mu, np.sqrt(variance.clip(0))

    def fusion_table(self) -> np.ndarray:
        """`table[b, k, a]`: what class a + k gains here when class a meets class b elsewhere.

        Class a always loses one. The product stays here only if a is the larger of the two.
        """
        a, b = np.tril_indices(len(self))
        product = self.sizes[a] + self.sizes[b]
        lower, upper_share = share_between(self.sizes, product)
        # Past the last class only the mass can be kept.
        stays = np.where(a == b, 0.5, 1.0) * np.maximum(product / self.sizes[-1], 1)
        table = np.zeros((len(self), int((lower - a).max()) + 2, len(self)))
        np.add.at(table, (b, (lower - a).clip(0), a), stays * (1 - upper_share))
        np.add.at(table, (b, lower + 1 - a, a), stays * upper_share)
        table[:, 0] -= 1
        return table * self.readiness

    def fission_table(
        self, escapes: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> np.ndarray:
        """`table[a, j]`: the rate at which a vesicle of class a adds to class j.

        `escapes` gives the share of the splits that count, from g(s₁) · g(s₂) of the fragments.
        """
        table = np.zeros((len(self), len(self)))
        for a, size in enumerate(self.sizes[1:], 1):
            # Two fragments, each uniform below the parent's size. Between these cuts, the share of
            # either in a class is linear, so the midpoints keep number and mass exactly.
            cuts = np.unique([*self.sizes[: a + 1], *(size - self.sizes[: a + 1])])
            fragment, splits = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / size
            if escapes:
                splits *= escapes(self._ready(fragment) * self._ready(size - fragment))
            lower, upper_share = share_between(self.sizes, fragment)
            np.add.at(table[a], lower, 2 * splits * (1 - upper_share))
            np.add.at(table[a], lower + 1, 2 * splits * upper_share)
            table[a, a] -= splits.sum()
            table[a] *= fission_rate(size, self._fusion.fission)
        return table

    def _ready(self, sizes: np.ndarray) -> np.ndarray:
        if self._fusion.kernel is not None:
            return np.ones(len(sizes))
        return np.array([readiness(size, self._fusion.max_size) for size in sizes])


def merging_reactions(model: Model) -> list[Meeting]:
    """Return the reactions that add sizes, if fusion, fission or a formula makes sizes matter."""
    kinetics = kinetics_of(model)
    sizes_matter = model.fusion.active or "size" in kinetics.variables
    return [one for one in kinetics.interactions.reactions if one.adds_sizes and sizes_matter]


def has_size_classes(model: Model) -> bool:
    """Tell whether sizes change, and so are solved for in `SizeClasses`."""
    return model.fusion.active or bool(merging_reactions(model))


def steady_sizes(model: Model) -> Model:
    """Return the model whose size classes a steady state has: that of a long run."""
    return model.with_settings({"run.times": min(1e4, longest_run(model))})


def _log_range(model: Model) -> tuple[float, float]:
    vesicles, fusion = model.vesicles, model.fusion
    mu, sigma = vesicles.size_mu, vesicles.size_sigma
    low, high = mu - _TAIL * sigma, mu + sigma**2 + _TAIL * sigma
    if fusion.fuses or merging_reactions(model):
        # The mean field knows no limit of one cell's mass, so leave room beyond it.
        everything = 10 * max(vesicles_ever(model), 1) * vesicles.mean_size
        if fusion.kernel is None and not merging_reactions(model):
            everything = min(2 * (fusion.max_size + _BEYOND_CUT_OFF), everything)
        high = max(high, math.log(everything))
    if fusion.fission > 0:
        smallest_to_split = 1 / (fusion.fission * max(model.run.times[-1], 1e-9))
        low = min(low, min(mu, math.log(smallest_to_split)) - 3)
    return low, max(high, mu + 1e-9)


def _discrete_normal(steps: np.ndarray, deviation: float) -> np.ndarray:
    """Bell-shaped shares on whole numbers, with exactly this standard deviation."""

    def shares(width: float) -> np.ndarray:
        bell = np.exp(-0.5 * (steps / width) ** 2)
        return bell / bell.sum()

    if deviation < 1e-6:
        return (steps == 0).astype(float)
    return shares(brentq(lambda w: shares(w) @ steps**2 - deviation**2, 0.05, 2 * deviation + 1))
