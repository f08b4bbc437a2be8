"""Draws of N, against its law by enumeration."""

import numpy as np
import pytest
from scipy import stats

from gmrfinla import FitError
from tests.families.nmixture.brute import Case

SITES = [(12.0, [5, 2, 6], 0.3), (8.0, [], 0.5), (20.0, [3], 0.1)]


@pytest.mark.parametrize(("size", "total"), [(None, None), (0.8, None), (0.8, 0), (None, 9), (0.8, 45)])
def test_draws_follow_the_exact_joint_law(size, total):
    case, count = Case(SITES, size, total, fraction=0.6, fraction_sd=0.05 * (total == 45), most=160), 20_000
    drawn = case.family.draw_abundance(
        case.observed, np.tile(case.eta, (count, 1)), case.theta, np.random.default_rng(0)
    )
    first, second, third = np.exp(case.log_joints(case.eta, case.theta))
    law, sums = np.einsum("i,j,k->ijk", first, second, third), sum(np.ix_(*[case.numbers] * 3))
    if total is not None:
        law *= stats.poisson.pmf(total, 0.6 * np.arange(sums.max() + 1))[sums]
    margins = [law.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))] + [np.bincount(sums.ravel(), law.ravel())]
    for margin, numbers in zip(margins, [*drawn.numbers.T, drawn.numbers.sum(axis=1)], strict=True):
        found = np.cumsum(np.bincount(numbers, minlength=len(margin)))[: len(margin)] / count
        assert np.abs(found - np.cumsum(margin) / margin.sum()).max() < 1.95 / np.sqrt(count)  # Kolmogorov's, at 0.1%
    assert drawn.seen.tolist() == [6, 0, 3]
    assert (drawn.numbers >= drawn.seen).all()


def test_each_draw_has_its_own_predictors_and_window():
    case = Case([(900, [400, 380, 420], 0.4), (30, [9, 12], 0.4)], size=2.0, most=8000)
    etas = case.eta + np.outer([0, -1.5], np.repeat([0, 1], len(case.frame)))
    numbers = case.family.draw_abundance(case.observed, np.tile(etas, (2000, 1)), case.theta, np.random.default_rng(1))[
        2
    ]
    for which, eta in enumerate(etas):
        joints = case.log_joints(eta, case.theta)
        laws = np.exp(joints - joints.max(axis=1, keepdims=True))
        mean = laws @ case.numbers / laws.sum(axis=1)
        sd = np.sqrt(laws @ case.numbers**2 / laws.sum(axis=1) - mean**2)
        assert np.abs((numbers[which::2].mean(axis=0) - mean) / sd).max() < 4 / np.sqrt(2000)
        np.testing.assert_allclose(numbers[which::2].std(axis=0), sd, rtol=0.06)


def test_a_large_count_pins_down_a_vague_region():
    case = Case([(7000, [], 0.5), (50, [], 0.5)], size=0.5, total=13_502, fraction=0.1)
    numbers = case.family.draw_abundance(
        case.observed, np.tile(case.eta, (1000, 1)), case.theta, np.random.default_rng(2)
    )
    totals = numbers.numbers.sum(axis=1)
    # The first site's tail is N^-½ exp(−N / 14000), so the total is gamma with this shape and rate.
    shape, rate = 13_502.5, 0.1 + 1 / 14_000
    assert totals.mean() == pytest.approx(shape / rate, abs=4 * np.sqrt(shape / 1000) / rate)
    assert totals.std() == pytest.approx(np.sqrt(shape) / rate, rel=0.08)


def test_an_unbounded_abundance_is_refused():
    case = Case([(5, [], 0.5), (5, [1, 2], 0.5)])
    with pytest.raises(FitError, match="do not bound abundance"):
        case.family.draw_abundance(case.observed, case.eta[None] + 800, case.theta, np.random.default_rng(0))
