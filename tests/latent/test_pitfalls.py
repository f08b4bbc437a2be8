"""Input that has misled users of similar tools: on time, graphs and space."""

import datetime

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import gmrfinla as gi
from gmrfinla.mesh import mesh_1d
from tests.latent.catalogue import DATA, GRAPH, MESH, MODELS, REGIONS
from tests.latent.dense import Block, Formula, assert_equals_dense, held, indicators

SPDE = gi.spde_pcmatern(MESH, (1, 0.3), (1, 0.3))


def assert_same_fit(first, second, tolerance=1e-6):
    assert first.mlik == pytest.approx(second.mlik, abs=tolerance)
    np.testing.assert_allclose(first.summary_linear_predictor, second.summary_linear_predictor, atol=tolerance)


def three_times(labels):
    return DATA.iloc[:30].assign(t=pd.Series(labels).iloc[np.arange(30) % 3].array)


@pytest.mark.parametrize(
    "labels",
    [
        [2001, 2002, 2010],
        ["1", "2", "10"],
        pd.Categorical(["1", "2", "10"]),
        pd.array([1, 2, 10], "Int64"),
        np.float32([1, 2, 10]),
        pd.to_datetime(["2020-02-27", "2020-02-28", "2020-03-07"]),
        pd.to_datetime(["2020-03-27", "2020-03-28", "2020-04-05"]).tz_localize("Europe/Dublin"),
        ["2020-02-27", "2020-02-28", "2020-03-07"],
        [datetime.date(2020, 2, 27), datetime.date(2020, 2, 28), datetime.date(2020, 3, 7)],
        pd.PeriodIndex(["2020-11", "2020-12", "2021-08"], freq="M"),
        pd.to_timedelta([1, 2, 10], unit="D"),
    ],
    ids=lambda labels: repr(labels[0]),
)
def test_times_keep_their_order_and_their_gaps(labels):
    """The correlation across a gap of eight steps is ρ⁸."""
    data, steps = three_times(labels), np.array([0, 1, 9])
    design = indicators(steps[np.arange(30) % 3], range(10))
    covariance = 0.8 ** np.abs(np.subtract.outer(range(10), range(10))) / 2
    fit = Formula().f("t", model="ar1", hyper=held(prec=2, rho=0.8)).fit(data)
    assert_equals_dense(fit, data, {"t": (Block(np.linalg.inv(covariance[np.ix_(steps, steps)])), design[:, steps])})
    assert fit.summary_random["t"].index.tolist() == list(labels)
    filled = Formula().f("t", model="ar", order=1, hyper=held(prec=2, pacf1=0.8)).fit(data)
    assert_equals_dense(filled, data, {"t": (Block(np.linalg.inv(covariance)), design)})


def test_times_in_words_need_an_order():
    data = three_times(["spring", "summer", "autumn"])
    with pytest.raises(gi.InputError, match="'t' must have an order"):
        Formula().f("t", model="rw1").fit(data)
    in_words = Formula().f("t", model="rw1", values=["spring", "summer", "autumn"]).fit(data)
    assert_same_fit(in_words, Formula().f("t", model="rw1").fit(three_times([1, 2, 3])))


@pytest.mark.parametrize("model", ["rw1", "rw2", "ou"])
@pytest.mark.parametrize("apart", [1e-9, 1e-15])
def test_500_uniform_values_of_which_two_nearly_coincide(model, apart):
    rng = np.random.default_rng(0)
    t = rng.uniform(size=500)
    t[1] = t[0] + apart
    data = pd.DataFrame({"t": t, "z": rng.normal(np.sin(6 * t), 0.3)})
    fit = gi.inla(f"z ~ f(t, model='{model}', hyper=list(prec=list(prior='pc.prec', param=c(20, 0.1))))", data)
    assert np.sqrt(np.mean((fit.summary_fitted_values["mean"] - np.sin(6 * t)) ** 2)) < 0.08
    assert len(fit.summary_random["t"]) == 500
    assert model == "ou" or "piecewise linear basis" in fit.notes[0]


def test_a_long_second_order_walk_keeps_its_digits():
    """Its generalised variances are near 10⁸, and its mean is that of a smoothing spline."""
    rng, t = np.random.default_rng(0), np.arange(3000)
    data = pd.DataFrame({"t": t, "y": rng.normal(np.sin(t / 300), 0.6)})
    fit = gi.inla("y ~ f(t, model='rw2', scale_model=True)", data)
    assert not fit.warnings
    assert np.sqrt(np.mean((fit.summary_fitted_values["mean"] - np.sin(t / 300)) ** 2)) < 0.07


def test_two_triangles_and_an_island():
    graph = gi.Graph.from_edges([(1, 2), (2, 3), (1, 3), (4, 5), (5, 6), (4, 6)], labels=[7])
    data = DATA[DATA["step"] <= 7]
    formula = Formula().f("step", model="besag", graph=graph, scale_model=True, hyper=held(prec=4))
    means = formula.fit(data).summary_random["step"]["mean"]
    np.testing.assert_allclose([means.loc[1:3].sum(), means.loc[4:6].sum()], 0, atol=1e-10)
    assert abs(means[7]) > 0.05
    unobserved = data.assign(step=data["step"].clip(upper=3), nothing=0.0)
    formula = Formula().f("step, nothing", model="besag", graph=graph, scale_model=True, hyper=held(prec=4))
    np.testing.assert_allclose(formula.fit(unobserved).summary_random["step"]["sd"], 0.5)


@pytest.mark.parametrize("name", ["besag", "bym2", "car"])
def test_regions_without_data_are_predicted_and_regions_without_a_node_are_refused(name):
    case, kept = MODELS[name], ~DATA["region"].isin(["b", "e", "f", "g"]).to_numpy()
    formula = Formula().f("region", **case.fixed)
    assert_equals_dense(formula.fit(DATA[kept]), DATA[kept], {"region": (case.block, case.design[kept])})
    with pytest.raises(gi.InputError, match="'region' has labels that are not in the graph: 'Mayo', in rows 0, 1"):
        formula.fit(DATA.replace({"region": {"a": "Mayo"}}))
    with pytest.raises(gi.InputError, match=r"' A'.*Did you mean 'a'"):
        formula.fit(DATA.replace({"region": {"a": " A"}}))


def test_a_graph_file_may_be_zero_based_wrapped_and_in_utf16_but_not_asymmetric(tmp_path):
    path, data = tmp_path / "map.graph", DATA.assign(node=DATA["step"] - 1)
    path.write_bytes("8\r\n7 0\r\n0 2 2\r\n1 1 2 0 2\r\n2 3 3 1 0\r\n3 1 2 4 1 5 5 2 4 6\r\n6 1 5\r\n".encode("utf-16"))
    formula = Formula().f("node", model="besag", graph=path)
    assert_same_fit(formula.fit(data), Formula().f("region", model="besag", graph=GRAPH).fit(data))
    path.write_text("3\n0 1 1\n1 1 0\n2 1 0\n")
    with pytest.raises(gi.InputError, match="2 has 0 as a neighbour, but 0 does not have 2"):
        formula.fit(data)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", ["besag", "bym2", "car", "besagproper2"])
def test_relabelling_regions_changes_nothing(model, seed):
    rng = np.random.default_rng(seed)
    renamed = dict(
        zip(REGIONS, rng.permutation(8) * 7 if seed else [f"é {n}" for n in rng.permutation(8)], strict=True)
    )
    graph = gi.Graph.from_edges(GRAPH.edges.map(renamed.get), labels=list(renamed.values()))
    first, second = (
        Formula().f("region", model=model, graph=one).fit(data, "count", family="poisson")
        for one, data in [(GRAPH, DATA), (graph, DATA.assign(region=DATA["region"].map(renamed)))]
    )
    assert_same_fit(first, second)
    np.testing.assert_allclose(first.summary_hyperpar, second.summary_hyperpar, rtol=1e-5)
    effects = second.summary_random["region"].loc[list(renamed.values())]
    np.testing.assert_allclose(first.summary_random["region"], effects, atol=1e-6)


def _plane(data, unit, **options):
    mesh = gi.mesh_2d(data[["east", "north"]], max_edge=0.8 * unit, cutoff=0.4 * unit)
    return "cbind(east, north)", gi.spde_pcmatern(mesh, (unit, 0.3), (1, 0.3), **options)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "field",
    [
        _plane,
        lambda data, unit: _plane(
            data, unit, constr=True, prior_anisotropy=(3, 0.1), sigma_covariates={"east": lambda points: points[:, 0]}
        ),
        lambda data, unit: ("east", gi.spde_pcmatern(mesh_1d(data["east"], 0.2 * unit), (unit, 0.3), (1, 0.3))),
    ],
    ids=["plain", "varying", "line"],
)
def test_changing_the_units_and_origin_of_space_changes_only_the_range(field, seed):
    unit, fits = 10 ** np.random.default_rng(seed).uniform(-3, 0) if seed else 1000, []
    for factor, shift in [(1, 0), (unit, 5000 * unit)]:
        data = DATA.assign(east=factor * DATA["east"] + shift, north=factor * DATA["north"] - shift)
        index, spde = field(data, factor)
        fits.append(Formula().f(index, model=spde, name="u").fit(data))
    assert_same_fit(*fits)
    first, second = (fit.summary_hyperpar for fit in fits)
    np.testing.assert_allclose(second.loc["Range for u"] / unit, first.loc["Range for u"], rtol=1e-5)
    np.testing.assert_allclose(second.loc["Stdev for u"], first.loc["Stdev for u"], rtol=1e-5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("model", "index"), [("rw1", "year"), ("rw2", "year"), ("rw2", "east"), ("rw2d", "cbind(u, v)")]
)
def test_changing_the_units_of_a_scaled_walk_changes_nothing(model, index, seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(2, 4) if seed else 10 ** rng.uniform(-4, -2)
    moved = DATA.assign(**{name: unit * (DATA[name] + 1234.5) for name in ("year", "east", "u", "v")})
    formula = Formula().f(index, model=model, scale_model=True, hyper={"prec": gi.priors.pc_prec(1, 0.1)})
    assert_same_fit(formula.fit(DATA), formula.fit(moved), 1e-5)


def test_points_in_other_units_than_the_mesh_are_counted():
    with pytest.raises(gi.InputError, match=r"In term 'u'.*192 of 192 points are outside the mesh.*same units"):
        Formula().f("cbind(1000 * east + 5, 1000 * north)", model=SPDE, name="u").fit(DATA)


def test_degrees_are_warned_of_and_layers_are_reprojected():
    points = geopandas.points_from_xy(5e5 + 1e4 * DATA["east"], 66e5 + 1e4 * DATA["north"], crs=32633)
    projected = geopandas.GeoDataFrame(DATA, geometry=points)
    with pytest.warns(gi.MeshWarning, match="Project the data.*mesh_sphere"):
        gi.mesh_2d(projected.to_crs(4326), max_edge=0.2)
    spde = gi.spde_pcmatern(gi.mesh_2d(projected, max_edge=8000, cutoff=4000), (1e4, 0.3), (1, 0.3))
    formula = Formula().f("geometry", model=spde)
    assert_same_fit(formula.fit(projected), formula.fit(projected.to_crs(4326)))


def test_repeated_points_weights_and_an_iid_effect_combine_with_a_field():
    places = DATA[["east", "north"]].to_numpy()[np.arange(192) % 20] + 1e-12 * (np.arange(192) // 96)[:, None]
    data = DATA.assign(east=places[:, 0], north=places[:, 1], site=np.arange(192) % 20, twice=2.0)
    mesh = gi.mesh_2d(places, max_edge=0.8, cutoff=0)
    assert mesh.quality().shortest_edge > 1e-3
    formula = Formula().f("cbind(east, north)", model=gi.spde_pcmatern(mesh, (1, 0.3), (1, 0.3)))
    formula.f("site", hyper={"prec": gi.priors.pc_prec(1, 0.1)})
    weighted = formula.fit(data, "count", family="poisson", weights="twice")
    doubled = formula.fit(pd.concat([data, data]), "count", family="poisson")
    np.testing.assert_allclose(weighted.summary_fixed, doubled.summary_fixed, atol=1e-4)


@pytest.mark.parametrize(
    ("prior_range", "message"),
    [((0.01, 0.99), "below two mesh edges"), ((100, 0.01), "beyond the mesh's extension")],
)
def test_a_range_that_the_mesh_cannot_represent_is_warned_of(prior_range, message):
    mesh = gi.mesh_2d(boundary=shapely.box(0, 0, 3, 2), max_edge=0.8, offset=2)
    data = DATA.assign(y=np.random.default_rng(0).normal(size=192))
    with pytest.warns(gi.FitWarning, match="Range for u"):
        fit = gi.inla(
            "y ~ f(cbind(east, north), model=spde, name='u')",
            data,
            env={"spde": gi.spde_pcmatern(mesh, prior_range, (1, 0.3))},
        )
    assert any(warning.startswith("Range for u: ") and message in warning for warning in fit.warnings)


def test_a_copy_whose_scale_is_negative_is_found():
    rng = np.random.default_rng(0)
    effect, step = rng.normal(size=20), np.arange(200) % 20
    data = pd.DataFrame(
        {"t": step, "a": rng.normal(effect[step], 0.5), "b": rng.poisson(np.exp(1 - 0.8 * effect[step]))}
    )
    copy = "b ~ f(t, copy='u', name='v', fixed=False, hyper=list(beta=list(param=c(1, 0.5))))"
    fit = gi.inla([gi.Likelihood("a ~ f(t, name='u')", data), gi.Likelihood(copy, data, "poisson")])
    assert fit.summary_hyperpar.loc["Beta for v", "mean"] == pytest.approx(-0.8, abs=0.15)


@pytest.mark.parametrize("model", ["bym2", SPDE])
def test_a_walk_over_groups_is_anchored_where_it_could_not_be_proper_otherwise(model):
    index, options = ("region", {"graph": GRAPH}) if model == "bym2" else ("cbind(east / 3, north)", {})

    def fitted(**control):
        control = {"model": "rw1"} | control
        return Formula().f(f"{index}, group=season", model=model, name="u", control_group=control, **options).fit(DATA)

    assert np.isfinite(fitted().mlik)
    with pytest.raises(gi.InputError, match="improper.*'u'.*anchor=True"):
        fitted(anchor=False)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ("step", {"model": "rw1", "constr": False}, r"improper.*'step', '\(Intercept\)'"),
        ("step", {"model": "rw3"}, "Did you mean 'rw"),
        ("step", {"model": "iid", "graph": GRAPH}, "Unknown option for this model: 'graph'"),
        ("step", {"model": "besag"}, "needs `graph`"),
        ("step", {"model": "ar"}, "needs `order`"),
        ("step", {"model": "ar", "order": 8}, "from 1 to 7"),
        ("step", {"model": "ar", "order": "two"}, "whole number"),
        ("east", {"model": "ar", "order": 2}, "whole steps"),
        ("u", {"model": "seasonal", "season_length": 2}, "10 apart"),
        ("step", {"model": "seasonal", "season_length": 2.5}, "whole number"),
        ("step", {"model": "rw2", "cyclic": "yes"}, "True or False"),
        ("step", {"model": "rw2", "period": 5}, "longer than"),
        ("cell", {"model": "rw2d"}, "nrow"),
        ("cell", {"model": "rw2d", "nrow": 3, "ncol": 3}, "not in the lattice"),
        ("cbind(east, north)", {"model": "rw2d"}, "evenly spaced"),
        ("cbind(u, v)", {"model": "rw2d", "values": (range(3), range(3))}, "'u' is outside the lattice"),
        ("cbind(u, v)", {"model": "iid"}, "Only a spatial model"),
        ("cbind(u, v)", {"model": "ar1", "values": [1, 2]}, "Only a spatial model"),
        ("east", {"model": SPDE}, r"cbind\(x, y\)"),
        ("step", {"model": MESH}, "spde_pcmatern"),
        ("step", {"model": "generic0", "Cmatrix": -np.eye(8)}, "positive semi-definite"),
        ("step", {"model": "generic0", "Cmatrix": np.tri(8)}, "not symmetric"),
        ("step", {"extraconstr": {"A": np.ones(5)}}, "5 columns, but the term has 8"),
        ("step", {"model": "rw1", "extraconstr": {"A": np.ones(8), "e": 1}}, "contradict"),
        ("step", {"control_group": {"model": "ar1"}}, "needs a `group`"),
        ("step", {"copy": "stp"}, "Unknown term to copy"),
        ("step", {"_scaling": 2}, "Unknown option"),
    ],
)
def test_bad_terms_are_refused_by_name(columns, options, message):
    with pytest.raises(gi.InputError, match=message):
        Formula().f(columns, **options).fit(DATA)
