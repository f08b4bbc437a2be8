assert not fit.warnings

estimates = fit.summary_fixed.loc[paper.name]
assert (abs(estimates["mean"] - [*np.log(paper.truth.iloc[:2]), *paper.truth.iloc[2:]]) < 3 * estimates["sd"]).all()
assert (abs(totals["mean"] - totals.truth) < 3 * totals["sd"]).all()
assert abs(fronts.fitted - fronts.truth).max() < 3
assert growth.max() < 1.5
assert np.corrcoef(preference, nature["preference"])[0, 1] > 0.9
assert discrepancy.p_value.between(0.05, 0.95).all()

for forecast in forecasts.values():
    assert forecast.truth.between(forecast[LOW], forecast[HIGH]).all()
quota, share = (forecasts[name].loc[2015] for name in plans)
assert share[MEDIAN] < totals.loc[2010, MEDIAN]
assert quota["sd"] > 2 * share["sd"]

if not QUICK:  # what the text says
    assert paper.truth.between(table[LOW], table[HIGH]).all()
    assert abs(fit.summary_dispersal.loc["mean", MEDIAN] - 5) < 0.5
    assert np.allclose(fronts.fitted[[2000, 2010]], [9.5, 27], atol=1)
    assert 1.8 < totals.loc[2010, MEDIAN] / totals.loc[2000, MEDIAN] < 2.3
    assert abs(growth.mean() - 1.35) < 0.01
    assert 300 < quota[LOW] < 1000
    assert quota[HIGH] > 5000
    assert 0.5 < share[MEDIAN] / totals.loc[2010, MEDIAN] < 0.6
    assert np.allclose([forecast.shot[2011] for forecast in forecasts.values()], [600, 800], atol=30)
    assert share.shot < quota.shot
