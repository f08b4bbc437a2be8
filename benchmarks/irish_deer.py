"""Time and memory at the size of Hurley et al.'s Irish deer: one fit, then pooled scenarios of the cull fractions.

The data are simulated: 732 cells in 26 counties, 3 species, 452 visits, 14 land covers under a lasso, and national
totals of 156,000, 39,000 and 185,000, with 136,000 of the last in one county.
"""

import argparse
import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.optimize import brentq
from scipy.special import expit, softmax

import gmrfinla as gi

SPECIES = {"fallow": (156_000, 96, 184), "red": (39_000, 91, 163), "sika": (185_000, 61, 105)}  # animals, cells, visits
CORRELATIONS = np.array([[1, 0.2, 0.4], [0.2, 1, -0.2], [0.4, -0.2, 1]])
COVERS = [f"cover{i}" for i in range(14)]
GROUPS = {"bad": COVERS[:5], "farmed": COVERS[5:8], "good": COVERS[8:12], "conifer": COVERS[12:]}
FRACTION_SD = 0.0255


def island(count, counties, rng):
    points = np.indices((60, 60)).reshape(2, -1).T - 29.3
    points = points[np.sort(np.argsort(np.hypot(points[:, 0], points[:, 1] / 1.4))[:count])]
    cells = pd.DataFrame(points, columns=["x", "y"]).assign(cell=np.arange(count))
    cells["county"] = kmeans2(points, counties, iter=2, minit="points", rng=rng)[1]
    graph = gi.Graph.from_grid(cells[["x", "y"]], id=cells["cell"])
    smooth = gi.ecology.simulate_car(graph, np.eye(len(COVERS)), seed=rng).to_numpy()
    cells[COVERS] = softmax(smooth + rng.normal(0, 1, len(COVERS)), axis=1)
    return cells.assign(**{name: cells[covers].sum(axis=1) for name, covers in GROUPS.items()}), graph


def with_hot_spot(log_mean, cells, share):
    """Raise a smooth hill until one county holds this share of the animals."""
    inside = cells["county"] == cells["county"].iloc[len(cells) // 2]
    centre = cells.loc[inside, ["x", "y"]].mean()
    hill = np.exp(-((cells[["x", "y"]] - centre) ** 2).sum(axis=1) / 12).to_numpy()
    return log_mean + hill * brentq(lambda height: softmax(log_mean + height * hill)[inside].sum() - share, -30, 30)


def simulate(count, counties, rng):
    cells, graph = island(count, counties, rng)
    fields = gi.ecology.simulate_car(graph, 3.0 * CORRELATIONS, seed=rng).to_numpy()
    surveys = {}
    for field, (name, (total, visited, visits)) in zip(fields.T, SPECIES.items(), strict=True):
        total, visited, visits = (round(value * count / 732) for value in (total, visited, visits))
        log_mean = field + cells[COVERS].to_numpy() @ rng.laplace(0, 1, len(COVERS))
        mean = total * softmax(with_hot_spot(log_mean, cells, 136 / 185) if name == "sika" else log_mean)
        chosen = rng.choice(count, visited, replace=False)
        times = np.bincount(np.r_[chosen, rng.choice(chosen, visits - visited)], minlength=count)
        p = expit(-2.5 + cells[list(GROUPS)].to_numpy() @ rng.normal(0, 1, len(GROUPS)))
        survey = gi.ecology.simulate_nmixture(mean, p, times, size=4.0, seed=rng).join(cells, on="site")
        bands = pd.Series(rng.choice([0.1, 0.15, 0.25], counties, p=[0.38, 0.58, 0.04]))
        if name == "sika":
            bands[cells["county"].iloc[count // 2]] = 0.1
        sites = survey.drop_duplicates("site")
        fractions = np.clip(bands + rng.normal(0, FRACTION_SD, counties), 0.03, 1)
        culls = gi.ecology.simulate_totals(sites["animals"], sites["county"], fractions, seed=rng)
        surveys[name] = (
            survey.assign(species=name),
            culls.assign(county=culls["region"], band=culls["region"].map(bands)),
        )
    return surveys, graph


def fit(surveys, graph):
    field = "f(cell, model='besag', graph=graph, group=species, control_group={'model': 'unstructured'}, hyper=hyper)"
    formulas = {"lambda": f"count ~ {' + '.join(COVERS)} + {field}", "p": f"~ 0 + {' + '.join(GROUPS)}"}
    likelihoods = []
    for name, (survey, culls) in surveys.items():
        totals = gi.ecology.RegionalTotals(
            culls, count="count", region="county", fraction="band", fraction_sd=FRACTION_SD
        )
        family, size = gi.ecology.NMixtureNB(totals=totals), {"hyper": {"size": gi.priors.loggamma(1, 0.5)}}
        likelihoods.append(gi.Likelihood(formulas, survey, family, name=name, site="cell", control_family=size))
    return gi.inla(
        likelihoods,
        control_fixed={"prior": {"lambda": gi.priors.laplace(0, 1)}, "prec": 1 / 25, "prec_intercept": 1 / 25},
        env={"graph": graph, "hyper": {"prec": gi.priors.pc_prec(3, 0.05)}},
    )


class Stopwatch:
    def __init__(self, what):
        self.what = what

    def __enter__(self):
        self.wall, self.cpu = time.perf_counter(), sum(os.times()[:4])

    def __exit__(self, *error):
        peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        wall, cpu = time.perf_counter() - self.wall, sum(os.times()[:4]) - self.cpu
        print(f"{self.what}: {wall:.1f} s, {cpu:.1f} s of CPU, at most {peak / 2**20:.2f} GB in a process", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=732)
    parser.add_argument("--counties", type=int, default=26)
    parser.add_argument("--scenarios", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1, help="processes for the scenarios")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    surveys, graph = simulate(options.cells, options.counties, np.random.default_rng(options.seed))
    for name, (survey, culls) in surveys.items():
        print(
            f"{name}: {culls['animals'].sum()} animals, up to {survey['animals'].max()} in a cell; "
            f"{survey['count'].count()} visits; culls from {culls['count'].min()} to {culls['count'].max()}"
        )
    with Stopwatch("One fit, with the fractions under their priors"):
        joint = fit(surveys, graph)
    with Stopwatch("Its abundance"):
        totals = joint.abundance(by="species")
    print(joint.summary_hyperpar.round(2), totals.round(), sep="\n")
    if options.scenarios:
        context = multiprocessing.get_context("spawn")
        workers = ProcessPoolExecutor(options.workers, context) if options.workers > 1 else nullcontext()
        with Stopwatch(f"{options.scenarios} pooled scenarios"), workers as executor:
            pooled = gi.ecology.pool_scenarios(joint, options.scenarios, executor=executor)
        print(pooled.abundance(by="species").round())


if __name__ == "__main__":
    main()
