"""decay.toml in ReaDDy, which writes trajectory.h5. Lengths are in µm and times in s.

ReaDDy works in three dimensions, and its walls are potentials. So the annulus is a slab that is
periodic in z, between two stiff cylinders.
"""

import numpy as np
import readdy

COUNT, STEP = 50_000, 0.005
STIFFNESS = 150.0  # in kT/µm²: such a wall gives way by about 0.1 µm
GIVE = np.sqrt(np.pi / (2 * STIFFNESS))

system = readdy.ReactionDiffusionSystem(
    [36, 36, 4], periodic_boundary_conditions=[True, True, True], unit_system=None
)
for name, diffusion in (("fast", 1.0), ("slow", 0.1)):
    system.add_species(name, diffusion)
    for radius, keeps_in in ((15 - GIVE, True), (5 + GIVE, False)):
        system.potentials.add_cylinder(name, STIFFNESS, [0, 0, 0], [0, 0, 1], radius, keeps_in)
system.reactions.add("slow_down: fast -> slow", rate=0.1)
system.reactions.add("decay: slow ->", rate=0.05)

rng = np.random.default_rng(1)
radius, angle = np.sqrt(rng.uniform(5**2, 8**2, COUNT)), rng.uniform(0, 2 * np.pi, COUNT)
start = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.zeros(COUNT)])

simulation = system.simulation("SingleCPU")
simulation.output_file, simulation.show_progress = "trajectory.h5", False
simulation.reaction_handler = "UncontrolledApproximation"
simulation.add_particles("fast", start)
simulation.record_trajectory(stride=round(5 / STEP))
simulation.run(round(20 / STEP), STEP, show_summary=False)
