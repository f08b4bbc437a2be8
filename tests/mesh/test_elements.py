import numpy as np
import pytest
import shapely
from scipy import sparse, special
from scipy.sparse.linalg import splu

from gmrfinla.mesh import Mesh, mesh_2d


def test_matrices_of_the_reference_triangle():
    mesh = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    np.testing.assert_allclose(mesh.mass, 1 / 6)
    np.testing.assert_allclose(mesh.stiffness.toarray(), [[1, -0.5, -0.5], [-0.5, 0.5, 0], [-0.5, 0, 0.5]])


def test_matrices_integrate_linear_functions_exactly(graded):
    x, y = graded.vertices.T
    area = 1 - 0.04
    assert graded.mass.sum() == pytest.approx(area, rel=1e-12)
    assert graded.mass @ x == pytest.approx(0.5 - 0.04 * 0.7, rel=1e-12)
    assert (2 * x + 3 * y) @ graded.stiffness @ (5 * x - y) == pytest.approx((10 - 3) * area, rel=1e-12)
    np.testing.assert_allclose(graded.stiffness @ np.ones(len(x)), 0, atol=1e-13)


def test_stiffness_equals_the_integral_of_fitted_planes(graded):
    u, v = np.random.default_rng(0).normal(size=(2, len(graded.vertices)))
    total = 0
    for triangle in graded.triangles:
        corners = graded.vertices[triangle]
        planes = np.linalg.solve(np.column_stack([np.ones(3), corners]), np.column_stack([u, v])[triangle])
        total += shapely.Polygon(corners).area * planes[1:, 0] @ planes[1:, 1]
    assert u @ graded.stiffness @ v == pytest.approx(total, rel=1e-9)


def test_the_direction_of_triangles_does_not_matter(graded):
    triangles = graded.triangles.copy()
    triangles[::2] = triangles[::2, ::-1]
    mixed = Mesh(graded.vertices, triangles)
    np.testing.assert_allclose(mixed.mass, graded.mass)
    assert abs(mixed.stiffness - graded.stiffness).max() < 1e-12
    assert abs(mixed.projector([[0.2, 0.9], [0.4, 0.1]]) - graded.projector([[0.2, 0.9], [0.4, 0.1]])).max() < 1e-12


def test_covariance_converges_to_matern_at_second_order():
    """For range 1 and variance 1, Q = (κ²C + G) C⁻¹ (κ²C + G) / (4πκ²), and the covariance is κr K₁(κr)."""
    kappa, edges, errors = np.sqrt(8), np.array([0.16, 0.08, 0.04]), []
    for edge in edges:
        mesh = mesh_2d(boundary=shapely.box(-2.5, -2.5, 2.5, 2.5), max_edge=edge, offset=0)
        centre = np.linalg.norm(mesh.vertices, axis=1).argmin()
        distance = np.linalg.norm(mesh.vertices - mesh.vertices[centre], axis=1)
        solve = splu((sparse.diags_array(kappa**2 * mesh.mass) + mesh.stiffness).tocsc()).solve
        covariance = 4 * np.pi * kappa**2 * solve(mesh.mass * solve((distance == 0).astype(float)))
        near = (distance > 0.3) & (distance < 1.2)
        matern = kappa * distance[near] * special.k1(kappa * distance[near])
        errors.append([abs(covariance[centre] - 1), np.sqrt(np.mean((covariance[near] - matern) ** 2))])
    at_zero, elsewhere = np.transpose(errors)
    assert at_zero[-1] < 0.01
    assert np.polyfit(np.log(edges), np.log(elsewhere), 1)[0] == pytest.approx(2, abs=0.25)
    # The covariance has an r² log r cusp, which costs the variance a logarithm.
    rate = np.polyfit(np.log(edges), np.log(at_zero / np.log(4 / (kappa * edges))), 1)[0]
    assert rate == pytest.approx(2, abs=0.25)
