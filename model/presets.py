"""Named settings that stand in for a settings file."""

import math

from .keys import Settings

# The paper's two cells and their reduced rates.
CONTROL: Settings = {
    "cell": {"shape": "round"},
    "reduced": {"omega_1": 0.925, "omega_2": 1.1, "omega_f": 1.0, "omega_5": 0.85},
}
CDK8: Settings = {
    "cell": {"shape": "branched"},
    "reduced": {"omega_1": 1.3, "omega_2": 1.2, "omega_f": 1.2, "omega_5": 0.55},
}
# Against the hard wall of eq. 4, eq. 1 keeps the part of the velocity along the wall.
SLIDING: Settings = {"motion": {"at_wall": "slide"}}

# What the paper leaves out, for each reading of Ω, from validation/calibrate.py.
READING = "backward"
CALIBRATED: dict[str, Settings] = {
    "forward": {
        "fusion": {"affinity": 3.0, "radius": math.inf, "max_size": 5.0},
        "vesicles": {"size_mu": 2.67, "size_sigma": 0.88},
    },
    "backward": {
        "fusion": {"affinity": 0.3, "radius": 0.5, "max_size": 5.0},
        "vesicles": {"size_mu": 2.66, "size_sigma": 0.9},
    },
    "relative": {
        "fusion": {"affinity": 10.0, "radius": 10.0, "max_size": 5.0},
        "vesicles": {"size_mu": 2.67, "size_sigma": 0.9},
    },
}

WHAT_IS_DETERMINED = ""
PAPER_FUSION: Settings = CALIBRATED[READING] | {
    "fusion": CALIBRATED[READING]["fusion"] | {"closure": "pair"}
}

PRESETS: dict[str, Settings] = {"baseline": {}} | {
    name: paper | SLIDING | PAPER_FUSION | {"reduced": paper["reduced"] | {"reading": READING}}
    for name, paper in (("control", CONTROL), ("cdk8", CDK8))
}
