"""What check.py does not judge: meshes, real maps and counts, totals, check(), and a comparison.

python .ci/beyond_check.py CASES [name ...]. Times are printed, and never judged.
To keep within its time, .ci/run names the quick ones. Run them all after a change to the engine.
"""

import resource
import runpy
import sys
import time
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

import gmrfinla as gi

CASES = Path(sys.argv[1])
DATA = CASES.parent / "data"


def case(name):
    return runpy.run_path(str(CASES / name / "model.py"))["fit"](CASES / name)


def table(name, file="data.csv"):
    return pd.read_csv(CASES / name / file)


def mesh_of(name):
    return gi.Mesh(table(name, "vertices.csv").to_numpy(), table(name, "triangles.csv").to_numpy())


def biomass(presence, density):
    return presence * density


def default_mesh():
    data = table("spdetoy")

    def fit(mesh):
        env = {"spde": gi.spde_pcmatern(mesh, prior_range=(0.3, 0.5), prior_sigma=(10, 0.01))}
        return gi.inla("y ~ f(cbind(s1, s2), model=spde, name='field')", data, env=env).summary_hyperpar

    coarse = gi.mesh_2d(data[["s1", "s2"]])
    fine = gi.mesh_2d(data[["s1", "s2"]], max_edge=coarse.quality().longest_edge / 2, offset=coarse.extension)
    ours, finer = fit(coarse), fit(fine)
    moved = (ours["mean"] - finer["mean"]).abs() / finer["sd"]
    print(f"edges {coarse.edge_length:.4f} and {fine.edge_length:.4f}; means move by {moved.round(2).to_dict()} sd")
    return moved.max() < 0.5 and fine.edge_length < 0.55 * coarse.edge_length


def biomass_index():
    fit, cells = case("pcod"), table("pcod", "grid.csv")
    start = time.perf_counter()
    index = fit.total(
        cells.merge(pd.DataFrame({"survey": range(1, 10)}), how="cross"), by="survey", weights=4, function=biomass
    )
    print(f"the index took {time.perf_counter() - start:.1f} s")
    samples, projector = fit.sample(2000, seed=1), mesh_of("pcod").projector(cells[["x", "y"]])
    design, sums = np.column_stack([np.ones(len(cells)), cells["depth1"], cells["depth2"]]), {}
    for survey in index.index:
        u, v = (projector @ samples.random[name].xs(survey, axis=1, level="survey").T.to_numpy() for name in "uv")
        logit, log = (design @ samples.fixed.filter(like=f"{name}/").T.to_numpy() for name in ("presence", "density"))
        sums[survey] = 4 * (np.exp(log + v) / (1 + np.exp(-logit - u))).sum(axis=0)
    sums = pd.DataFrame(sums)
    mean, sd = ((index["mean"] - sums.mean()) / sums.std()).abs().max(), (index["sd"] / sums.std() - 1).abs().max()
    print(f"against a sum by hand over other draws: means within {mean:.2f} sd, sds within {sd:.0%}")
    return mean < 0.12 and sd < 0.15  # three Monte Carlo errors of the two sets of draws


def million_cells():
    fit, rng = case("pcod"), np.random.default_rng(0)
    cells = table("pcod", "grid.csv").sample(1_000_000, replace=True, random_state=0).assign(survey=9)
    cells[["x", "y"]] += rng.uniform(-1, 1, (len(cells), 2))
    start = time.perf_counter()
    each, total = fit.predict(cells, likelihood="density"), fit.total(cells, likelihood="density")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    error = abs(total["mean"].item() - each["mean"].sum()) / total["sd"].item()
    print(f"{time.perf_counter() - start:.0f} s and {memory:.2f} GB; the total is {error:.2f} sd from the summed means")
    return memory < 2 and error < 0.2


def long_tailed_total():
    priors = {"density": gi.priors.loggamma(1, 1), "rate": gi.priors.loggamma(2, 1)}
    formulas = {"density": "bears ~ 0 + municipality", "rate": "samples ~ 0 + municipality"}
    fit = gi.inla(formulas, table("bears"), "captures", E="area_km2", control_fixed={"prior": priors})
    totals = {
        "fit": fit.abundance().iloc[0, 2:],
        "mcmc": fit.mcmc(1500).samples.abundance()["total"].quantile([0.025, 0.5, 0.975]),
    }
    holds = {k: np.all(np.abs(v.to_numpy() / [434, 468, 606] - 1) < [0.05, 0.01, 0.05]) for k, v in totals.items()}
    print({name: total.round().tolist() for name, total in totals.items()}, fit.check().problems)
    return holds["mcmc"] and (holds["fit"] or not fit.check().ok)


def quiet_checks():
    problems = {name: case(name).check().problems for name in ("seeds", "tokyo", "germany")}
    print(problems)
    return not any(problems.values())


def three_protocol_models():
    mesh = mesh_of("protocols")
    env = {"common": gi.spde_pcmatern(mesh, (20, 0.1), (1, 0.1)), "scale": {"beta": gi.priors.normal(mean=1, prec=0.1)}}

    def fit(options):
        fields = {k: f"f(cbind(x, y), copy='u', name='u{k}'{options})" for k in (2, 3, 4)}
        fields[1] = "f(cbind(x, y), model=common, name='u')"
        groups = table("protocols").groupby("protocol")
        likelihoods = [
            gi.Likelihood(f"count ~ rain + {fields[k]}", rows, "poisson", name=f"p{k}") for k, rows in groups
        ]
        return gi.inla(likelihoods, shared=["rain"], control_fixed={"prec": 0.01, "prec_intercept": 0.01}, env=env)

    fits = {"model 1": fit(""), "model 2": fit(", fixed=False, hyper=scale"), "model 3": case("protocols")}
    compared = gi.compare(fits, by_likelihood=True)
    print(compared.loc[["all", "p1"], ["dic", "waic", "rmse", "lpml", "crps", "waic_se"]].round(1))
    return compared.loc["all", "dic"].idxmin() == compared.loc["all", "waic"].idxmin() == "model 3"


def spatial_n_mixtures():
    counts, converged = pd.read_csv(DATA / "hubbard_brook" / "counts.csv"), True
    counts[["x", "y"]] /= 1000
    mesh = gi.mesh_2d(counts[["x", "y"]], max_edge=(0.5, 3), offset=6, cutoff=0.35)
    env = {"spde": gi.spde_pcmatern(mesh, prior_range=(1, 0.1), prior_sigma=(1, 0.1))}
    for species in ("BTBW", "NAWA"):
        formulas = {"lambda": f"{species} ~ scale(elev) + f(cbind(x, y), model=spde)", "p": "~ scale(day) + scale(tod)"}
        fit = gi.inla(formulas, counts, "nmix", site="site", env=env)
        print(
            f"{species}: {counts[species].sum():.0f} counted; {fit.summary_hyperpar['0.5quant'].round(2).to_dict()}",
            fit.warnings,
        )
        converged &= not any("converge" in warning or "boundary" in warning for warning in fit.warnings)
    return converged


def real_maps():
    layers = {"ireland_counties/counties.geojson": 56, "vasterbotten/municipalities.geojson": 30, "nc_sids/nc.shp": 245}
    pairs = {name: len(gi.Graph.from_polygons(geopandas.read_file(DATA / name)).edges) for name in layers}
    norway = geopandas.read_file(DATA / "coastlines" / "norway_with_lakes.geojson").to_crs(32633)
    start = time.perf_counter()
    quality = gi.mesh_2d(boundary=norway, max_edge=10_000).quality()
    error = quality.area / norway.area.sum() - 1
    print(pairs)
    print(f"Norway in {time.perf_counter() - start:.1f} s, area {error:+.2%}, angles from {quality.min_angle:.1f}")
    return pairs == layers and abs(error) < 0.02 and quality.min_angle > 24.9


CHECKS = [
    million_cells,
    spatial_n_mixtures,
    real_maps,
    default_mesh,
    biomass_index,
    long_tailed_total,
    quiet_checks,
    three_protocol_models,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", gi.FitWarning)
    short = []
    for check in (check for check in CHECKS if check.__name__ in sys.argv[2:] or len(sys.argv) == 2):
        print(f"-- {check.__name__}", flush=True)
        short += [] if check() else [check.__name__]
    sys.exit(f"short: {', '.join(short)}" if short else 0)
