"""The Matérn field of smoothness one, as the finite-element solution of its SPDE.

Q = (κ²C + G) C⁻¹ (κ²C + G) / (4π κ² σ²), where the range is √8 / κ (Lindgren, Rue and Lindström 2011).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrfinla import priors
from gmrfinla.arrays import Floats
from gmrfinla.errors import InputError, listing
from gmrfinla.latent.base import Effect, LatentModel
from gmrfinla.latent.domains import Domain
from gmrfinla.latent.pencil import PencilDeterminant
from gmrfinla.latent.structure import pattern_of
from gmrfinla.mesh import Mesh, MeshError, OutsideMesh
from gmrfinla.priors.hyperparameter import Hyperparameter
from gmrfinla.priors.scales import LOG


class MeshDomain(Domain):
    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.size = mesh, len(mesh.vertices)
        self.labels = pd.RangeIndex(self.size, name="vertex")

    def projector(self, column: Any) -> sp.csr_array:
        names = listing(column.columns if isinstance(column, pd.DataFrame) else [column.name])
        if isinstance(column, pd.Series) and column.dtype.kind in "iuf":
            raise InputError(f"A spatial index is cbind(x, y) or a geometry column, but column {names} holds numbers.")
        try:
            return self.mesh.projector(column)
        except OutsideMesh as error:
            raise InputError(f"Rows {listing(column.index[error.rows])} of {names} miss the mesh. {error}") from None
        except MeshError as error:
            raise InputError(f"Cannot place {names} on the mesh. {error}") from None

    def volumes(self) -> Floats:
        return self.mesh.mass / self.mesh.mass.mean()


class Matern(LatentModel):
    def __init__(self, mesh: Mesh, hyperparameters: tuple[Hyperparameter, ...]) -> None:
        mass, stiffness = sp.diags_array(mesh.mass), mesh.stiffness
        matrices = [mass, 2 * stiffness, stiffness @ sp.diags_array(1 / mesh.mass) @ stiffness]
        super().__init__(pattern_of(*matrices), hyperparameters)
        self.mesh = mesh
        self._values = np.stack([self.pattern.values_of(matrix) for matrix in matrices])
        self._log_mass = float(np.log(mesh.mass).sum())
        self._operator = PencilDeterminant(mesh.mass, stiffness)

    @staticmethod
    def _logs(theta: Floats) -> tuple[float, float]:
        """The logs of κ² and of the factor 1 / (4π κ² σ²)."""
        log_kappa2 = np.log(8) - 2 * theta[0]
        return log_kappa2, -np.log(4 * np.pi) - log_kappa2 - 2 * theta[1]

    def precision(self, theta: Floats) -> Floats:
        log_kappa2, log_factor = self._logs(theta)
        return np.exp(log_factor + log_kappa2 * np.array([2, 1, 0])) @ self._values

    def log_determinant(self, theta: Floats) -> float:
        log_kappa2, log_factor = self._logs(theta)
        return self.size * log_factor + 2 * self._operator(log_kappa2) - self._log_mass

    def doubts(self, theta: Floats) -> list[str]:
        estimate, edge, extension = float(np.exp(theta[0])), self.mesh.edge_length, self.mesh.extension
        said = f"{self.hyperparameters[0].name} is about {estimate:.3g}"
        if estimate < 2 * edge:
            return [f"{said}, below two mesh edges of {edge:.3g}. Refit on a mesh with a smaller max_edge."]
        if extension is not None and estimate > extension:
            return [
                f"{said}, beyond the mesh's extension of {extension:.3g}, so the mesh's edge inflates the variance "
                "near it. Refit on a mesh with a larger offset."
            ]
        return []


@dataclass(frozen=True)
class Spde:
    """A Matérn field on a mesh, with its priors: the `model=` of a spatial term. Made by `spde_pcmatern`."""

    mesh: Mesh
    prior_range: tuple[float, float | None]
    prior_sigma: tuple[float, float | None]
    constr: bool = False

    def hyperparameters(self, start_range: float = 1.0) -> tuple[Hyperparameter, ...]:
        def one(keys: tuple[str, ...], label: str, prior: Any, statement: Any, start: float) -> Hyperparameter:
            value, probability = statement
            if probability is None:
                return Hyperparameter(keys, label, LOG, prior(value, 0.5), float(np.log(value)), fixed=True)
            return Hyperparameter(keys, label, LOG, prior(value, probability), float(np.log(start)))

        start_sigma = min(1.0, self.prior_sigma[0])
        return (
            one(("range", "log range"), "Range", priors.pc_range, self.prior_range, start_range),
            one(("sigma", "stdev", "log sigma"), "Stdev", priors.pc_sigma, self.prior_sigma, start_sigma),
        )

    def __call__(self, index: Any) -> Effect:
        domain = MeshDomain(self.mesh)
        reached = self.mesh.vertices[np.unique(domain.projector(index).indices)]
        start_range = max(float(np.ptp(reached, axis=0).max()) / 5, 2 * self.mesh.edge_length)
        return Effect(Matern(self.mesh, self.hyperparameters(start_range)), domain)


def _statement(name: str, given: Any) -> tuple[float, float | None]:
    try:
        value, probability = given
        return float(value), None if pd.isna(probability) else float(probability)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must be a pair of a value and a probability, not {given!r}.") from None


def spde_pcmatern(
    mesh: Mesh, prior_range: tuple[float, float | None], prior_sigma: tuple[float, float | None], constr: bool = False
) -> Spde:
    """A Matérn field with the penalised-complexity priors of Fuglstad et al. (2019).

    Args:
        mesh: where the field lives. Ranges are in the units of its coordinates.
        prior_range: (r, p), such that P(range < r) = p. With p = None the range is fixed at r.
        prior_sigma: (s, p), such that P(sd > s) = p. With p = None the sd is fixed at s.
        constr: whether the field integrates to zero over the mesh.
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"`mesh` must come from gi.mesh_2d or gi.Mesh; it is a {type(mesh).__name__}.")
    spde = Spde(mesh, _statement("prior_range", prior_range), _statement("prior_sigma", prior_sigma), bool(constr))
    spde.hyperparameters()  # an impossible statement fails here, not at the fit
    return spde
