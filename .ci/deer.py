"""Fit the `deer` case and judge it against its MCMC reference. Usage: python .ci/deer.py CASES_FOLDER"""

import runpy
import sys
import time
from pathlib import Path

import pandas as pd

import gmrfinla as gi


def fit(here):
    cells, visits, culls = (pd.read_csv(here / f"{name}.csv") for name in ("cells", "visits", "culls"))
    totals = gi.ecology.RegionalTotals(culls, count="culled", region="region", fraction="fraction")
    field = "f(cell, model='besag', graph=graph, scale_model=True, hyper={'prec': gi.priors.pc_prec(1, 0.01)})"
    return gi.inla(
        {"lambda": f"count ~ forest + {field}", "p": "~ wind"},
        data=cells.merge(visits, on="cell", how="left"),
        family=gi.ecology.NMixtureNB(totals=totals),
        site="cell",
        control_fixed={"prec": 1 / 5**2, "prec_intercept": 1 / 5**2},
        control_family={"hyper": {"size": gi.priors.normal(mean=1.5, prec=1)}},
        env={"graph": gi.Graph.from_edges(pd.read_csv(here / "neighbours.csv"))},
    )


def main(cases):
    start = time.perf_counter()
    holds = runpy.run_path(str(cases / "check.py"))["judge"](cases / "deer", fit(cases / "deer"))
    print(f"{'':15} {time.perf_counter() - start:.1f} s")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
