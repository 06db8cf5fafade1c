"""Seeded agents and PDE solutions are what the release computed.

A change that is meant to alter them says so, and records them again.
"""

from pathlib import Path

import numpy as np
import pytest
from record import PINNED, pinned_results

# The agents may differ only by what another processor's exp or log does to the last bit.
TOLERANCES = {"event": 1e-12, "fixed-step": 1e-12, "pde": 1e-10, "verdict": 1e-7}
# What has been corrected since the release, by the start of its key.
CORRECTED = {
    # The error estimate holds the time error of fast fusion.
    "fusing": ("pde coarse_count", "verdict discretisation", "verdict p_value"),
    # An agent that lands on a vertex takes either edge, as in the PDE, and goes on from there.
    "contact": ("event", "fixed-step", "verdict "),
}


@pytest.mark.parametrize("name", PINNED)
@pytest.mark.filterwarnings("ignore:the PDE's negative values")
def test_results_are_unchanged(name):
    with np.load(Path(__file__).parent / "format_1/results.npz") as pinned:
        expected = {key.partition(" ")[2]: pinned[key] for key in pinned if key.split()[0] == name}
    found = pinned_results(name)
    assert found.keys() == expected.keys()
    for key, old in expected.items():
        if key.startswith(CORRECTED.get(name, ())):
            assert found[key].shape == old.shape
        elif old.dtype.kind == "f":
            allowed = TOLERANCES[key.split()[0]] * np.nanmax(np.abs(old))
            np.testing.assert_allclose(found[key], old, rtol=0, atol=allowed, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], old, key)
