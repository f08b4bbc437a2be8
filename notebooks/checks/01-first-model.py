slope, total = answers.loc["heather"], answers.loc["total"]
assert slope["0.025quant"] < 1.2 < slope["0.975quant"]
assert total["0.025quant"] < (true_density(cells) * cells.cell_area).sum() < total["0.975quant"]
assert np.corrcoef(np.log(spatial.predict(cells)["mean"]), np.log(true_density(cells)))[0, 1] > 0.9
assert spatial.check().ok

# What the text says.
limits = ["mean", "0.025quant", "0.975quant"]
assert np.allclose(100 * np.expm1(slope[limits].to_numpy() / 10), [16, 10, 22], atol=1)
assert np.allclose(total[limits], [8200, 7500, 8900], atol=100)
assert table.loc["heather alone", "waic_diff"] > 4 * table.loc["heather alone", "waic_se"]
assert table.loc["heather and patches", "crps"] < table.loc["heather alone", "crps"]

naive = plain.summary_fixed.loc["heather"]
assert 0.4 < naive["sd"] / slope["sd"] < 0.65
assert not naive["0.025quant"] < 1.2 < naive["0.975quant"]

plain_tails, spatial_tails = (np.mean(abs(one.cpo.pit - 0.5) > 0.4) for one in (plain, spatial))
assert plain_tails > 0.3
assert 0.14 < spatial_tails < 0.26
