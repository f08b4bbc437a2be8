import numpy as np
import pandas as pd
import pytest
import scipy

import gmrfinla as gi
from gmrfinla.formula.scope import NeedsEnvError, RestrictedScope, Unsaved
from gmrfinla.spatial import Raster
from tests.formula.helpers import design, observe, table

DATA = table().assign(day=pd.date_range("2001-01-01", periods=24, freq="100D"))
SAVED = {"numpy": np, "gi": gi, "P": gi.priors, "hypot": np.hypot, "unit": {"km": 1000}}
SAVED |= {"elevation": Raster([[1, 2]], (5, 0, 0, 0, -100, 50)), "mesh": gi.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])}


@pytest.mark.parametrize(
    "right",
    [
        "poly(x, 2) + C(g, contr.sum) + C(h, contr.treatment('v')) + as.numeric(day)",
        "np.log(x) + numpy.where(z > 0, np.pi, 0) + hypot(x, z) + I(x / unit$km)",
        "k.astype(float) + z.fillna(0).clip(-1, 1) + day.dt.year + g.str.lower() + I(x - x.mean())",
        "elevation(x, z)",
    ],
)
def test_harmless_formulas_mean_the_same(right):
    formula = f"y ~ {right}"
    pd.testing.assert_frame_equal(design(formula, DATA, RestrictedScope(SAVED)), design(formula, DATA, SAVED))


def test_options_may_build_priors_and_fields():
    options = "model=gi.spde_pcmatern(mesh, (1, .5), (1, .5)), hyper=[P.pc_prec(1, .1), gi.priors.loggamma(1, 2)]"
    (use,) = observe(f"y ~ f(cbind(x, z), {options})", DATA, RestrictedScope(SAVED)).evaluated["mean"].uses
    assert use.options["hyper"] == [gi.priors.pc_prec(1, 0.1), gi.priors.loggamma(1, 2)]


@pytest.mark.parametrize(
    ("right", "name"),
    [
        ("np.save(path, x)", "save"),
        ("numpy.random.normal(x)", "random"),
        ("x.to_csv(path)", "to_csv"),
        ("x.values.tofile(path)", "tofile"),
        ("x.apply('abs')", "apply"),
        ("gi.read_graph(path)", "read_graph"),
        ("P.lookup.np", "lookup"),
        ("elevation.from_file(path)", "from_file"),
        ("mine(x)", "mine"),
        ("log(x)", "log"),
        ("x.map(mine)", "mine"),
        ("f(g, hyper=nested)", "mine"),
        ("stray(x)", "stray"),
        ("x.map(stray)", "stray"),
        ("box['stray'](x)", "stray"),
    ],
)
def test_anything_else_is_asked_for_by_name(right, name, tmp_path):
    unsaved = {"mine": Unsaved("mine"), "log": Unsaved("log"), "nested": {"prec": [Unsaved("mine")]}}
    others = {"path": str(tmp_path / "written"), "stray": print, "box": {"stray": print}}
    with pytest.raises(NeedsEnvError, match=rf"{name}.*`env=` of `gi.load`"):
        observe(f"y ~ {right}", DATA, RestrictedScope(SAVED | unsaved | others))
    assert not list(tmp_path.iterdir())


def test_what_the_user_passes_is_trusted():
    env = {"mine": lambda v: 2 * v, "special": scipy.special, "sinc": np.sinc, "cummax": pd.Series.cummax}
    scope = RestrictedScope({"mine": Unsaved("mine"), "special": Unsaved("special")}, env)
    x = DATA.x
    matrix = design("y ~ 0 + mine(x) + special.erf(x) + np.sinc(x) + x.cummax()", DATA, scope)
    np.testing.assert_allclose(matrix, np.c_[2 * x, scipy.special.erf(x), np.sinc(x), x.cummax()])


def test_trust_does_not_spread_to_a_modules_imports_or_a_tables_methods(tmp_path):
    from tests.formula import helpers

    env = {"helpers": helpers, "extra": DATA, "path": str(tmp_path / "written")}
    for right in ("helpers.pd.isna(x)", "extra.to_csv(path)"):
        with pytest.raises(NeedsEnvError):
            observe(f"y ~ {right}", DATA, RestrictedScope({}, env))
