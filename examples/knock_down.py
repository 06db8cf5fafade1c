"""How far does half the CDK8 move the pattern from the control's?"""

from vesicula import agent, formats, patterns

control = formats.load_model("control", {"run": {"replicates": 100, "seed": 1}})
kappa = patterns.sensitivities(control, formats.load_model("cdk8"))
halved = patterns.knocked_down(control, (kappa, 0.5)).with_settings({"run.seed": 2})
found = [patterns.features(agent.simulate(model)) for model in (control, halved)]
print(patterns.divergence(*found).to_dataframe())
