"""The PC priors of Student's t and of the Weibull, against divergences found by quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from gmrfinla import priors
from tests.priors.test_densities import density_from, mass


def distance(law, base, low):
    def integrand(y):
        return law.pdf(y) * (law.logpdf(y) - base.logpdf(y))

    return np.sqrt(2 * integrate.tanhsinh(integrand, low, np.inf if low else law.isf(1e-18), rtol=1e-13).integral)


@pytest.mark.parametrize("prior", [priors.pc_dof(15, 0.5), priors.pc_dof(4, 0.05), priors.pc_alphaw(5)], ids=repr)
@pytest.mark.filterwarnings("error")
def test_integrates_to_one_and_takes_any_number(prior):
    assert mass(prior) == pytest.approx(1, abs=1e-9)
    assert (prior.log_density([-1e6, -800, 0, 1e-200, 800, 1e6]) < np.inf).all()


@pytest.mark.parametrize(("u", "alpha"), [(15, 0.5), (4, 0.05), (100, 0.9)])
def test_pc_dof_meets_its_statement(u, alpha):
    assert mass(priors.pc_dof(u, alpha), high=np.log(u - 2)) == pytest.approx(alpha, abs=1e-9)


@pytest.mark.parametrize("theta", [0.5, 2.4, 2.6, 4.0])
def test_pc_dof_is_exponential_in_the_distance(theta):
    def of(dof):
        return distance(stats.t(dof, scale=np.sqrt(1 - 2 / dof)), stats.norm(), -np.inf)

    expected = density_from(lambda theta: 0.5 ** (of(2 + np.exp(theta)) / of(15)), theta, 1e-3)
    assert np.exp(priors.pc_dof(15, 0.5).log_density(theta)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("theta", [-0.6, -0.24, 0.02, 0.26, 1.0])
def test_pc_alphaw_is_exponential_in_the_distance(theta):
    def tail(theta):
        return np.exp(-5 * distance(stats.weibull_min(np.exp(theta)), stats.expon(), 0)) / 2

    assert np.exp(priors.pc_alphaw(5).log_density(theta)) == pytest.approx(density_from(tail, theta, 1e-4), rel=1e-5)
