"""The two exchange rates from a table of N₄(t)."""

from pathlib import Path

from vesicula import formats, validation

measured = formats.load_n4(Path(__file__).with_name("n4.csv"))
fit = validation.fit_n4(formats.load_model("baseline"), measured)
print(fit[["estimate", "low", "high"]].to_dataframe())
