"""What several tests of N₄ share."""

import xarray as xr

from vesicula.validation.n4._steady import SteadyN4, rates_of


def n4_sensitivity(model, progress):
    """The PDE's sensitivities, without the rest of the study."""
    steady, rates = SteadyN4(model), rates_of(model)
    steady.respond(rates, 100.0, progress)
    values, errors = (("rate", own) for own in steady.figures["sensitivity"])
    return xr.Dataset({"sensitivity": values, "sensitivity_error": errors}, {"rate": [*rates]})
