"""Add a FiPy term of your own to a model's equations, and check it against a closed form.

Vesicles diffuse in an axon, and an optical trap pulls them toward its middle with the velocity
−a (x − x₀). No scheme can say that. They settle in a Gaussian with the variance D / a.
"""

import fipy
import numpy as np

from vesicula import continuum
from vesicula.model import Model, Scheme, State

DIFFUSION, PULL, MIDDLE = 0.5, 0.25, 10.0  # D in µm²/s, a in 1/s, and x₀ in µm

model = Model(scheme=Scheme({"free": State(diffusion=DIFFUSION)}))
model = model.with_settings({"cell": {"shape": "axon", "length": 2 * MIDDLE}, "mesh.size": 0.05})
equations = continuum.fipy_equations(model)
mesh, n = equations.mesh, equations.variables["free"]

velocity = -PULL * (mesh.faceCenters[0] - MIDDLE) * [[1], [0]]
equations.terms["free"]["trap"] = -fipy.CentralDifferenceConvectionTerm(velocity, var=n)
for _ in range(8):
    equations.step(20.0)

x, vesicles = mesh.cellCenters[0].value, n.value * mesh.cellVolumes
variance = np.average((x - MIDDLE) ** 2, weights=vesicles)
print(f"{equations.totals()['free']:.0f} vesicles, with a variance of {variance:.2f} µm²")
print(f"The closed form has {DIFFUSION / PULL:.2f} µm²")
assert abs(variance * PULL / DIFFUSION - 1) < 0.002
