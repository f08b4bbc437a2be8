"""How often the spread model's 95% intervals hold the truth, on data from the exact integer simulator.

python benchmarks/spread_study.py [data sets]
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import gmrfinla as gi
from gmrfinla.ecology import Landscape, fit_spread, simulate_spread

COLUMNS, ROWS = 8, 14
YEARS, FUTURE = range(2000, 2008), range(2008, 2011)
TRUTH = {
    "growth/(Intercept)": 0.33,
    "growth/food": 0.02,
    "movement/distance": -1.85,
    "movement/forest": 0.25,
    "movement/river": -0.2,
    "pellets/(Intercept)": np.log(36),
    "pellets/log size": np.log(0.4),
}


def smooth(rng):
    field = gaussian_filter(rng.standard_normal((ROWS, COLUMNS)), 1.2).ravel()
    return (field - field.mean()) / field.std()


def simulate(rng):
    """A population that starts at one end. The last three years follow a plan, and are held back."""
    row, column = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    cells = pd.DataFrame({"cell": row * COLUMNS + column, "x": 2.0 * column, "y": 2.0 * row})
    cells = cells.assign(unit=row // 2 * 2 + column // 4, km2=rng.uniform(2, 3.7, len(cells)), occupied=row < 4)
    cells = cells.assign(food=smooth(rng), forest=smooth(rng), river=1 * (rng.random(len(cells)) < 0.25))
    landscape = Landscape(cells, unit="unit", area="km2")
    hunts = pd.MultiIndex.from_product([YEARS, cells.unit.unique()], names=["year", "unit"]).to_frame(index=False)
    hunts["rate"] = rng.uniform(0.1, 0.33, len(hunts))
    plan = pd.DataFrame([(year, unit, 12) for year in FUTURE for unit in range(6)], columns=["year", "unit", "shot"])
    run = simulate_spread(
        landscape,
        rng.poisson(3.5 * cells.km2 * np.exp(0.4 * smooth(rng)) * cells.occupied),
        [*YEARS, *FUTURE],
        growth=np.exp(TRUTH["growth/(Intercept)"] + TRUTH["growth/food"] * cells.food),
        distance=TRUTH["movement/distance"],
        preference=TRUTH["movement/forest"] * cells.forest + TRUTH["movement/river"] * cells.river,
        harvest=pd.concat([hunts, plan]),
        seed=rng,
    ).merge(cells[["cell", "km2", "occupied"]])
    past = run[run.year.isin(YEARS)]
    pellets = past[past.cell.isin(rng.choice(cells.cell, 35, replace=False))].copy()
    size = np.exp(TRUTH["pellets/log size"])
    mean = np.exp(TRUTH["pellets/(Intercept)"]) * pellets.abundance / pellets.km2
    pellets["count"] = rng.negative_binomial(size, size / (size + mean))
    blocks = past[past.occupied].groupby("year").sample(6, random_state=rng)
    blocks["searched"] = rng.uniform(1, 2, len(blocks))
    blocks["count"] = rng.poisson(blocks.searched * blocks.abundance / blocks.km2)
    surveys = [
        gi.Likelihood("count ~ 1", pellets, "nbinomial", name="pellets"),
        gi.Likelihood("count ~ 0", blocks, "poisson", name="blocks", E="searched"),
    ]
    return landscape, surveys, past.groupby(["year", "unit"], as_index=False).shot.sum(), plan, run


def scored(table, truth, kind):
    table = table.assign(truth=np.asarray(truth), kind=kind)
    table["covered"] = table.truth.between(table["0.025quant"], table["0.975quant"])
    return table.assign(error=(table["mean"] - table.truth) / table.sd).rename_axis("name").reset_index()


def study(seed):
    landscape, surveys, hunts, plan, run = simulate(np.random.default_rng(seed))
    fit = fit_spread(landscape, surveys, hunts, growth="~ food", movement="~ forest + river", occupied="occupied")
    totals, cells = run.groupby("year").abundance.sum(), fit.abundance("cell").reset_index(drop=True)
    return pd.concat(
        [
            scored(fit.summary_fixed.loc[list(TRUTH)], list(TRUTH.values()), "parameters"),
            scored(fit.abundance(), totals[YEARS], "totals"),
            scored(fit.forecast(len(FUTURE), plan), totals[FUTURE], "forecasts"),
            scored(cells, run.abundance[run.year.isin(YEARS)], "cells").query("sd > 0 or truth > 0"),
        ]
    )


def main(count):
    results = pd.concat(map(study, range(count)))
    figures = {"coverage": ("covered", "mean"), "mean error": ("error", "mean"), "sd of error": ("error", "std")}
    pooled = results[results.kind != "cells"].groupby("kind").agg(**figures)
    print(f"{count} data sets. Errors are in posterior sds.", pooled.round(2), sep="\n", end="\n\n")
    print(results[results.kind == "parameters"].groupby("name").agg(**figures).round(2), end="\n\n")
    cells = results[results.kind == "cells"].assign(squared=lambda t: (t["mean"] - t.truth) ** 2, var=lambda t: t.sd**2)
    front = cells.groupby(pd.cut(cells["mean"], [-1, 0.02, 0.1, 0.5, 2, 10, np.inf]), observed=True)
    table = front.agg(cells=("truth", "size"), fitted=("mean", "mean"), true=("truth", "mean"), **figures).iloc[:, :4]
    table["rms error / sd"] = np.sqrt(front.squared.mean() / front["var"].mean())
    print("Single cells, by their posterior mean.", table.round(3), f"CPU seconds: {time.process_time():.0f}", sep="\n")
    return pooled.coverage.min() >= 0.85


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1]) if len(sys.argv) > 1 else 20) else 1)
