"""The simulation study of Medvedeva's thesis on brown bears (its Table 1).

Four areas of 100 km² have a density of 1 or 4 and a capture rate of 2 or 4, and each of the eight parameters has a
Gamma(1, 1) prior. It passes if each posterior mean has a relative bias under 3%, and each 95% interval covers the
truth in 92% to 98% of the data sets.

    python benchmarks/bears_study.py [data sets]
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd

import gmrfinla as gi
from gmrfinla.ecology.captures import simulate_captures

DENSITY, RATE, AREA = [1, 1, 4, 4], [2, 4, 2, 4], 100
FORMULAS = {"density": "animals ~ 0 + factor(site)", "rate": "samples ~ 0 + factor(site)"}


def estimates(seed):
    """(parameters, 4): the posterior mean and the 2.5%, 50% and 97.5% quantiles."""
    data = simulate_captures(DENSITY, RATE, AREA, seed=seed)
    fit = gi.inla(FORMULAS, data, "captures", E="area", control_fixed={"prior": gi.priors.loggamma(1, 1)})
    marginals = fit.marginals_fixed.values()
    return [[one.expect(np.exp), *np.exp(one.quantile([0.025, 0.5, 0.975]))] for one in marginals]


def study(count):
    mean, low, median, high = np.transpose([estimates(seed) for seed in range(count)], (2, 0, 1))
    truth = np.array(DENSITY + RATE)
    columns = {
        "truth": truth,
        "mean": mean.mean(axis=0),
        "rmse": np.sqrt(np.mean((mean - truth) ** 2, axis=0)),
        "relative bias": mean.mean(axis=0) / truth - 1,
        "of the median": median.mean(axis=0) / truth - 1,
        "coverage": np.mean((low <= truth) & (truth <= high), axis=0),
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_product([FORMULAS, range(1, 5)], names=["parameter", "area"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=500, help="the number of data sets")
    count, start = parser.parse_args().count, time.process_time()
    table = study(count)
    passed = (table["relative bias"].abs() < 0.03).all() and table["coverage"].between(0.92, 0.98).all()
    print(table.round(4).to_string())
    print(f"{count} data sets in {time.process_time() - start:.0f} s of CPU: {'passed' if passed else 'FAILED'}")
    sys.exit(not passed)
