"""Derivatives that are written out, against those that JAX takes from the log-density."""

from dataclasses import dataclass

import numpy as np
import pytest

from gmrfinla.families import FAMILIES
from gmrfinla.families.autodiff import AutodiffUnits
from gmrfinla.families.closed_form import ClosedFormUnits
from gmrfinla.families.poisson import Poisson
from tests.families.cases import CASES, Case

WRITTEN_OUT = [case for case in CASES if case.family._has_closed_form()]


def test_the_commonest_families_have_one_and_their_other_subclasses_do_not():
    names = {name for name, family in FAMILIES.items() if family()._has_closed_form()}
    assert names == {"gaussian", "lognormal", "poisson", "xpoisson", "binomial", "gamma"}
    assert {case.name for case in WRITTEN_OUT} >= names - {"xpoisson"}
    assert not FAMILIES["binomial"]("probit")._has_closed_form()


def test_a_subclass_with_its_own_density_gets_its_own_derivatives():
    @dataclass(frozen=True)
    class Tempered(Poisson):
        def log_density(self, eta, theta, data):
            return super().log_density(eta, theta, data) / 2

    (units,) = Tempered().units(Case("poisson", None).observed([3]))
    assert units.expand(np.zeros((1, 1)), np.zeros(0)).gradient == pytest.approx(1)


@pytest.mark.parametrize("case", WRITTEN_OUT, ids=str)
def test_every_derivative_agrees_with_jax(case):
    rng, theta = np.random.default_rng(0), case.theta
    eta = np.r_[0, -15, 15, rng.normal(0, 2, 40)][:, None]
    (own,) = case.family.units(case.observed(case.distribution(rng.normal(size=len(eta))).rvs(random_state=rng)))
    parts = case.family, own.reads, own.labels, own.data, rng.uniform(0.5, 2, len(eta))
    stack, covariance = eta + rng.normal(size=(3, 1, 1)), rng.uniform(size=(len(eta), 1, 1))
    written, taken = (
        [
            units.values(stack, theta),
            units.gradients(stack, theta),
            *units.expand(eta, theta),
            *units.sensitivity(eta, theta, covariance),
        ]
        for units in (ClosedFormUnits(*parts), AutodiffUnits(*parts))
    )
    assert isinstance(own, ClosedFormUnits)
    for one, other in zip(written, taken, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-12, strict=True)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_nearly_certain_outcome_keeps_the_digits_of_its_complement(sign):
    case = Case("binomial", None)
    (units,) = case.family.units(case.observed([sign > 0]))
    found = units.expand(np.array([[50.0 * sign]]), case.theta)
    np.testing.assert_allclose([part.item() for part in found], np.exp(-50) * np.array([-1, sign, 1]), rtol=1e-12)
