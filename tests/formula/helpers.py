"""Model matrices without a fit, and fits whose posterior is known exactly."""

import numpy as np
import pandas as pd

import gmrfinla as gi
from gmrfinla.model.frames import as_frame
from gmrfinla.model.observations import Observations
from tests.support import quick_fit

KNOWN_NOISE = {"hyper": {"prec": {"initial": 0.0, "fixed": True}}}
FLAT = {"prec": 0}


def table(rows=24):
    rng = np.random.default_rng(1)
    columns = {"x": rng.uniform(1, 9, rows), "z": rng.normal(size=rows), "k": rng.integers(1, 40, rows)}
    frame = pd.DataFrame(columns | {"g": np.resize(list("ABC"), rows), "h": np.resize(list("uuvv"), rows)})
    return frame.assign(y=frame.x / 2 + (frame.g == "B") + rng.normal(size=rows))


def observe(formula, data, variables=None, drop=False, **arguments):
    scope = {} if variables is None else variables
    return Observations(gi.Likelihood(formula, **arguments), as_frame(data), scope, False, drop)


def design(formula, data, variables=None, new=None, **arguments):
    """The fixed effects' model matrix, on the data or on `new` rows."""
    one = observe(formula, data, variables, **arguments)
    predictor = one.predictors["mean"]
    evaluated = one.evaluated["mean"] if new is None else predictor.evaluate(as_frame(new))
    return pd.DataFrame(evaluated.fixed.toarray(), columns=predictor.fixed.names)


def exact_fit(formula, data, **arguments):
    """With unit noise, the posterior is Gaussian."""
    return quick_fit(formula, data, control_family=KNOWN_NOISE, **arguments)


def dense_posterior(matrix, y, precisions=0.0, means=0.0):
    """Means and sds by QR, which keeps its digits where the normal equations would not."""
    size = np.shape(matrix)[1]
    roots = np.sqrt(np.broadcast_to(precisions, size))
    q, r = np.linalg.qr(np.vstack([np.asarray(matrix, float), np.diag(roots)]))
    inverse = np.linalg.inv(r)
    return np.column_stack([inverse @ q.T @ np.r_[y, roots * means], np.linalg.norm(inverse, axis=1)])


def assert_posterior(summary, expected, tolerance=1e-7):
    expected = expected[["mean", "sd"]] if isinstance(expected, pd.DataFrame) else expected
    np.testing.assert_allclose(summary[["mean", "sd"]], expected, rtol=tolerance, atol=tolerance)
