"""Agents for five minutes, the PDE for five, and agents again; against an unbroken PDE."""

from vesicula import agent, continuum, coupling, formats

model = formats.load_model("baseline", {"run": {"times": [900], "seed": 1}})
early = agent.simulate(model.with_settings({"run.times": [300]}))
middle = continuum.solve(
    model.with_settings({"run.times": [600]}), start=coupling.to_continuum(early)
)
late = agent.simulate(model, start=coupling.to_agents(middle))
print("Verdict:", coupling.compare(late, continuum.solve(model)).attrs["verdict"])
