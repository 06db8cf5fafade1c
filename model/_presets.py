"""Named settings that stand in for a settings file."""

from ._model import Settings

# The paper's two cells and their reduced rates.
CONTROL: Settings = {
    "cell": {"shape": "round"},
    "reduced": {"omega_1": 0.925, "omega_2": 1.1, "omega_f": 1.0, "omega_5": 0.85},
}
CDK8: Settings = {
    "cell": {"shape": "branched"},
    "reduced": {"omega_1": 1.3, "omega_2": 1.2, "omega_f": 1.2, "omega_5": 0.55},
}

PRESETS: dict[str, Settings] = {"baseline": {}}
