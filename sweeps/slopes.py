"""Fit log NMSE against log τ_d for each method: `python sweeps/slopes.py sweeps/FOLDER`."""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy import stats

with (Path(sys.argv[1]) / "results.csv").open() as file:
    rows = list(csv.DictReader(file))
for method in dict.fromkeys(row["method"] for row in rows):
    points = [(float(row["tau_d"]), float(row["nmse"])) for row in rows if row["method"] == method]
    fit = stats.linregress(*np.log(points).T)
    print(f"{method}: slope {fit.slope:+.2f}, standard error of the fit {fit.stderr:.2f}")
