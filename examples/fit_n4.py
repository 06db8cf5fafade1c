"""The two exchange rates from a table of N₄(t), in the paper's model and in a scheme."""

from pathlib import Path

import vesicula
from vesicula import formats, validation

measured = formats.load_n4(Path(__file__).with_name("n4.csv"))
fit = validation.fit_n4(formats.load_model("baseline"), measured)
print(fit[["estimate", "low", "high"]].to_dataframe())

scheme = {
    "states": {"bound": {"on": "membrane"}, "inside": {"diffusion": 0.02}},
    "transitions": {
        "uptake": {"from": "bound", "to": "inside", "rate": 0.01},
        "recycle": {"from": "inside", "to": "bound", "rate": 0.001},
    },
}
print(vesicula.summary(validation.fit_n4(formats.load_model(settings=scheme), measured)))
