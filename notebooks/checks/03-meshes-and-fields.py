"""Against the exact Matérn field, the method of images, and the simulated truth."""

assert worst[5] < 0.05 < worst[15] < worst[30]

coarse, middle, fine, no_mesh = (row for _, row in resolution.iterrows())
assert (abs(fine / no_mesh - 1)[["range (km)", "sd of the field"]] < 0.06).all()
assert abs(fine["sd of the error"] - no_mesh["sd of the error"]) < 0.08
assert coarse["sd of the error"] > 2 * NOISE > middle["sd of the error"] > fine["sd of the error"]
assert coarse["in 95% interval"] < 0.7 < middle["in 95% interval"] < 0.9 < fine["in 95% interval"] < 0.99
assert fits[30].warnings
assert not fits[15].warnings
assert not fits[5].warnings

side, corner = paths
assert abs(prior_sd[0, side][0] - np.sqrt(2)) < 0.05
assert abs(prior_sd[0, corner][0] - 2) < 0.1
assert all(abs(prior_sd[30, name] - SIGMA).max() < 0.05 for name in paths)
assert abs(prior_sd[0, side][RANGE:] - SIGMA).max() < 0.03

moved = sensitivity["range (km)"].unstack()
assert abs(moved.loc[200, 10] / moved.loc[200, 2] - 1) < 0.06
assert moved.loc[200, 50] / moved.loc[200, 2] < 1.3
assert moved.loc[25, 50] / moved.loc[25, 2] > 1.7
assert (sensitivity.rmse.groupby("readings").agg(lambda rmse: rmse.max() / rmse.min()) < 1.1).all()

assert abs(across["plain"] - matern(10)) < 0.03
assert across["barrier"] < 0.1
assert (verdict.loc["barrier"] < 0.7 * verdict.loc["plain"]).filter(like="rmse").all()
assert verdict.loc["barrier", "range (km)"] > 2 * verdict.loc["plain", "range (km)"]
assert verdict.lpml["barrier"] > verdict.lpml["plain"] + 10
assert verdict.waic.idxmin() == "plain"
assert not salt_fits["plain"].warnings
assert "extension" in salt_fits["barrier"].warnings[0]
