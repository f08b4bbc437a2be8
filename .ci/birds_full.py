"""The garden-bird model at the paper's size, against its true values. It takes minutes, so .ci/run leaves it out.

python .ci/birds_full.py CASES
"""

import json
import resource
import runpy
import sys
import time
from pathlib import Path

import pandas as pd

folder = Path(sys.argv[1]) / "birds_full"
given, fields = json.loads((folder / "truth.json").read_text()), {"range": "Range", "sigma": "Stdev", "rho": "GroupRho"}
truth = {f"{label} for u{i}": value for key, label in fields.items() for i, value in enumerate(given[key], 1)}
truth |= {f"Beta for {key[0]}{i}": value for key in ("beta", "gamma") for i, value in enumerate(given[key], 1)}
truth |= {f"Precision for {species}_size": given["shape"] for species in ("hawk", "dove", "sparrow")}
truth |= dict(zip(("sparrow_seen/(Intercept)", "sparrow_size/(Intercept)"), given["alpha"], strict=True))

start = time.perf_counter()
fit = runpy.run_path(str(folder / "model.py"))["fit"](folder)
table = pd.concat([fit.summary_hyperpar, fit.summary_fixed]).assign(truth=pd.Series(truth))
table["held"] = table["truth"].between(table["0.025quant"], table["0.975quant"])
seconds, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(table.round(4).to_string(), f"\n{table['held'].sum()} of {len(table)} held; {seconds:.0f} s, {memory:.1f} GB")
sys.exit(int(table["held"].sum() < 17))
