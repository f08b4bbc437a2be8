"""What an expression means. Numbers marked R were printed by R's own poly(), ns() and bs()."""

import numpy as np
import pandas as pd
import pytest

import gmrfinla as gi
from tests.formula.helpers import design, observe, table

DATA = table()
x, z, k, g = DATA.x, DATA.z, DATA.k, DATA.g
KNOTTED = pd.DataFrame({"x": [1, 2, 4, 7, 11, 16], "y": 0.0})
ROW_BY_ROW = {
    "I(k^2)": k * k,
    "I(k^15)": k.astype(float) ** 15,
    "I(k^-1)": 1 / k,
    "I(-x^2)": -(x * x),
    "I(x^2^0.5)": x ** np.sqrt(2),
    "I(10 * k %/% 10)": 10 * (k // 10),
    "I(10 * k // 10)": k,
    "I(2 * k %% 3)": 2 * (k % 3),
    "I(k %in% 3:20)": k.between(3, 20),
    "I(g %in% 'A')": g == "A",
    "I(g not in ['A', 'B'])": g == "C",
    "I(!k > 5 & z < 0 | x > 8)": ((k <= 5) & (z < 0)) | (x > 8),
    "I(2 < x <= 5)": (x > 2) & (x <= 5),
    "I((z > 0) + (x > 4))": (z > 0) * 1 + (x > 4) * 1,
    "exp(z > 0)": np.where(z > 0, np.e, 1),
    "log(x, base=2)": np.log2(x),
    "np.sqrt(k).clip(2, 5)": np.sqrt(k).clip(2, 5),
    "k.astype(float)": k,
    "pmax(x, 5, k)": np.max([x, x * 0 + 5, k], axis=0),
    "I(x / max(x, 0))": x / x.max(),
    "I((x - mean(x)) / sd(x))": (x - x.mean()) / x.std(),
    "I(x - x.median())": x - x.median(),
    "scale(x)": (x - x.mean()) / x.std(),
    "scale(x, center=FALSE)": x / np.sqrt((x**2).sum() / (len(x) - 1)),
    "scale(log(x), scale=F)": np.log(x) - np.log(x).mean(),
    "ifelse(g == 'B', x, 0)": x * (g == "B"),
    "as.numeric(factor(g))": g.map({"A": 1, "B": 2, "C": 3}),
    "as.numeric(as.character(factor(k)))": k,
    "cut(x, quantile(x, c(0, .5, 1)), include.lowest=TRUE, labels=FALSE)": 1 + (x > x.median()),
    "inla.group(x, n=2, method='quantile')": x.groupby(x > x.median()).transform("median"),
    "g.map({'A': 1, 'B': 5, 'C': 2})": g.map({"A": 1, "B": 5, "C": 2}),
}


@pytest.mark.parametrize("text", ROW_BY_ROW)
def test_an_expression_has_its_value_in_the_fit_and_in_one_new_row(text):
    one, expected = observe(f"y ~ 0 + {text}", DATA), np.asarray(ROW_BY_ROW[text], float)
    np.testing.assert_allclose(one.evaluated["mean"].fixed.toarray().ravel(), expected, rtol=1e-12)
    np.testing.assert_allclose(one.predictors["mean"].evaluate(DATA[7:8]).fixed.toarray(), expected[7], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "at", "from_r"),
    [
        ("poly(x, 3)", 4, [-0.2193594039893, -0.2054453509033, 0.5277504136509]),
        ("poly(x, 3)", 20, [1.01937605383, 1.94382908932, 4.95240988170]),
        ("poly(x, degree=2, raw=TRUE)", 20, [20, 400]),
        ("ns(x, df=3)", 4, [-0.1043395173127, 0.5497936009057, -0.3422642909294]),
        ("ns(x, df=3)", 20, [-0.779416930102, 0.501931858096, 1.277485072006]),
        ("bs(x, df=4)", 7, [0.308571428571428, 0.484897959183673, 0.203615160349854, 0.002915451895044]),
    ],
)
def test_bases_equal_those_of_r(text, at, from_r):
    np.testing.assert_allclose(design(f"y ~ 0 + {text}", KNOTTED, new={"x": [at]}).iloc[0], from_r, atol=1e-10)


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("g", {"g[T.B]": g == "B", "g[T.C]": g == "C"}),
        ("relevel(factor(g), ref='B')", {"[T.A]": g == "A", "[T.C]": g == "C"}),
        ("factor(g, levels=c('C', 'A', 'B'), labels=c(3, 1, 2))", {"[T.1]": g == "A", "[T.2]": g == "B"}),
        ("C(g, contr.sum)", {"[S.A]": 1 * (g == "A") - (g == "C"), "[S.B]": 1 * (g == "B") - (g == "C")}),
        ("C(g, contr.treatment('C'))", {"[T.A]": g == "A", "[T.B]": g == "B"}),
        ("factor(k %% 2)", {"[T.1]": k % 2}),
        ("cut(x, c(0, 5, 10))", {"[T.(5,10]]": x > 5}),
        ("ifelse(z > 0, 'up', 'down')", {"[T.up]": z > 0}),
        (
            "interaction(z > 0, h)",
            {f"[T.{b}.{h}]": ((z > 0) == b) & (DATA.h == h) for b, h in [(True, "u"), (False, "v"), (True, "v")]},
        ),
        ("x:h", {"x:h[u]": x * (DATA.h == "u"), "x:h[v]": x * (DATA.h == "v")}),
        ("cbind(x, z)", {"[x]": x, "[z]": z}),
    ],
)
def test_factors_are_coded_as_in_r(right, columns):
    matrix = design(f"y ~ {right}", DATA).iloc[:, 1:]
    assert all(name.endswith(end) for name, end in zip(matrix, columns, strict=True))
    np.testing.assert_allclose(matrix, pd.DataFrame(columns).astype(float))
    np.testing.assert_allclose(design(f"y ~ {right}", DATA, new=DATA[7:8]).iloc[:, 1:], matrix[7:8])


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("relevel(g, ref='b')", "Did you mean 'B'"),
        ("C(g, levels=['A', 'B'])", "leaves out: 'C' in rows 2, 5"),
        ("I(g == 1)", "holds text"),
        ("I(k == '3')", "take the quotes off"),
        ("I(g + h)", "'g' must hold numbers"),
        ("log(z)", r"'log\(z\)' is not finite \(nan\) in rows"),
        ("max(x, 0)", "pmax"),
        ("T", "single value"),
        ("poly(k %% 2, 2)", "less than the number of different values"),
        ("bs(x, df=1e9)", "from 1 to 500"),
        ("scale(x * 0 + 0.1)", "constant"),
        ("cut(x, c(2, 5))", "outside the breaks"),
        ("x(z)", "not a function"),
        ("lgo(x)", "Did you mean 'log'"),
        ("X", "Did you mean 'x'"),
        ("x.__class__", "private"),
        ("factor(x) : factor(z) : factor(y + 1)", "more than 10000 columns"),
    ],
)
def test_what_would_mislead_is_refused(right, message):
    with pytest.raises(gi.InputError, match=message):
        design(f"y ~ {right}", DATA)


@pytest.mark.parametrize("right", ["x.rank()", "np.cumsum(x)", "standard(x)", "data.x", "M", "offset(x.cumsum())"])
def test_what_depends_on_other_rows_fits_but_does_not_predict(right):
    variables = {"standard": lambda v: (v - v.mean()) / v.std(), "data": DATA, "M": DATA[["x", "z"]].to_numpy()}
    predictor = observe(f"y ~ {right}", DATA, variables).predictors["mean"]
    predictor.evaluate(DATA)
    if predictor.columns:
        with pytest.raises(gi.InputError, match="cannot be worked out for new rows"):
            predictor.evaluate(DATA.assign(x=x + 1))
    with pytest.raises(gi.InputError, match="cannot be worked out for new rows"):
        predictor.evaluate(DATA[:5])


def test_a_new_column_does_not_hide_a_variable_nor_a_constant_stand_in_for_a_column():
    assert design("y ~ 0 + I(x * unit)", DATA, {"unit": 2}, new={"x": [3], "unit": [10]}).iloc[0, 0] == 6
    with pytest.raises(gi.InputError, match="needs column 'T'"):
        design("y ~ I(T * x)", DATA.assign(T=z), new={"x": [3]})


def test_a_table_to_look_rows_up_in_is_not_taken_for_a_column():
    data, sizes = pd.DataFrame({"y": 0.0, "plot": [2, 2, 0]}), np.array([5.0, 6.0, 7.0])
    for text in ("sizes[plot]", "plot.map(series)", "lookup[plot]"):
        variables = {"sizes": sizes, "series": pd.Series(sizes), "lookup": dict(enumerate(sizes))}
        assert design(f"y ~ 0 + {text}", data, variables).iloc[:, 0].tolist() == [7, 7, 5]
