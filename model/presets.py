"""Named settings that stand in for a settings file."""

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

# Fusion that shows also where motors stall, for the N₄ study of a model that has none.
EXAMPLE_FUSION: Settings = {
    "fusion": {"affinity": 0.3, "radius": 0.5, "max_size": 5.0},
    "vesicles": {"size_mu": 2.66, "size_sigma": 0.9},
}
# In the control cell it puts the mean field far off, which the studies of the closures need.
FAST_FUSION: Settings = (CONTROL | EXAMPLE_FUSION) | {
    "reduced": CONTROL["reduced"] | {"reading": "backward"},
    "fusion": EXAMPLE_FUSION["fusion"] | {"closure": "pair"},
}

# What the paper leaves out, for each reading of Ω, from validation/paper/calibration.py.
READING = "backward"
CALIBRATED: dict[str, Settings] = {
    "forward": {
        "fusion": {"affinity": 0.001, "radius": 0.5, "max_size": 50.0},
        "vesicles": {"size_mu": 2.88, "size_sigma": 0.95},
    },
    "backward": {
        "fusion": {"affinity": 0.001, "radius": 0.25, "max_size": 50.0},
        "vesicles": {"size_mu": 2.79, "size_sigma": 0.92},
    },
    "relative": {
        "fusion": {"affinity": 1.0, "radius": 1.0, "max_size": 100.0},
        "vesicles": {"size_mu": 2.82, "size_sigma": 0.9},
    },
}

WHAT_IS_DETERMINED = (
    "These are central values of many that tie, and no measurements. The control row determines "
    "the initial μ (2.75 to 2.88) and σ (0.89 to 0.96), and favours some fusion over none. It "
    "leaves open the affinity, the radius and max_size, which make up for each other, and whether "
    "Ω is read as “backward” or “relative”. “forward” leaves too few vesicles inside."
)
PAPER_FUSION: Settings = CALIBRATED[READING] | {
    "fusion": CALIBRATED[READING]["fusion"] | {"closure": "pair"}
}

PRESETS: dict[str, Settings] = {"baseline": {}} | {
    name: paper | SLIDING | PAPER_FUSION | {"reduced": paper["reduced"] | {"reading": READING}}
    for name, paper in (("control", CONTROL), ("cdk8", CDK8))
}
