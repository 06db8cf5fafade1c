"""The main job: do the agents and the PDE agree?"""

from vesicula import agent, continuum, coupling, formats, report

model = formats.load_model("baseline", {"rates.free_to_plus": 0.08, "run.seed": 1})
comparison = coupling.compare(agent.simulate(model), continuum.solve(model))
report.plot_maps(comparison).savefig("maps.pdf")
print(report.summary(comparison))
