"""Simulation-based calibration (Talts et al. 2018): draw from the prior, simulate, fit, and rank the truth.

    python benchmarks/calibration.py [--sets 200] [--models spde bym2 joint nmixture]

Every prior is proper, and the simulators use dense algebra and none of the package's. It prints each parameter's
coverage by its 95% interval, and saves the rank histograms to build/calibration.png. The exit status is 1 unless
each model's pooled coverage is 93% to 97%, and each parameter's at least 88%.
"""

import argparse
import sys
import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
from scipy.special import expit

import gmrfinla as gi

FIXED = {"prec": 4.0, "mean_intercept": 1.0, "prec_intercept": 4.0}
RATE = -np.log(0.05)  # of an sd's exponential prior with P(sd > 1) = 0.05
SD_PRIOR = {"prec": gi.priors.pc_prec(1, 0.05)}


def coefficients(rng, *names):
    return {name: rng.normal(1.0 if name.endswith("(Intercept)") else 0.0, 0.5) for name in names}


@cache
def square_mesh():
    return gi.mesh_2d(boundary=shapely.box(0, 0, 1, 1), max_edge=(0.3, 0.8), offset=0.6)


def spde(rng):
    mesh, data = square_mesh(), pd.DataFrame(rng.uniform(size=(150, 2)), columns=["s", "t"])
    truth = coefficients(rng, "(Intercept)", "x")
    distance, sd = -np.log(0.1) * 0.2 / rng.exponential(), rng.exponential(1 / RATE)
    kappa2 = 8 / distance**2
    operator = kappa2 * np.diag(mesh.mass) + mesh.stiffness.toarray()
    field = sd * np.sqrt(4 * np.pi * kappa2) * np.linalg.solve(operator, rng.normal(0, np.sqrt(mesh.mass)))
    data["x"] = rng.normal(size=150)
    eta = truth["(Intercept)"] + truth["x"] * data["x"] + mesh.projector(data[["s", "t"]]) @ field
    data["y"] = rng.poisson(np.exp(eta))
    env = {"model": gi.spde_pcmatern(mesh, prior_range=(0.2, 0.1), prior_sigma=(1, 0.05))}
    fit = gi.inla("y ~ x + f(cbind(s, t), model=model, name='u')", data, "poisson", control_fixed=FIXED, env=env)
    vertex = mesh.projector(np.array([[0.5, 0.5]])).indices[0]
    return fit, truth | {"Range for u": distance, "Stdev for u": sd, ("u", vertex): field[vertex]}


@cache
def lattice():
    """A 7 by 7 graph, with the eigenvectors and the variances of its scaled intrinsic field."""
    cells = np.indices((7, 7)).reshape(2, -1).T
    adjacency = 1.0 * (np.abs(cells[:, None] - cells).sum(axis=2) == 1)
    eigenvalues, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    variances = np.r_[0, 1 / eigenvalues[1:]]
    return gi.Graph(adjacency), vectors, variances / np.exp(np.log(vectors**2 @ variances).mean())


def bym2(rng):
    (graph, vectors, variances), truth = lattice(), coefficients(rng, "(Intercept)", "x")
    sd, phi = rng.exponential(1 / RATE), rng.beta(2, 2)
    effect = sd * (np.sqrt(1 - phi) * rng.normal(size=49) + vectors @ rng.normal(0, np.sqrt(phi * variances)))
    data = pd.DataFrame({"region": np.arange(1, 50), "x": rng.normal(size=49), "E": rng.uniform(2, 8, 49)})
    data["y"] = rng.poisson(data["E"] * np.exp(truth["(Intercept)"] + truth["x"] * data["x"] + effect))
    env = {"graph": graph, "prior": SD_PRIOR | {"phi": gi.priors.logitbeta(2, 2)}}
    formula = "y ~ x + f(region, model='bym2', graph=graph, hyper=prior)"
    fit = gi.inla(formula, data, "poisson", E="E", control_fixed=FIXED, env=env)
    return fit, truth | {"Precision for region": sd**-2, "Phi for region": phi, ("region", 25): effect[24]}


def joint(rng):
    truth, site = coefficients(rng, "count/(Intercept)", "seen/(Intercept)", "x"), np.repeat(np.arange(30), 3)
    sd, scale = rng.exponential(1 / RATE), rng.normal(0.5, 0.7)
    effect, data = rng.normal(0, sd, 30), pd.DataFrame({"site": site, "x": rng.normal(size=90), "n": 10})
    slope = truth["x"] * data["x"]
    data["count"] = rng.poisson(np.exp(truth["count/(Intercept)"] + slope + effect[site]))
    data["seen"] = rng.binomial(10, expit(truth["seen/(Intercept)"] + slope + scale * effect[site]))
    likelihoods = [
        gi.Likelihood("count ~ x + f(site, hyper=SD_PRIOR)", data, "poisson"),
        gi.Likelihood(
            "seen ~ x + f(site, copy='site', name='v', fixed=False, hyper=beta)", data, "binomial", Ntrials="n"
        ),
    ]
    env = {"beta": {"beta": gi.priors.normal(mean=0.5, prec=0.7**-2)}}
    fit = gi.inla(likelihoods, shared=["x"], control_fixed=FIXED, env=env)
    return fit, truth | {"Precision for site": sd**-2, "Beta for v": scale, ("site", 0): effect[0]}


def nmixture(rng):
    truth, site = (
        coefficients(rng, "lambda/(Intercept)", "lambda/x", "p/(Intercept)", "p/wind"),
        np.repeat(np.arange(60), 3),
    )
    size, x = np.exp(rng.normal(1, 0.7)), rng.normal(size=60)
    numbers = rng.negative_binomial(size, size / (size + np.exp(truth["lambda/(Intercept)"] + truth["lambda/x"] * x)))
    data = pd.DataFrame({"site": site, "x": x[site], "wind": rng.normal(size=180)})
    data["count"] = rng.binomial(numbers[site], expit(truth["p/(Intercept)"] + truth["p/wind"] * data["wind"]))
    control = {"hyper": {"size": gi.priors.normal(mean=1, prec=0.7**-2)}}
    formulas = {"lambda": "count ~ x", "p": "~ wind"}
    fit = gi.inla(formulas, data, "nmixnb", site="site", control_fixed=FIXED, control_family=control)
    return fit, truth | {"Size for count": size, "total": numbers.sum()}


MODELS = {"spde": spde, "bym2": bym2, "joint": joint, "nmixture": nmixture}


def rank(fit, name, value, rng):
    """The posterior probability below the truth, with ties broken at random."""
    if name == "total":
        draws = fit.sample(400).abundance()["total"]
        return (draws < value).mean() + rng.uniform() * (draws == value).mean()
    if isinstance(name, tuple):
        return fit.marginals_random[name[0]][name[1]].cdf(value)
    return (fit.marginals_fixed if name in fit.marginals_fixed else fit.marginals_hyperpar)[name].cdf(value)


def ranks_of(model, sets):
    rows = []
    for seed in range(sets):
        rng = np.random.default_rng([list(MODELS).index(model), seed])
        with warnings.catch_warnings(action="ignore", category=gi.FitWarning):
            fit, truth = MODELS[model](rng)
        rows.append(
            {k if isinstance(k, str) else f"one value of {k[0]}": rank(fit, k, v, rng) for k, v in truth.items()}
        )
    return pd.DataFrame(rows)


def draw_histograms(ranks, path):
    width = max(table.shape[1] for table in ranks.values())
    figure, grid = plt.subplots(
        len(ranks), width, figsize=(2 * width, 1.8 * len(ranks)), squeeze=False, layout="constrained"
    )
    for row, (model, table) in zip(grid, ranks.items(), strict=True):
        for ax, name in zip(row, table, strict=False):
            ax.axhspan(*(len(table) / 10 + np.array([-2, 2]) * np.sqrt(0.09 * len(table))), color="0.9")
            ax.hist(table[name], bins=10, range=(0, 1), histtype="step")
            ax.set_title(name, fontsize=9)
        for ax in row[table.shape[1] :]:
            ax.set_visible(False)
        row[0].set_ylabel(model)
    figure.supxlabel("posterior probability below the true value; the band is ±2 sd for uniform ranks", fontsize=9)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    arguments, ranks, calibrated = parser.parse_args(), {}, True
    for model in arguments.models:
        ranks[model] = ranks_of(model, arguments.sets)
        coverage = ((ranks[model] - 0.5).abs() < 0.475).mean()
        print(f"{model}: {coverage.mean():.1%} pooled\n{coverage.map('{:.1%}'.format).to_string()}\n", flush=True)
        calibrated &= 0.93 <= coverage.mean() <= 0.97 and coverage.min() >= 0.88
    draw_histograms(ranks, Path("build/calibration.png"))
    return not calibrated


if __name__ == "__main__":
    sys.exit(main())
