"""N₄ from the master equation, which closes for one vesicle unless recycling needs `contact`."""

from dataclasses import replace

import numpy as np

from ...base.rounding import to_digits
from ...model import Model
from ...model.scheme.short_form import MEMBRANE, generator, mode_shares
from ...model.settings import Rates


def closes(rates: Rates) -> bool:
    """Tell whether the rates are the same everywhere, so that the master equation gives N₄."""
    return rates.recycling != "contact"


def relaxation_times(rates: Rates) -> np.ndarray:
    """Return the time constants in s of the master equation's decay, slowest first."""
    decay = -np.linalg.eigvals(generator(rates)).real
    return np.sort(1 / decay[decay > 1e-12 * max(decay.max(), 1e-300)])[::-1]


def membrane_share(rates: Rates, times: np.ndarray) -> np.ndarray:
    """The chance of being on the membrane, a time after having been there."""
    return mode_shares(rates, times)[:, MEMBRANE]


def steady_share(rates: Rates) -> float:
    """Return the share of the vesicles that are on the membrane in the steady state."""
    return float(membrane_share(rates, np.array([40 * relaxation_times(rates).max(initial=0)]))[0])


def settling_time(model: Model) -> float:
    """Eight times what N₄ takes to relax, under whichever rule is slowest."""
    rates = model.effective_rates
    free = replace(rates, recycling="free")
    if rates.membrane_to_free == 0:
        return max(model.run.times[-1], 1.0)
    return to_digits(8 * max(1 / rates.membrane_to_free, relaxation_times(free)[0]), 2)
