"""Gaussian models worked out with dense matrices, from their definitions and with none of the package's code."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

import gmrfinla as gi
from tests.support import quick_fit

NOISE = 2.5  # the likelihood's precision


@dataclass(frozen=True)
class Block:
    """exp(−xᵀQx / 2) on C x = e. The term's effects are `shown` @ x."""

    Q: np.ndarray
    C: np.ndarray = None
    e: np.ndarray = None
    shown: np.ndarray = None

    def __post_init__(self):
        size = len(self.Q)
        object.__setattr__(self, "C", np.zeros((0, size)) if self.C is None else np.atleast_2d(self.C))
        object.__setattr__(self, "e", np.zeros(len(self.C)) if self.e is None else np.asarray(self.e, float))
        object.__setattr__(self, "shown", np.eye(size) if self.shown is None else self.shown)

    def given(self, A, e=0.0):
        """With further constraints on the effects."""
        A = np.atleast_2d(A)
        return replace(self, C=np.vstack([self.C, A @ self.shown]), e=np.r_[self.e, np.broadcast_to(e, len(A))])

    def repeated(self, outer):
        """In groups with this precision, each under the same constraints."""
        eye = np.eye(len(outer))
        return Block(np.kron(outer, self.Q), np.kron(eye, self.C), np.tile(self.e, len(eye)), np.kron(eye, self.shown))


def posterior(y, blocks, designs):
    """The mean and covariance of all the effects, and log p(y). Flat directions have density one."""
    Q, C, shown = (scipy.linalg.block_diag(*(getattr(b, name) for b in blocks)) for name in ("Q", "C", "shown"))
    basis = scipy.linalg.null_space(C, rcond=1e-10) if len(C) else np.eye(len(Q))
    origin = np.linalg.lstsq(C, np.concatenate([b.e for b in blocks]))[0] if len(C) else np.zeros(len(Q))
    prior = basis.T @ Q @ basis
    eigenvalues = np.linalg.eigvalsh(prior)
    proper = eigenvalues[eigenvalues > 1e-11 * eigenvalues.max()]
    origin = origin - basis @ np.linalg.pinv(prior, rcond=1e-11, hermitian=True) @ basis.T @ Q @ origin
    A = np.hstack(designs) @ shown
    residual, A = y - A @ origin, A @ basis
    H, b = prior + NOISE * A.T @ A, NOISE * A.T @ residual
    z = np.linalg.solve(H, b)
    log_evidence = (
        len(y) * np.log(NOISE / (2 * np.pi))
        + np.log(proper / (2 * np.pi)).sum()
        - np.linalg.slogdet(H / (2 * np.pi))[1]
        - NOISE * residual @ residual
        + b @ z
    ) / 2
    return shown @ (origin + basis @ z), shown @ basis @ np.linalg.solve(H, (shown @ basis).T), log_evidence


def indicators(column, labels):
    return 1.0 * (np.asarray(column)[:, None] == np.asarray(labels))


def crossed(outer, inner):
    return np.einsum("ig,ij->igj", outer, inner).reshape(len(inner), -1)


def scaled(R, weights=None):
    """So that the geometric mean of the generalised variances is one."""
    return R * np.exp(np.average(np.log(np.diag(np.linalg.pinv(R, rcond=1e-11, hermitian=True))), weights=weights))


def penalty(size, contrasts):
    """Σ w (Σ cᵢ xᵢ)², from triples of w, the nodes and their coefficients."""
    R = np.zeros((size, size))
    for weight, nodes, coefficients in contrasts:
        row = np.zeros(size)
        np.add.at(row, np.asarray(nodes) % size, coefficients)
        R += weight * np.outer(row, row)
    return R


def walk(order, positions, period=None):
    size = len(positions)
    gaps = np.diff(positions if period is None else np.r_[positions, positions[0] + period])
    if order == 1:
        return penalty(size, [(1 / gap, [i, i + 1], [-1, 1]) for i, gap in enumerate(gaps)])
    pairs = [(i, gaps[i - 1], gaps[i]) for i in range(period is None, len(gaps))]
    return penalty(size, [(2 / (a + b), [i - 1, i, i + 1], [1 / a, -1 / a - 1 / b, 1 / b]) for i, a, b in pairs])


def autocorrelations(partials, size):
    """Each lag's is the one that leaves the given partial correlation, after regressing out the lags between."""
    found = [1.0, partials[0]]
    for partial in [*partials[1:], *np.zeros(size)][: size - 2]:
        between = np.array(found[1:])
        weights = np.linalg.solve(scipy.linalg.toeplitz(found[:-1]), between)
        found.append(weights @ between[::-1] + partial * (1 - weights @ between))
    return scipy.linalg.toeplitz(found)


def finite_elements(mesh, shares=None, tensor=None):
    """The lumped mass, the same weighted by the squared shares of the range, and the stiffness weighted likewise."""
    size, tensor = len(mesh.vertices), np.eye(2) if tensor is None else tensor
    mass, weighted, stiffness = np.zeros(size), np.zeros(size), np.zeros((size, size))
    for triangle, share in zip(mesh.triangles, np.ones(len(mesh.triangles)) if shares is None else shares, strict=True):
        corners = np.column_stack([np.ones(3), mesh.vertices[triangle]])
        area, gradients = abs(np.linalg.det(corners)) / 2, np.linalg.inv(corners)[1:]
        mass[triangle] += area / 3
        weighted[triangle] += share**2 * area / 3
        stiffness[np.ix_(triangle, triangle)] += share**2 * area * gradients.T @ tensor @ gradients
    return mass, weighted, stiffness


def matern(mass, weighted, stiffness, field_range, sd):
    """The inverse of the covariance of u, where (κ² − Δ)(τ u) is white noise."""
    kappa = np.sqrt(8) / field_range * np.ones(len(mass))
    response = (np.sqrt(4 * np.pi) * kappa * sd)[:, None] * np.linalg.inv(np.diag(kappa**2 * mass) + stiffness)
    return np.linalg.inv(response @ np.diag(weighted) @ response.T)


class Formula:
    """A formula and its `env`, from terms whose options are Python objects."""

    def __init__(self, fixed="1 + x"):
        self.text, self.env = fixed, {}

    def f(self, columns, **options):
        names = {key: f"option{len(self.env) + position}" for position, key in enumerate(options)}
        self.env |= {names[key]: value for key, value in options.items()}
        self.text += f" + f({', '.join([columns, *(f'{key}={name}' for key, name in names.items())])})"
        return self

    def fit(self, data, response="y", **arguments):
        """Column y is Gaussian with a known precision."""
        if response == "y":
            arguments["control_family"] = {"hyper": held(prec=NOISE)}
        return quick_fit(f"{response} ~ {self.text}", data, env=self.env, **arguments)


def held(**values):
    return {key: gi.priors.fixed(value) for key, value in values.items()}


def assert_equals_dense(fit, data, terms, intercept=True):
    """`terms` has a block and a design by name. The fixed effects are a flat intercept and x."""
    fixed = np.column_stack([np.ones(len(data)), data["x"]])[:, 1 - intercept :]
    blocks = [*(block for block, _ in terms.values()), Block(np.diag([0, 0.001][1 - intercept :]))]
    designs = [*(design for _, design in terms.values()), fixed]
    mean, covariance, log_evidence = posterior(data["y"].to_numpy(), blocks, designs)
    tables = [*(fit.summary_random[name] for name in terms), fit.summary_fixed]
    close = {"rtol": 1e-8, "atol": 1e-8}
    np.testing.assert_allclose(np.concatenate([table["mean"] for table in tables]), mean, **close)
    np.testing.assert_allclose(np.concatenate([table["sd"] for table in tables]), np.diag(covariance) ** 0.5, **close)
    A = np.hstack(designs)
    np.testing.assert_allclose(fit.summary_linear_predictor["mean"], A @ mean, **close)
    np.testing.assert_allclose(fit.summary_linear_predictor["sd"], np.diag(A @ covariance @ A.T) ** 0.5, **close)
    np.testing.assert_allclose(fit.mlik, log_evidence, rtol=0, atol=1e-8)
