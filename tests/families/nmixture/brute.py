"""N-mixtures by plain sums over N, and units to hold against them."""

import numpy as np
import pandas as pd
from scipy import signal, stats
from scipy.special import expit, logsumexp

from gmrfinla.ecology import NMixture, NMixtureNB, RegionalTotals
from gmrfinla.families.observed import Observed


class Case:
    """`sites` holds (λ, counts, p) for each. All lie in one region if it has a `total`.

    `eta` is laid out as the engine does: log λ for each row, logit p for each row, then logit κ.
    """

    def __init__(self, sites, size=None, total=None, fraction=0.2, fraction_sd=0.0, most=400):
        rows = [
            (site, count, np.log(rate), np.log(chance / (1 - chance)))
            for site, (rate, counts, p) in enumerate(sites)
            for count, chance in zip(counts or [np.nan], np.resize(p, len(counts) or 1), strict=True)
        ]
        self.frame = frame = pd.DataFrame(rows, columns=["site", "count", "rate", "logit"]).assign(region="a")
        self.total, self.fraction, self.free, self.numbers = total, fraction, fraction_sd > 0, np.arange(most)
        self.eta = np.r_[frame["rate"], frame["logit"], [np.log(fraction / (1 - fraction))] if self.free else []]
        self.theta = np.log([size] if size else [])
        table = {"region": ["a"], "z": [total]}
        options = {"count": "z", "region": "region", "fraction": fraction, "fraction_sd": fraction_sd}
        totals = None if total is None else RegionalTotals(table, **options)
        self.family = (NMixtureNB if size else NMixture)(totals=totals)
        self.observed = Observed("count", frame, {"lambda": frame["count"]}, {"site": frame["site"]})
        self.batches = self.family.units(self.observed)

    def read(self, units, eta=None):
        return np.r_[self.eta if eta is None else eta, 0][units.reads]

    def value(self, eta=None):
        return sum(units.values(self.read(units, eta)[None], self.theta).sum() for units in self.batches)

    def log_joints(self, eta, theta):
        """log P(N, counts), as (sites, N)."""
        counts, joints = self.frame["count"].to_numpy(), []
        for rows in self.frame.groupby("site").indices.values():
            mean, size = np.exp(eta[rows[0]]), np.exp(theta)
            law = stats.nbinom.logpmf if len(theta) else stats.poisson.logpmf
            joints.append(law(self.numbers, *((size[0], size[0] / (size[0] + mean)) if len(theta) else (mean,))))
            for row in rows[~np.isnan(counts[rows])]:
                joints[-1] += stats.binom.logpmf(counts[row], self.numbers, expit(eta[len(counts) + row]))
        return np.array(joints)

    def exact(self, eta=None, theta=None):
        eta, theta = self.eta if eta is None else eta, self.theta if theta is None else theta
        joints = self.log_joints(eta, theta)
        by_site = logsumexp(joints, axis=1)
        if self.total is None:
            return by_site.sum()
        convolve, law = np.convolve if len(self.numbers) < 2000 else signal.fftconvolve, np.ones(1)
        for one in np.exp(joints - by_site[:, None]):
            law = convolve(law, one)[: len(self.numbers)]
        fraction = expit(eta[-1]) if self.free else self.fraction
        return by_site.sum() + np.log(law @ stats.poisson.pmf(self.total, fraction * self.numbers))
