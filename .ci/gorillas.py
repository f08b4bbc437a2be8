"""Fit the gorilla nests by both integration rules, against R-INLA. Usage: python .ci/gorillas.py SHARED_FOLDER"""

import sys
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

import gmrfinla as gi

KILOMETRES = "+proj=utm +zone=32 +datum=WGS84 +units=km"
NAMES = ["(Intercept)", "elevation", "Range for field", "Stdev for field"]
# Means and sds. The published elevation effect has one digit, so the repeat of that fit gives it.
REFERENCES = {
    "vertices": [(1.125, 0.478), (0.00378, 0.00099), (1.76, 0.217), (1.00, 0.085)],
    "grid": [(1.030, 0.408), (0.00343, 0.00112), (1.187, 0.164), (1.194, 0.098)],
}


def fit(here, integration):
    nests = pd.read_csv(here / "nests.csv")
    nests = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(nests.x, nests.y), crs=32632)
    vertices, triangles = (pd.read_csv(here / f"mesh_{name}.csv") for name in ("vertices", "triangles"))
    mesh = gi.Mesh(vertices[["x", "y"]].to_numpy() / 1000, triangles.to_numpy(), KILOMETRES)
    heights = gi.Raster.from_file(here / "elevation.tif", fill="nearest")
    likelihood = gi.lgcp(
        "geometry ~ elevation + f(geometry, model=spde, name='field')",
        nests,
        geopandas.read_file(here / "boundary.geojson"),
        covariates={
            "elevation": gi.Raster(heights.values - np.nanmean(heights.values), heights.transform, heights.crs)
        },
        integration=integration,
        env={"spde": gi.spde_pcmatern(mesh, prior_range=(0.1, 0.01), prior_sigma=(0.1, 0.01))},
    )
    return gi.inla(likelihood, control_fixed={"prec_intercept": 0.001}, progress=False)


def main(shared):
    worst = 0.0
    for integration, reference in REFERENCES.items():
        start = time.process_time()
        result = fit(shared / "data" / "gorillas", integration)
        table = pd.concat([result.summary_fixed, result.summary_hyperpar]).loc[NAMES, ["mean", "sd"]]
        table[["their mean", "their sd"]] = reference
        table["gap in sds"] = (table["mean"] - table["their mean"]) / table["their sd"]
        worst = max(worst, table["gap in sds"].abs().max(skipna=False), key=lambda gap: np.nan_to_num(gap, nan=np.inf))
        print(f"{integration}: {time.process_time() - start:.0f} s of CPU\n{table.round(5)}")
        print(result.total(exposure=True).round(1), end="\n\n")
    return 0 if worst < 0.3 else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
