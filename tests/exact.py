"""Exact posteriors by quadrature, written without the package, for y ~ family(intercept + one effect per cluster)."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp


class ClusterModel:
    """The intercept is N(0, 1 / prec); the effects' sd has the PC prior P(sd > u) = 0.05.

    `log_likelihood(eta)` maps an array (..., 1) to (..., rows).
    """

    def __init__(self, log_likelihood, clusters, intercepts, log_sds, u=1.0, prec=0.1, reach=5.0):
        self.intercepts, self.sds = intercepts, np.exp(log_sds)
        self.etas = np.linspace(intercepts[0] - reach, intercepts[-1] + reach, 601)
        self.by_row, self.clusters = log_likelihood(self.etas[:, None]), np.asarray(clusters)
        self.kernel = stats.norm.pdf(self.etas, intercepts[:, None, None], self.sds[:, None])
        # Where the effects' sd is below the lattice's step, the kernel becomes linear interpolation.
        step = self.etas[1] - self.etas[0]
        hat = np.maximum(1 - np.abs(self.etas - intercepts[:, None, None]) / step, 0)
        self.kernel = np.where(self.sds[:, None] < step, hat, self.kernel * step)
        rate, cell = -np.log(0.05) / u, np.diff(intercepts)[0] * np.diff(log_sds)[0]
        self.log_prior = stats.norm.logpdf(intercepts, 0, prec**-0.5)[:, None] + np.log(rate * self.sds * cell)
        self.log_prior -= rate * self.sds
        self._integrals = {}

    def _of_cluster(self, rows):
        if rows not in self._integrals:
            own = self.by_row[:, list(rows)].sum(axis=1)
            self._integrals[rows] = np.log(self.kernel @ np.exp(own - own.max()) + 1e-300) + own.max()
        return self._integrals[rows]

    def log_joint(self, kept=True):
        """Over (intercept, sd), given the kept rows."""
        members = (tuple(np.flatnonzero((self.clusters == one) & kept)) for one in np.unique(self.clusters))
        return self.log_prior + sum(map(self._of_cluster, members))

    def log_evidence(self, kept=True):
        return logsumexp(self.log_joint(kept))

    def log_predictive(self, row, left_out):
        kept = ~np.isin(np.arange(len(self.clusters)), left_out)
        return self.log_evidence(kept | (np.arange(len(kept)) == row)) - self.log_evidence(kept)

    def weights(self):
        return np.exp(self.log_joint() - self.log_evidence())

    def predictor_density(self, cluster):
        likelihood = np.exp(self.by_row[:, self.clusters == cluster].sum(axis=1))
        conditional = self.kernel * likelihood
        return np.einsum("bs,bse->e", self.weights() / conditional.sum(axis=-1), conditional)


def summarise(grid, mass):
    """Mean, sd and the three quantiles."""
    mass = mass / mass.sum()
    mean = grid @ mass
    quantiles = np.interp([0.025, 0.5, 0.975], np.cumsum(mass) - mass / 2, grid)
    return np.array([mean, np.sqrt((grid - mean) ** 2 @ mass), *quantiles])
