"""Against the simulated truth."""

from scipy import stats

assert not fit.warnings
assert (abs(table["mean"] - table.truth) < 3 * table["sd"]).all()
assert table.loc["γ1", "0.975quant"] < 0 < table.loc["γ4", "0.025quant"]
assert (table.loc[["β1", "β2"], "0.025quant"] > 0).all()

for species in SPECIES:
    shape = fit.summary_hyperpar.loc[f"Precision for {species}_density"]
    assert abs(shape["mean"] - SHAPE) < 3 * shape["sd"]
    assert stats.kstest(fit.cpo[f"{species}_density"].pit, "uniform").pvalue > 0.01

for name, mean in maps.items():
    true = ends[f"true_{name}"]
    assert mean.corr(true) > 0.8, name
    if name.endswith("seen"):
        assert (abs((mean - true).groupby(ends.year).mean()) < 0.1).all(), name

changes = pd.DataFrame(changes).T
assert changes.loc[["γ1", "γ2", "x3"], "median"].idxmin() == "γ1"

if not QUICK:  # two winters say less, and the quick fit ignores the uncertainty in θ
    assert fit.check().ok
    assert table.truth.between(table["0.025quant"], table["0.975quant"]).all()
    assert (np.sign(table["mean"]) == np.sign(table.truth)).all()
    assert changes.truth.between(changes.low, changes.high).all()
