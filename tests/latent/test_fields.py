"""Fields against the continuous models that they stand for."""

import dataclasses

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import integrate, special
from scipy.sparse.linalg import spsolve

import gmrfinla as gi
from gmrfinla.mesh import mesh_1d, mesh_sphere
from tests.latent.catalogue import DATA, MESH
from tests.latent.dense import Formula

PRIORS = (1, 0.5), (1, 0.5)


def covariances(spde, theta, source, targets):
    """Between the field at one place and at others."""
    weights = spde.mesh.projector([source, *targets])
    model = spde(pd.DataFrame([source])).model
    precision = model.pattern.matrix(model.precision(np.array(theta, float))).tocsc()
    return weights[1:] @ spsolve(precision, weights[[0]].toarray()[0])


def matern(distance, field_range):
    scaled = np.sqrt(8) * np.maximum(distance, 1e-12) / field_range
    return scaled * special.k1(scaled)


def simulated(mesh, covariance, places, seed, times=4, **options):
    """A fit to replicates of a field with this covariance, which is no mesh's."""
    rng = np.random.default_rng(seed)
    fields = np.linalg.cholesky(covariance + np.eye(len(places)) / 100) @ rng.normal(size=(len(places), times))
    data = pd.DataFrame(np.repeat(places, times, axis=0), columns=["a", "b"])
    data = data.assign(z=fields.ravel(), again=np.tile(range(times), len(places)))
    formula = Formula("0").f("cbind(a, b), replicate=again", model=gi.spde_pcmatern(mesh, *PRIORS, **options), name="u")
    return formula.fit(data, "z").summary_hyperpar


@pytest.fixture(scope="module")
def square():
    return gi.mesh_2d(boundary=shapely.box(-2, -2, 2, 2), max_edge=(0.12, 0.8), offset=3)


@pytest.mark.parametrize(
    "options",
    [
        {"barrier": shapely.box(1, 0, 2, 2), "range_fraction": 1},
        {"prior_anisotropy": (1, None), "angle": 40},
    ],
)
def test_a_full_range_in_the_barrier_or_an_anisotropy_of_one_is_the_plain_field(options):
    plain, other = (
        Formula().f("cbind(east, north)", model=gi.spde_pcmatern(MESH, *PRIORS, **chosen), name="u").fit(DATA)
        for chosen in ({}, options)
    )
    assert other.mlik == pytest.approx(plain.mlik, abs=1e-8)
    pd.testing.assert_frame_equal(other.summary_hyperpar, plain.summary_hyperpar, rtol=1e-6)
    pd.testing.assert_frame_equal(other.summary_random["u"], plain.summary_random["u"], atol=1e-7)


def test_correlation_does_not_cross_a_barrier(square):
    spde = gi.spde_pcmatern(square, *PRIORS, barrier=shapely.box(-0.25, -9, 0.25, 9), range_fraction=0.05)
    here, along, across = covariances(spde, np.log([2, 1]), [-0.5, 0], [[-0.5, 0], [-0.5, 1], [0.5, 0]])
    assert along / here > matern(1, 2)
    assert abs(across / here) < 0.01


def test_a_barrier_is_reprojected_to_the_mesh():
    land = geopandas.GeoSeries([shapely.box(5e5, 66e5, 5.2e5, 67e5)], crs=32633)
    mesh = gi.mesh_2d(boundary=land.buffer(3e4), max_edge=2e4)
    moved, same = (gi.spde_pcmatern(mesh, *PRIORS, barrier=layer) for layer in (land.to_crs(4326), land))
    assert moved == same == dataclasses.replace(same) == gi.spde_pcmatern(mesh, *PRIORS, barrier=same.barrier)


def test_anisotropy_converges_to_a_range_stretched_along_its_angle_with_the_same_variance():
    along, across, errors = np.array([np.sqrt(3), 1]) / 2, np.array([-1, np.sqrt(3)]) / 2, []
    for edge in (0.12, 0.06):
        mesh = gi.mesh_2d(boundary=shapely.box(-0.8, -0.8, 1.8, 1.2), max_edge=(edge, 4 * edge), offset=2.5)
        spde = gi.spde_pcmatern(mesh, *PRIORS, prior_anisotropy=(4, None), angle=30)
        centre = mesh.vertices[np.linalg.norm(mesh.vertices, axis=1).argmin()]
        found = covariances(spde, np.log([1.5, 1]), centre, [centre, centre + 1.5 * along, centre + 0.375 * across])
        errors.append(np.abs(found - matern(np.array([0, 0.75, 0.75]), 1.5)).max())
    assert errors[1] < min(0.03, errors[0] / 2)


def test_the_prior_of_the_anisotropy_meets_its_statement():
    *_, first, second = gi.spde_pcmatern(MESH, *PRIORS, prior_anisotropy=(3, 0.1))(
        DATA[["east", "north"]]
    ).model.hyperparameters

    def ring(radius):
        return (
            2 * np.pi * radius * np.exp(first.prior.log_density(0.6 * radius) + second.prior.log_density(0.8 * radius))
        )

    assert integrate.quad(ring, np.log(3), np.inf)[0] == pytest.approx(0.1)


@pytest.mark.parametrize("angle", [0, 120])
def test_simulated_anisotropy_is_recovered(angle):
    places = np.random.default_rng(1).uniform(0, 3, (120, 2))
    turned = (places @ [1, 1j]) * np.exp(-1j * np.radians(angle))
    even = turned.real / np.sqrt(3) + 1j * turned.imag * np.sqrt(3)
    covariance = matern(np.abs(np.subtract.outer(even, even)), 2)
    mesh = gi.mesh_2d(places, max_edge=(0.35, 1.5), offset=(0.2, 3), cutoff=0.15)
    table = simulated(mesh, covariance, places, 2, prior_anisotropy=(4, 0.2))
    for name, truth, precise in [("Anisotropy", 3, 0.5), ("Angle", angle, 5), ("Range", 2, 0.4), ("Stdev", 1, 0.2)]:
        row = table.loc[f"{name} for u"]
        assert abs(row["mean"] - truth) < 3 * row["sd"] < 3 * precise


def test_the_range_and_sd_follow_their_covariates(square):
    east, north = square.vertices.T
    spde = gi.spde_pcmatern(square, *PRIORS, range_covariates={"east": east}, sigma_covariates={"north": north})
    theta = [0, 0, 0.15 * 4 / np.sqrt(12), 0.3 * 4 / np.sqrt(12)]  # for each sd of a uniform covariate
    for x, y in [(-1.3, 1), (1.3, -1)]:
        nearest = square.vertices[np.argmin(np.hypot(east - x, north - y))]
        here, near = covariances(spde, theta, nearest, [nearest, nearest + np.array([0, 0.5])])
        assert np.sqrt(here) == pytest.approx(np.exp(0.3 * nearest[1]), rel=0.05)
        assert near / here / np.exp(0.3 * 0.5) == pytest.approx(matern(0.5, np.exp(0.15 * x)), abs=0.04)


def test_a_simulated_trend_in_the_sd_is_recovered_in_the_covariates_own_units():
    places = np.random.default_rng(3).uniform(0, 3, (100, 2))
    sds = np.exp(0.4 * (places[:, 0] - 1.5))
    covariance = np.outer(sds, sds) * matern(np.linalg.norm(places[:, None] - places, axis=2), 2)
    mesh = gi.mesh_2d(places, max_edge=(0.45, 1.5), offset=(0.2, 2), cutoff=0.2)
    metres = {"east": lambda points: 5e5 + 1000 * np.clip(points[:, 0], 0, 3)}
    table = simulated(mesh, covariance, places, 4, times=10, sigma_covariates=metres, range_covariates=metres)
    for name, truth in [("StdevBeta", 0.4e-3), ("RangeBeta", 0)]:
        row = table.loc[f"{name} east for u"]
        assert abs(row["mean"] - truth) < 3 * row["sd"] < 0.4e-3


def test_on_a_line_the_covariance_converges_to_matern_three_halves():
    distances, errors = np.linspace(0, 2, 6), []
    exact = 0.7**2 * (1 + np.sqrt(12) * distances / 2) * np.exp(-np.sqrt(12) * distances / 2)
    for edge in (0.1, 0.05):
        spde = gi.spde_pcmatern(mesh_1d([-2, 2], edge, offset=6), *PRIORS)
        errors.append(np.abs(covariances(spde, np.log([2, 0.7]), 0.0, distances) - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    assert errors[1] < 1e-3
    assert spde.hyperparameters()[0].prior == gi.priors.pc_range(1, 0.5, dimension=1)


def test_on_the_sphere_the_covariance_converges_to_its_series():
    """Σ (2l + 1) Pₗ(cos γ) / (4π R² τ² (κ² + l (l + 1) / R²)²), with 1 / τ² = 4π κ² σ²."""
    radius, kappa, degrees, errors = 2, np.sqrt(8) / 2.5, np.arange(3000), []
    terms = (2 * degrees + 1) * (kappa / radius / (kappa**2 + degrees * (degrees + 1) / radius**2)) ** 2
    for edge in (0.54, 0.27, 0.135):
        mesh = mesh_sphere(max_edge=edge, radius=radius)
        cosines = mesh.vertices @ mesh.vertices[0] / radius**2
        found = covariances(gi.spde_pcmatern(mesh, *PRIORS), np.log([2.5, 1]), mesh.lonlat[0], mesh.lonlat)
        errors.append(np.sqrt(np.mean((found - np.polynomial.legendre.legval(cosines, terms)) ** 2)))
    np.testing.assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 2, atol=0.25)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"barrier": shapely.box(100, 100, 101, 101)}, "covers none"),
        ({"barrier": shapely.box(-9, -9, 9, 9)}, "covers all"),
        ({"barrier": [0, 10_000]}, "triangle numbers from 0"),
        ({"barrier": shapely.Point(1, 1)}, "encloses nothing"),
        ({"barrier": [0], "range_fraction": 0}, "above 0"),
        ({"range_fraction": 0.1}, "barrier"),
        ({"prior_anisotropy": (0.5, 0.1)}, "above 1"),
        ({"prior_anisotropy": (2, 5)}, "between 0 and 1"),
        ({"prior_anisotropy": (2, 0.1), "angle": 30}, "known anisotropy"),
        ({"range_covariates": MESH.vertices[:, 0]}, "a dict or a frame"),
        ({"range_covariates": DATA[["x"]]}, "'x'.*not at the data"),
        ({"sigma_covariates": {"depth": np.where(MESH.vertices[:, 0] > 2, np.nan, 1)}}, "'depth'.*missing"),
        ({"sigma_covariates": {"one": np.ones(len(MESH.vertices))}}, "constant"),
        ({"mesh": mesh_1d([0, 1]), "barrier": [0]}, "triangles"),
        ({"mesh": mesh_sphere(max_edge=5000), "prior_anisotropy": (2, 0.1)}, "on the plane"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gi.InputError, match=message):
        gi.spde_pcmatern(**{"mesh": MESH, "prior_range": (1, 0.5), "prior_sigma": (1, 0.5)} | options)
