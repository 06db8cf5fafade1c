"""The membrane-bound count at 15 min, over a grid of two settings."""

from vesicula import formats, sweeps

model = formats.load_model("baseline", {"run": {"replicates": 100, "seed": 1}})
result = sweeps.sweep(model, {"reduced.omega_5": [1, 2, 4], "fusion.affinity": [0, 1]})
n4 = result["count"].sel(state="membrane", time=900, cell="round")
print(n4.mean("replicate").to_pandas(), "standard errors:", sep="\n")
print((n4.std("replicate", ddof=1) / model.run.replicates**0.5).to_pandas().round(2))
