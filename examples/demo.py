"""Two surveys of one simulated population, fitted together. Run it as `python examples/demo.py [picture.png]`.

One survey counts animals and the other records presence. Both see one Matérn field that drifts from year
to year as an AR(1); the second sees it through a copy with an unknown scale.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist
from scipy.special import expit, k1

import gmrfinla as gi

YEARS = [2021, 2022, 2023]
SITES = 130  # in each survey
TRUTH = {
    "count/(Intercept)": 1.5,
    "count/forest": 0.5,
    "seen/(Intercept)": -0.5,
    "Range for u": 40.0,
    "Stdev for u": 0.9,
    "GroupRho for u": 0.7,
    "Beta for v": 0.7,
}


def island():
    """About 100 km across."""
    angle = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    radius = 44 + 6 * np.cos(2 * angle) + 5 * np.sin(3 * angle) + 2 * np.cos(5 * angle)
    return shapely.Polygon(50 + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


def true_field(places, rng):
    """Years by places. It comes from the exact Matérn covariance, so it owes nothing to the mesh."""
    distance = np.maximum(np.sqrt(8) * cdist(places, places) / TRUTH["Range for u"], 1e-9)
    space = TRUTH["Stdev for u"] ** 2 * distance * k1(distance) + 1e-9 * np.eye(len(places))
    time = TRUTH["GroupRho for u"] ** np.abs(np.subtract.outer(YEARS, YEARS))
    return np.linalg.cholesky(time) @ rng.standard_normal((len(YEARS), len(places))) @ np.linalg.cholesky(space).T


def simulate(coast, rng):
    """Each survey has its own sites, and returns to them every year."""
    candidates = rng.uniform(coast.bounds[:2], coast.bounds[2:], (6 * SITES, 2))
    places = candidates[shapely.contains_xy(coast, *candidates.T)][: 2 * SITES]
    sites = pd.DataFrame(places, columns=["x", "y"]).assign(
        survey=np.repeat(["count", "seen"], SITES), forest=rng.standard_normal(2 * SITES)
    )
    rows = pd.DataFrame({"year": YEARS}).merge(sites, how="cross").assign(u=true_field(places, rng).ravel())
    counts, visits = rows[rows.survey == "count"], rows[rows.survey == "seen"]
    rate = np.exp(TRUTH["count/(Intercept)"] + TRUTH["count/forest"] * counts.forest + counts.u)
    chance = expit(TRUTH["seen/(Intercept)"] + TRUTH["Beta for v"] * visits.u)
    return counts.assign(count=rng.poisson(rate)), visits.assign(visits=8, seen=rng.binomial(8, chance))


def fit_surveys(mesh, counts, visits):
    spde = gi.spde_pcmatern(mesh, prior_range=(15, 0.05), prior_sigma=(2, 0.05))
    years = {"model": "ar1", "hyper": {"rho": gi.priors.pc_cor1(0, 0.9)}}
    field = "f(cbind(x, y), model=spde, name='u', group=year, control_group=years)"
    copy = "f(cbind(x, y), copy='u', name='v', group=year, fixed=False)"
    return gi.inla(
        [
            gi.Likelihood(f"count ~ forest + {field}", counts, "poisson"),
            gi.Likelihood(f"seen ~ 1 + {copy}", visits, "binomial", Ntrials="visits"),
        ],
        env={"spde": spde, "years": years},
    )


def beside_truth(fit):
    table = pd.concat([fit.summary_fixed, fit.summary_hyperpar])[["mean", "0.025quant", "0.975quant"]]
    table.insert(0, "true", pd.Series(TRUTH))
    return table.assign(covered=table["true"].between(table["0.025quant"], table["0.975quant"]))


def main(picture="build/demo.png"):
    coast = island()
    mesh = gi.mesh_2d(boundary=coast, max_edge=(5, 25), offset=60)
    fit = fit_surveys(mesh, *simulate(coast, np.random.default_rng(5)))
    print(mesh, fit.summary(), "Beside the values that made the data:", sep="\n\n")
    print(beside_truth(fit).round(2).to_string())

    axes = gi.plots.field(fit, "u")
    Path(picture).parent.mkdir(parents=True, exist_ok=True)
    axes[0].figure.savefig(picture, dpi=100, bbox_inches="tight")
    print(f"\nThe map of the field is in {picture}")
    return fit


if __name__ == "__main__":
    main(*sys.argv[1:2])
