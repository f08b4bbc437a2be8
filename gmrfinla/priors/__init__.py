"""Priors for hyperparameters and coefficients, under R-INLA's names."""

from gmrfinla.priors.base import Fixed as fixed
from gmrfinla.priors.base import Prior
from gmrfinla.priors.classical import Flat as flat
from gmrfinla.priors.classical import Laplace as laplace
from gmrfinla.priors.classical import LogGamma as loggamma
from gmrfinla.priors.classical import LogitBeta as logitbeta
from gmrfinla.priors.classical import Normal as normal
from gmrfinla.priors.covariance import LKJ as lkj
from gmrfinla.priors.covariance import Wishart as wishart
from gmrfinla.priors.own import Custom as custom
from gmrfinla.priors.pc_correlation import PCCorrelationOne as pc_cor1
from gmrfinla.priors.pc_correlation import PCCorrelationZero as pc_cor0
from gmrfinla.priors.pc_dispersion import PCDispersion as pc_gamma
from gmrfinla.priors.pc_dispersion import PCSize as pc_mgamma
from gmrfinla.priors.pc_mixing import PCMixing as pc_phi
from gmrfinla.priors.pc_spread import PCPrecision as pc_prec
from gmrfinla.priors.pc_spread import PCRange as pc_range
from gmrfinla.priors.pc_spread import PCSigma as pc_sigma
from gmrfinla.priors.pc_student import PCDegreesOfFreedom as pc_dof
from gmrfinla.priors.pc_weibull import PCWeibullShape as pc_alphaw

__all__ = [
    "Prior",
    "custom",
    "fixed",
    "flat",
    "laplace",
    "lkj",
    "loggamma",
    "logitbeta",
    "normal",
    "pc_alphaw",
    "pc_cor0",
    "pc_cor1",
    "pc_dof",
    "pc_gamma",
    "pc_mgamma",
    "pc_phi",
    "pc_prec",
    "pc_range",
    "pc_sigma",
    "wishart",
]
