"""The full spread case against its true values: python .ci/spread.py <cases folder>.

The priors are the defaults, which docs/spread.md lists, with the paper's ceiling of 1.5 on growth.
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gmrfinla as gi
from gmrfinla.ecology import Landscape, fit_spread

folder = Path(sys.argv[1]) / "spread"
cells, hunts, pellets, blocks = (
    pd.read_csv(folder / f"{name}.csv") for name in ("cells", "hunts", "pellets", "blocks")
)
truth = json.loads((folder / "truth.json").read_text())

started = time.perf_counter()
fit = fit_spread(
    Landscape(cells, unit="unit", area="habitat_km2"),
    [
        gi.Likelihood("count ~ 1", pellets, "nbinomial", name="pellets"),
        gi.Likelihood("count ~ 0", blocks, "poisson", name="blocks", E="searched_km2"),
    ],
    hunts,
    growth="~ blf + edge",
    ceiling=1.5,
    movement="~ forest + river",
    occupied="occupied_2000",
)
totals = fit.abundance()
seconds, gigabytes = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

names = [f"growth/{name}" for name in ("(Intercept)", "blf", "edge")]
names += [f"movement/{name}" for name in ("distance", "forest", "river")]
table = fit.summary_fixed.loc[names, ["mean", "sd"]]
for name, row in {"gamma": "pellets/(Intercept)", "theta": "pellets/log size"}.items():
    marginal = fit.marginals_fixed[row]
    mean = marginal.expect(np.exp)
    table.loc[name] = mean, np.sqrt(marginal.expect(lambda value: np.exp(2 * value)) - mean**2)
table = pd.concat([table, totals[["mean", "sd"]]])
table["truth"] = [*truth["alpha"], *truth["beta"], truth["gamma"], truth["theta"], *truth["totals"]]
table["error in sds"] = (table["mean"] - table.truth) / table.sd
print(table.round(3), fit.summary_hyperpar, fit.summary_dispersal, fit.freeman_tukey(), sep="\n\n", end="\n\n")

figures = {
    "worst error in sds": (np.abs(table["error in sds"].to_numpy()).max(), 3),
    "widest interval of a total, as a factor": ((totals["0.975quant"] / totals["0.025quant"]).max(), 2),
    "seconds": (seconds, 600),
    "gigabytes": (gigabytes, 4),
    "warnings": (len(fit.warnings), 1),
}
for name, (figure, limit) in figures.items():
    print(f"{name}: {figure:.2f} ({'under' if figure < limit else 'NOT under'} {limit})")
print(f"CPU seconds: {time.process_time():.0f}")
sys.exit(0 if all(figure < limit for figure, limit in figures.values()) else 1)
