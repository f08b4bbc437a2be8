"""Hurley et al.'s simulation study: how cell abundances and species correlations fare as visits are taken away.

Each data set has a square grid, 3 species on a multivariate intrinsic CAR, 5 regions with a known cull of 20%, and
3 visits to each cell. Exit status 1 unless 95% intervals cover 90% to 99% of the cells at every level, narrow as
visits are added, and, with all visits, the correlations are within 0.15 on average.
"""

import argparse
import itertools
import sys
import time

import numpy as np
import pandas as pd
from scipy.special import expit

import gmrfinla as gi

SPECIES = ["first", "second", "third"]
CORRELATIONS = np.array([[1, 0.6, -0.4], [0.6, 1, -0.1], [-0.4, -0.1, 1]])
SDS = np.array([0.45, 0.8, 0.7])  # of a cell's field given its neighbours', times the root of their number
MEANS, SIZE, FRACTION, VISITS = (40, 15, 25), 10.0, 0.2, 3
COVERS = ["wood", "pasture", "bog", "town"]


def simulate(side, rng):
    cells = pd.DataFrame(np.indices((side, side)).reshape(2, -1).T, columns=["x", "y"]).assign(cell=range(side**2))
    cells["region"] = 5 * cells["cell"] // side**2
    cells[COVERS] = rng.dirichlet(np.full(len(COVERS), 2.0), len(cells))
    graph = gi.Graph.from_grid(cells[["x", "y"]], id=cells["cell"])
    fields = gi.ecology.simulate_car(graph, CORRELATIONS * np.outer(SDS, SDS), seed=rng).to_numpy()
    surveys = {}
    for name, field, mean in zip(SPECIES, fields.T, MEANS, strict=True):
        effects = (cells[COVERS].to_numpy() - 1 / len(COVERS)) @ rng.laplace(0, 0.7, len(COVERS))
        p = expit(rng.normal(-0.5, 0.3) - cells["wood"].to_numpy())
        survey = gi.ecology.simulate_nmixture(mean * np.exp(effects + field), p, VISITS, size=SIZE, seed=rng)
        truth = survey.drop_duplicates("site")["animals"]
        culls = gi.ecology.simulate_totals(truth, cells["region"], FRACTION, seed=rng)
        surveys[name] = survey.join(cells, on="site").assign(species=name), culls
    return surveys, graph


def thinned(survey, share, rng):
    """Keep this share of the counts. As in the paper some cells keep repeats: here, a third of the counts kept."""
    kept, cells = round(share * len(survey)), rng.permutation(survey["cell"].unique())
    repeats = survey["cell"].isin(cells[: -(-kept // (3 * VISITS))])
    ranks = pd.Series(rng.random(len(survey)) - repeats).rank()
    return survey.assign(count=survey["count"].where(ranks <= kept))


def fit(surveys, graph, share, rng):
    field = "f(cell, model='besag', graph=graph, group=species, control_group={'model': 'unstructured'}, hyper=hyper)"
    formulas = {"lambda": f"count ~ {' + '.join(COVERS)} + {field}", "p": "~ wood"}
    likelihoods = []
    for name, (survey, culls) in surveys.items():
        totals = gi.ecology.RegionalTotals(culls, count="count", region="region", fraction="fraction")
        family, size = gi.ecology.NMixtureNB(totals=totals), {"hyper": {"size": gi.priors.normal(mean=2, prec=1)}}
        data = thinned(survey, share, rng)
        likelihoods.append(gi.Likelihood(formulas, data, family, name=name, site="cell", control_family=size))
    return gi.inla(
        likelihoods,
        control_fixed={"prior": {"lambda": gi.priors.laplace(0, 1)}, "prec": 1 / 25, "prec_intercept": 1 / 25},
        env={"graph": graph, "hyper": {"prec": gi.priors.pc_prec(2, 0.05)}},
    )


def score(result, surveys, draws):
    cells = result.abundance(by=["species", "cell"], draws=draws)
    truth = pd.concat(survey for survey, _ in surveys.values()).groupby(["species", "cell"])["animals"].first()
    low, high, means = cells["0.025quant"], cells["0.975quant"], result.summary_hyperpar["mean"]
    errors = [
        means[f"GroupRho {SPECIES[i]}:{SPECIES[j]} for cell"] - CORRELATIONS[i, j]
        for i, j in itertools.combinations(range(len(SPECIES)), 2)
    ]
    covered = truth.reindex(cells.index).between(low, high).mean()
    return {"coverage": covered, "width": (high - low).mean(), "correlation error": np.abs(errors).mean()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=25, help="cells along each side of the grid")
    parser.add_argument("--sets", type=int, default=5)
    parser.add_argument("--shares", type=float, nargs="+", default=[1, 0.3, 0.025], help="of the visits")
    parser.add_argument("--draws", type=int, default=1000)
    options, rows = parser.parse_args(), []
    for number in range(options.sets):
        surveys, graph = simulate(options.side, np.random.default_rng(number))
        for share in options.shares:
            start = time.process_time()
            result = fit(surveys, graph, share, np.random.default_rng([number, 1]))
            rows.append(
                {"visits": share, **score(result, surveys, options.draws), "CPU s": time.process_time() - start}
            )
            print(
                f"Set {number + 1}: " + ", ".join(f"{key} {value:.3g}" for key, value in rows[-1].items()), flush=True
            )
    table = pd.DataFrame(rows).groupby("visits").mean()
    print(table.round(3))
    recovered = 1 not in table.index or table.loc[1, "correlation error"] <= 0.15
    return (
        0 if table["coverage"].between(0.9, 0.99).all() and table["width"].is_monotonic_decreasing and recovered else 1
    )


if __name__ == "__main__":
    sys.exit(main())
