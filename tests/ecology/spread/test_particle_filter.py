"""The fit against the exact integer model, on a strip of six cells that fills up from one end.

The filter shares no code with the library. Growth and distance are unknown, and everything else is held.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gmrfinla as gi
from gmrfinla.ecology.spread import Landscape, fit_spread, simulate_spread

CELLS, YEARS = 6, 6
FOUNDERS = np.array([12, 12, 0, 0, 0, 0])
SEARCHED, PELLETS, SIZE, LOGIT_RATE, RATE_SD = 0.3, 10.0, 0.5, -1.4, 0.3
PRIORS = {"growth/(Intercept)": (0.0, 1.0), "movement/distance": (-1.5, 1.0)}
LANDSCAPE = Landscape(
    pd.DataFrame({"cell": range(CELLS), "x": 2.0 * np.arange(CELLS), "y": 0.0, "unit": [0, 0, 0, 1, 1, 1]}), unit="unit"
)


def simulate(rng):
    plan = pd.DataFrame([(year, unit) for year in range(YEARS) for unit in (0, 1)], columns=["year", "unit"])
    plan["rate"] = expit(rng.normal(LOGIT_RATE, RATE_SD, len(plan)))
    first = rng.poisson(FOUNDERS)
    run = simulate_spread(LANDSCAPE, first, range(YEARS), growth=1.4, distance=-1.85, harvest=plan, seed=rng)
    run["blocks"] = rng.poisson(SEARCHED * run.abundance)
    run["pellets"] = rng.negative_binomial(SIZE, SIZE / (SIZE + PELLETS * run.abundance))
    return run


def fitted(run, given):
    held = {"initial/(Intercept)": np.log(12), "pellets/(Intercept)": np.log(PELLETS), "pellets/log size": np.log(SIZE)}
    priors = {name: gi.priors.normal(mean, sd**-2) for name, (mean, sd) in PRIORS.items()}
    priors["Precision for initial"] = gi.priors.fixed(1e6)
    if not given:
        held["harvest/(Intercept)"], priors["Precision for harvest"] = LOGIT_RATE, gi.priors.fixed(RATE_SD**-2)
    return fit_spread(
        LANDSCAPE,
        [
            gi.Likelihood("blocks ~ 0", run.assign(searched=SEARCHED), "poisson", E="searched"),
            gi.Likelihood("pellets ~ 1", run, "nbinomial"),
        ],
        run.groupby(["year", "unit"], as_index=False).shot.sum(),
        occupied=FOUNDERS > 0,
        harvest_rate=None if given else "~ 1",
        priors=priors | {name: gi.priors.normal(value, 1e6) for name, value in held.items()},
    )


def survey_tables(run):
    """The surveys' likelihood of each number of animals: (years, cells, numbers)."""
    blocks, pellets = (run[name].to_numpy().reshape(YEARS, CELLS, 1) for name in ("blocks", "pellets"))
    numbers = np.arange(1500)
    return stats.poisson.pmf(blocks, SEARCHED * numbers) * stats.nbinom.pmf(
        pellets, SIZE, SIZE / (SIZE + PELLETS * numbers)
    )


def bootstrap_filter(tables, shot, given, log_growth, distance, rng):
    """An unbiased estimate of the likelihood, and the last year's totals."""
    apart = 2.0 * np.abs(np.subtract.outer(np.arange(CELLS), np.arange(CELLS)))
    step = np.exp(distance * apart) * (apart <= 2)
    kernel = np.linalg.matrix_power(step / step.sum(axis=1, keepdims=True), 16)
    particles = 1500 if given else 3500  # rates make the weights more uneven
    numbers, likelihood = rng.poisson(FOUNDERS, (particles, CELLS)), 1.0
    for year in range(YEARS):
        weights = tables[year, np.arange(CELLS), numbers].prod(axis=1)
        grown = rng.poisson(np.exp(log_growth) * numbers).reshape(particles, 2, 3)
        present = grown.sum(axis=2)
        rates = expit(rng.normal(LOGIT_RATE, RATE_SD, present.shape))
        weights *= (present >= shot[year] if given else stats.binom.pmf(shot[year], present, rates)).prod(axis=1)
        likelihood *= weights.mean()
        if not likelihood:
            return 0.0, np.zeros(particles)
        kept = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(particles) + rng.random()) / particles)
        totals, grown, left = numbers[kept].sum(axis=1), grown[kept], shot[year]
        for cell in range(3):
            taken = rng.hypergeometric(grown[..., cell], grown[..., cell + 1 :].sum(axis=2), left)
            grown[..., cell], left = grown[..., cell] - taken, left - taken
        numbers = rng.multinomial(grown.reshape(particles, CELLS), kernel).sum(axis=1)
    return likelihood, totals


def errors(seed, given):
    """Of growth, distance and the last total: the error in each mean, in sds, and the ratio of the sds."""
    rng = np.random.default_rng(seed)
    run = simulate(rng)
    fit = fitted(run, given)
    ours = np.vstack([fit.summary_fixed.loc[list(PRIORS)], fit.abundance().iloc[-1]])[:, :2]
    # Importance sampling from a lattice half as wide again as the fit.
    scores = 1.5 * stats.norm.ppf((np.arange(144)[:, None] * [1, 89] % 144 + 0.5) / 144)
    points = ours[:2, 0] + ours[:2, 1] * scores
    tables, shot = survey_tables(run), run.shot.to_numpy().reshape(YEARS, 2, 3).sum(axis=2)
    weights, totals = map(np.array, zip(*(bootstrap_filter(tables, shot, given, *p, rng) for p in points), strict=True))
    weights *= (stats.norm.pdf(points, *np.transpose(list(PRIORS.values()))) / stats.norm.pdf(scores / 1.5)).prod(1)
    weights /= weights.sum()
    assert 1 / np.sum(weights**2) > 30
    mean = weights @ np.c_[points, totals.mean(axis=1)]
    sd = np.sqrt(weights @ np.c_[points**2, np.mean(totals**2, axis=1)] - mean**2)
    return (ours[:, 0] - mean) / sd, ours[:, 1] / sd


@pytest.mark.parametrize("given", [False, True], ids=["harvest rates", "harvest as given"])
def test_the_posterior_is_that_of_the_exact_model(given):
    in_sds, ratios = errors(0, given)
    assert np.abs(in_sds).max() < 0.3
    np.testing.assert_allclose(ratios, 1, atol=0.25)
