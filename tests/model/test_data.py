"""Tables as users bring them."""

from decimal import Decimal

import geopandas
import numpy as np
import pandas as pd
import polars
import pytest

import gmrfinla as gi
from tests.formula.helpers import (
    FLAT,
    KNOWN_NOISE,
    assert_posterior,
    dense_posterior,
    design,
    exact_fit,
    observe,
    table,
)

DATA = table().assign(x=lambda d: (d.x * 8).round() / 8, flag=lambda d: (d.z > 0) * 1.0)
FORMULA = "y ~ x + k + flag + g"
MATRIX = np.c_[np.ones(24), DATA[["x", "k", "flag"]], DATA.g == "B", DATA.g == "C"]
EXPECTED = dense_posterior(MATRIX, DATA.y, [0, *[0.001] * 5])
LISTS = DATA.to_dict("list")
FORMS = {
    "clean": DATA,
    "nullable": DATA.astype({"x": "Float64", "k": "Int64", "flag": "boolean", "g": "string", "y": "Float64"}),
    "narrow": DATA.astype({"x": "float32", "k": "uint8", "flag": bool, "g": "category"}),
    "objects": DATA.astype({"flag": bool}).astype(object).assign(x=DATA.x.map(Decimal)),
    "sparse": DATA.astype({"flag": pd.SparseDtype(float, 0.0)}),
    "shuffled index": DATA.set_axis(np.random.default_rng(0).permutation(24)),
    "repeated index": DATA.set_axis(["a", "b"] * 12),
    "two-level index": DATA.set_index(["g", "h"], drop=False),
    "lists": LISTS,
    "series and arrays": dict(DATA.set_axis(range(50, 74)).items()) | {"k": DATA.k.to_numpy()},
    "polars": polars.DataFrame(LISTS),
    "polars types": polars.DataFrame(LISTS).cast({"g": polars.Categorical, "flag": polars.Boolean, "k": polars.Int8}),
    "geopandas": geopandas.GeoDataFrame(DATA, geometry=geopandas.points_from_xy(DATA.x, DATA.z)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_dense_posterior(form):
    fit = exact_fit(FORMULA, FORMS[form])
    assert list(fit.summary_fixed.index) == ["(Intercept)", "x", "k", "flag", "g[T.B]", "g[T.C]"]
    assert_posterior(fit.summary_fixed, EXPECTED)
    np.testing.assert_allclose(fit.predict(FORMS[form])["mean"], MATRIX @ EXPECTED[:, 0])


@pytest.mark.parametrize("names", [("body mass", "Sepal.Length", "höjd"), ("c", "f", "E"), ("np", "T", "lambda")])
def test_any_column_name_works(names):
    data = DATA.rename(columns=dict(zip(("x", "k", "flag"), names, strict=True)))
    a, b, c = (f"`{name}`" if " " in name else name for name in names)
    formula = f"y ~ np.abs({a}) + I({b} * sum(c(0, 1))) + {c} + g"
    assert_posterior(exact_fit(formula, data).summary_fixed, EXPECTED)
    assert observe(f"y ~ f({b}, {c}, constr=T)", data).evaluated["mean"].uses[0].options == {"constr": True}


def test_the_order_of_categories_sets_the_baseline():
    ordered = DATA.astype({"g": pd.CategoricalDtype(["C", "unused", "A", "B"], ordered=True)})
    for data in (ordered, polars.DataFrame(LISTS).cast({"g": polars.Enum(["C", "A", "B"])})):
        assert list(design("y ~ g", data)) == ["(Intercept)", "g[T.A]", "g[T.B]"]
    means = exact_fit("y ~ 0 + g", ordered, control_fixed=FLAT).summary_fixed["mean"]
    assert means.to_dict() == pytest.approx({f"g[{g}]": DATA.y[DATA.g == g].mean() for g in "CAB"})


@pytest.mark.parametrize("odd", ["1,5", "n/a", " 3", "<0.5", "1 200", ""])
@pytest.mark.parametrize("right", ["x", "log(x)", "scale(x)", "I(x^2)", "offset(x)", "f(g, x)", "np.sqrt(x)"])
def test_numbers_read_as_text_are_named(odd, right):
    data = DATA.assign(x=DATA.x.astype(str).mask(DATA.index == 5, odd))
    with pytest.raises(gi.InputError, match=f"'x' looks numeric but is text, because of '{odd}' in rows 5.*to_numeric"):
        observe(f"y ~ {right}", data)


@pytest.mark.parametrize(
    "column",
    [
        ["0", "1", "n/a", "?"],
        ["1.5 m", "2.5 m"],
        [1.5, "n/a"],
        pd.date_range("2001", periods=4),
        pd.date_range("2001", periods=4).date,
    ],
)
def test_other_columns_that_are_not_categories_never_become_factors(column):
    with pytest.raises(gi.InputError, match=r"Column 'x' (looks numeric|must hold numbers)"):
        observe("y ~ x", DATA.assign(x=list(column) * (24 // len(column))))


def test_geometry_columns_have_their_coordinates():
    places = FORMS["geopandas"]
    for data in (places, places.assign(geometry=list(places.geometry)), pd.DataFrame(places).astype(object)):
        np.testing.assert_allclose(design("y ~ 0 + geometry.x + geometry.y", data), DATA[["x", "z"]])
    mesh = gi.Mesh([[0, -9], [20, -9], [20, 9], [0, 9]], [[0, 1, 2], [0, 2, 3]])
    env = {"spde": gi.spde_pcmatern(mesh, (10, None), (1, None))}
    first, second = (exact_fit(f"y ~ f({index}, model=spde)", places, env=env) for index in ("geometry", "cbind(x, z)"))
    assert_posterior(first.summary_linear_predictor, second.summary_linear_predictor)


def test_names_are_looked_up_in_columns_then_env_then_the_caller():
    x, k, flag = DATA.z, DATA.z, DATA.flag.to_numpy()  # noqa: F841
    data, env = DATA.drop(columns=["k", "flag"]), {"x": DATA.z, "k": list(DATA.k)}
    assert_posterior(gi.inla(FORMULA, data, env=env, control_family=KNOWN_NOISE).summary_fixed, EXPECTED)


def test_a_series_in_another_order_is_never_matched_silently():
    shuffled = DATA.sample(frac=1, random_state=0)
    attempts = [
        lambda: observe("y ~ w", shuffled, {"w": DATA.x}),
        lambda: observe("y ~ I(z * old.x)", shuffled, {"old": DATA}),
        lambda: observe("y ~ x", shuffled, weights=DATA.x),
        lambda: observe("y ~ x", {"y": shuffled.y, "x": DATA.x}),
    ]
    for attempt in attempts:
        with pytest.raises(gi.InputError, match="in another order"):
            attempt()


def test_the_data_are_never_modified_and_later_changes_never_reach_the_fit():
    def halve(column):
        column /= 2
        return column

    values, weights, units = DATA[["x", "y"]].to_numpy(copy=True), np.ones(24), {"x": 2.0}
    data = pd.DataFrame(values, columns=["x", "y"], copy=False)
    env = {"halve": halve, "units": units}
    early = gi.Likelihood("y ~ I(halve(x) * units$x)", data, weights=weights, control_family=KNOWN_NOISE, env=env)
    fit = exact_fit("y ~ I(halve(x) * units$x)", data, weights=weights, env=env)
    pd.testing.assert_frame_equal(data, DATA[["x", "y"]])
    values[:], weights[:], units["x"] = 0, 5, 7
    matrix = MATRIX[:, :2]
    expected = matrix @ dense_posterior(matrix, DATA.y, [0, 0.001])[:, 0]
    for fitted in (fit.predict(), fit.predict(DATA), gi.inla([early]).summary_fitted_values):
        np.testing.assert_allclose(fitted["mean"], expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:0], "no rows"),
        ({"y": [], "x": []}, "no rows"),
        ({"y": [1, 2], "x": [1]}, "equally long"),
        ({"y": [1, 2], "x": [[1], [1, 2]]}, "one-dimensional"),
        ("data.csv", "not a str"),
        (polars.LazyFrame(LISTS), "collect"),
        (pd.concat([DATA, DATA.x], axis=1), "more than one column called 'x'"),
        (pd.concat({"a": DATA}, axis=1), "levels of column names"),
        (DATA.rename(columns={"x": "x "}), "Did you mean 'x '"),
    ],
)
def test_unusable_tables_are_refused(data, message):
    with pytest.raises(gi.InputError, match=message):
        gi.inla("y ~ x", data)
