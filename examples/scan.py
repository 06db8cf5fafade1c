"""By how much does eq. 9 miss, as internalization and binding change?"""

from vesicula import formats, report, validation

grid = {"reduced.omega_5": [0.5, 1, 2, 4, 8], "reduced.omega_1": [0.01, 0.1, 1]}
scan = validation.n4_scan(formats.load_model("baseline"), grid)
report.plot_n4_scan(scan).savefig("scan.pdf")
print(scan["miss"].to_pandas().round(3))
