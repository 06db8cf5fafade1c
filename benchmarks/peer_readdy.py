"""Vesicles that attract each other in an annulus, in ReaDDy. This runs in ReaDDy's own Python.

It takes a JSON file of settings and an array of starts by cell, vesicle and axis. It saves the CPU
seconds of ReaDDy's runs, and the places by cell, time, vesicle and axis, beside the settings.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import readdy

# ReaDDy has no Gaussian, and one written in Python would be called for each pair. These two of its
# own wells, each a depth and a range, add up to exp(−r²/2) within 0.03, and in area within 1.4%.
WELLS = ((0.4479, 1.8569), (0.5240, 3.1566))
THICKNESS = 0.001  # µm: ReaDDy has three dimensions, and a thin periodic slab leaves two


def system_for(case: dict) -> "readdy.ReactionDiffusionSystem":
    side, (inner, outer) = 2 * case["radii"][1] + 4, case["radii"]
    system = readdy.ReactionDiffusionSystem(
        [side, side, THICKNESS], periodic_boundary_conditions=[True] * 3, unit_system=None
    )
    system.add_species("vesicle", case["diffusion"])
    # Walls of this stiffness mirror a vesicle in one step, and so set no limit on the step.
    stiffness = 2 / (case["diffusion"] * case["step"])
    for radius, keeps_in in ((outer, True), (inner, False)):
        system.potentials.add_cylinder("vesicle", stiffness, [0, 0, 0], [0, 0, 1], radius, keeps_in)
    for depth, reach in WELLS:
        system.potentials.add_weak_interaction_piecewise_harmonic(
            "vesicle", "vesicle", 1.0, 0.0, depth * case["depth"], reach * case["width"]
        )
    return system


def one_cell(case: dict, start: np.ndarray) -> tuple[float, list]:
    simulation, places = system_for(case).simulation("SingleCPU"), []
    simulation.show_progress = False
    simulation.add_particles("vesicle", np.column_stack([start, np.zeros(len(start))]))
    stride = round(case["interval"] / case["step"])
    simulation.observe.particle_positions(stride, callback=places.append, save=None)
    began = time.process_time()
    simulation.run(round(case["end"] / case["step"]), case["step"], show_summary=False)
    return time.process_time() - began, [[(p[0], p[1]) for p in one] for one in places[1:]]


def mirrored(places: np.ndarray, inner: float, outer: float) -> np.ndarray:
    """Where the walls are about to put those that the last step took beyond them."""
    radius = np.linalg.norm(places, axis=-1, keepdims=True)
    return places * (2 * radius.clip(inner, outer) / radius - 1)


if __name__ == "__main__":
    settings, starts = map(Path, sys.argv[1:])
    given = json.loads(settings.read_text())
    seconds, found = zip(*(one_cell(given, start) for start in np.load(starts)), strict=True)
    kept = mirrored(np.array(found), *given["radii"])
    np.savez(settings.with_suffix(".npz"), seconds=sum(seconds), places=kept)
