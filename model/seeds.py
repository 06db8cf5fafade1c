"""The seed of a run."""

import secrets

from . import Model


def seeded(model: Model) -> Model:
    """Return the model with a seed: its own, or a new one."""
    if model.run.seed is not None:
        return model
    return model.with_settings({"run.seed": secrets.randbits(31)})
