"""Against the simulated truth. The quick fits ignore the uncertainty in θ, so the limits are 99% ones."""

for label, marginal in posteriors["model 3"].items():
    assert 0.005 < marginal.cdf(truth[label]) < 0.995, label
for found in posteriors.values():
    assert abs(found["ζ2"].quantile(0.5) / ZETA[2] - 1) < 0.1
assert abs(np.exp(ratio) / (ZETA[4] / ZETA[3]) - 1) < 0.1

# The text says that the paper's prior makes a second mode, and that the fit either weighs it well or warns.
fitted, reweighted = near_one["paper's prior, as fitted"], near_one["paper's prior, by reweighting"]
assert near_one["vague prior"] < min(0.02, reweighted / 10)
assert abs(fitted - reweighted) < 0.1 or any("two modes" in warning for warning in paper["model 3"].warnings)
assert not any(fit.warnings for fit in fits.values())
if not QUICK:  # the spike's share depends on the mesh, and on the uncertainty in θ
    assert min(fitted, reweighted) > 0.5
    assert accuracy.rmse["model 3, paper's prior"] > 1.3 * accuracy.rmse["model 3"]
assert 0.1 < log_zeta3.cdf(np.log(ZETA[3])) < 0.9

assert abs(paper["model 3"].waic.waic - fits["model 3"].waic.waic) < 5
overall, lines = comparison.loc["all"].loc[list(fits)], comparison.loc["p2"].loc[list(fits)]
assert overall.dic.idxmin() == overall.waic.idxmin() == overall.lpml.idxmax() == "model 3"
assert (overall.waic_diff > 3 * overall.waic_se).drop("model 3").all()
assert (lines.waic_diff > overall.waic_diff / 2).drop("model 3").all()
extreme = {name: np.mean(abs(fit.cpo["p2"].pit - 0.5) > 0.4) for name, fit in fits.items()}
assert extreme["model 3"] < 0.3 < min(extreme["model 1"], extreme["model 2"])

accuracy = accuracy.loc[list(fits)]
assert (accuracy.rmse < 0.6 * true_total.std()).all()
assert accuracy.rmse.max() < 1.2 * accuracy.rmse.min()
assert accuracy["in 95% interval"].between(0.88, 0.99).all()
east, spread = cells.x > border(cells.y), best["sd"] / best["mean"]
assert spread[east].mean() > spread[~east].mean()
