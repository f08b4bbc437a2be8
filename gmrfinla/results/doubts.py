"""The reasons to distrust a fit that are known as soon as it ends."""

import numpy as np

from gmrfinla.errors import listing
from gmrfinla.inference.posterior import Posterior
from gmrfinla.model.build import Assembly

_SEPARATED_SD = 5.0  # of a predictor on a log or logit scale: a factor of 150


def _separation(assembly: Assembly, posterior: Posterior) -> list[str]:
    """Rows that all sit at the edge of their range, and so bound their coefficient on one side only."""
    variance, doubts = posterior.integration.points[0].variance, []
    for (name, predictor), table in assembly.predictors.items():
        one = assembly.layout.likelihoods[name]
        if not one.family.discrete:
            continue
        evaluated = one.evaluated[predictor]
        vague = (variance[table.rows] > _SEPARATED_SD**2) & one.observed.seen
        positions = assembly.layout.fixed.places[name, predictor]
        reach = abs(evaluated.fixed[vague[evaluated.complete]]).max(axis=0).toarray() if vague.any() else 0
        loose = positions[reach**2 * variance[assembly.fixed.rows][positions] > _SEPARATED_SD**2]
        if len(loose):
            doubts.append(
                f"Separation: the responses in rows {listing(table.labels[vague])} of likelihood {name!r} bound "
                f"{listing(assembly.fixed.labels[loose])} on one side only, as when all of a level's counts are zero. "
                "The estimate is set by the prior. Give a tighter one in control_fixed, or use a random effect."
            )
    return doubts


def doubts_about(assembly: Assembly, posterior: Posterior) -> list[str]:
    model, diagnostics = assembly.model, posterior.diagnostics
    names = np.array([model.hyperparameters[position].name for position in model.free], object)
    messages = {
        "The search for the hyperparameters did not converge: the posterior still rises along {}. "
        "Give a more informative prior, or another `initial` value in `hyper`.": diagnostics.not_converged,
        "The posterior of {} is flat or runs to a boundary, so its interval is not to be trusted. "
        "Give it a more informative prior, such as a PC prior, or fix it.": diagnostics.unbounded,
        "{} has a second mode of the other sign, nearly as high, which the results leave out. "
        "If you know the sign, say so in its prior.": diagnostics.two_signs,
    }
    doubts = [message.format(listing(names[list(which)])) for message, which in messages.items() if which]
    theta = model.complete(posterior.integration.points[0].theta)
    return doubts + _separation(assembly, posterior) + assembly.doubts(theta)
