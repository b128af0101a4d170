import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import RBF, Matern

from pyomo_simopt import ModelError
from pyomo_simopt.surrogates import BasisModel, Kriging, Polynomial

RNG = np.random.default_rng(0)
X, NEW = RNG.random((10, 2)) * [2, 5], RNG.uniform(0.1, 0.9, (30, 2)) * [2, 5]
ROOTS = RNG.normal(0, 0.2, (10, 3, 3))
COVARIANCE = ROOTS @ ROOTS.mT + 0.01 * np.eye(3)
LENGTHS = [0.8, 2.0]
FIXED = {"length_scale": LENGTHS, "variance": 2.0, "optimize": False}


def surface(X):
    return np.sin(3 * X[:, 0]) * np.cos(X[:, 1] / 2)


def slopes(X):
    a, b = 3 * X[:, 0], X[:, 1] / 2
    return np.column_stack([3 * np.cos(a) * np.cos(b), -np.sin(a) * np.sin(b) / 2])


Y, G = surface(X), slopes(X)
STACKED = np.column_stack([Y, G]).ravel()


def stencil(h):
    """Points, and the matrix that turns values there into each point's value and gradient."""
    offsets = h * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    rule = np.array([[2 * h, 0, 0, 0, 0], [0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]) / (2 * h)
    return (X[:, None] + offsets).reshape(-1, 2), np.kron(np.eye(len(X)), rule)


@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        ("gaussian", RBF(LENGTHS)),
        ("matern32", Matern(LENGTHS)),
        ("matern52", Matern(LENGTHS, nu=2.5)),
    ],
)
def test_kriging_equals_a_gaussian_process_that_observes_differences(name, kernel):
    points, D = stencil(2e-5)
    K = 2.0 * D @ kernel(points) @ D.T + block_diag(*COVARIANCE)
    cross = 2.0 * D @ kernel(points, NEW)
    weights = np.linalg.solve(K, cross)
    model = Kriging(name, "zero", **FIXED).fit(X, Y, gradients=G, noise_covariance=COVARIANCE)
    assert_allclose(model.predict(NEW), STACKED @ weights, atol=2e-4)
    assert_allclose(model.covariance(NEW), 2.0 * kernel(NEW) - cross.T @ weights, atol=2e-4)
    density = stats.multivariate_normal(cov=K).logpdf(STACKED)
    assert model.log_likelihood_ == pytest.approx(density, abs=5e-3)


def test_first_order_gibf_with_gradients_is_the_hermite_spline():
    x, y, slope = np.array([1.0, 2, 4, 7]), np.array([0.0, 2, 1, 3]), np.array([1.0, -1, 0, 2])
    grid = np.linspace(1, 7, 30)
    model = Kriging("gibf", optimize=False).fit(x[:, None], y, gradients=slope)
    assert_allclose(model.predict(grid[:, None]), CubicHermiteSpline(x, y, slope)(grid), atol=1e-5)


def test_kriging_leaves_a_point_out_with_its_gradient_and_takes_more_points():
    def fitted(rows):
        model = Kriging("matern52", "linear", **FIXED)
        return model.fit(X[rows], Y[rows], gradients=G[rows], noise_covariance=COVARIANCE[rows])

    every = np.arange(10)
    closed = np.column_stack(fitted(every).add_point(NEW[0], 0.5, 0.1).leave_one_out())
    without = fitted(every != 3).add_point(NEW[0], 0.5, 0.1)
    assert_allclose(closed[3], np.ravel(without.predict(X[[3]], True)), atol=1e-7)
    assert_allclose(closed[10], np.ravel(fitted(every).predict(NEW[:1], True)), atol=1e-7)


def test_gradients_inform_the_trend():
    def bowl(P):
        return P[:, 0] ** 2 - P[:, 0] * P[:, 1] + 3

    gradients = np.column_stack([2 * X[:3, 0] - X[:3, 1], -X[:3, 0]])
    model = Kriging(trend="quadratic").fit(X[:3], bowl(X[:3]), gradients=gradients)
    assert_allclose(model.predict(NEW), bowl(NEW), atol=1e-6)


@pytest.mark.parametrize("model", [Kriging(), Kriging("matern52"), BasisModel(centers=NEW)])
def test_gradients_at_least_halve_the_error(model):
    plain = np.linalg.norm(model.fit(X, Y).predict(NEW) - surface(NEW))
    assert np.linalg.norm(model.fit(X, Y, gradients=G).predict(NEW) - surface(NEW)) < plain / 2


def test_polynomial_is_generalised_least_squares():
    def terms(P):
        return np.column_stack([P[:, 0] ** 0, P, P**2, P.prod(axis=1)])

    points, D = stencil(0.5)  # central differences are exact for quadratics
    design, precision = D @ terms(points), np.linalg.inv(block_diag(*COVARIANCE))
    covariance = np.linalg.inv(design.T @ precision @ design)
    beta = covariance @ design.T @ precision @ STACKED
    model = Polynomial().fit(X, Y, gradients=G, noise_covariance=COVARIANCE)
    assert_allclose(model.predict(NEW), terms(NEW) @ beta, atol=1e-8)
    assert_allclose(model.covariance(NEW), terms(NEW) @ covariance @ terms(NEW).T, atol=1e-8)


@pytest.mark.parametrize("model", [Kriging(**FIXED), BasisModel("thin-plate", ridge=0.1)])
def test_variances_are_a_diagonal_covariance(model):
    apart = model.fit(X, Y, 0.1, gradients=G, gradient_variance=[0.2, 0.3]).predict(NEW, True)
    model.fit(X, Y, gradients=G, noise_covariance=np.diag([0.1, 0.2, 0.3]))
    assert_allclose(model.predict(NEW, True), apart)


def test_a_basis_is_not_called_outside_the_box():
    x = np.linspace(0, 1, 5)
    model = BasisModel(lambda P: P**2.5 + (1 - P) ** 2.5, ridge=0)
    model.fit(x[:, None], 2 * (x**2.5 + (1 - x) ** 2.5), gradients=5 * (x**1.5 - (1 - x) ** 1.5))
    assert_allclose(model.coef_, 2.0, atol=1e-6)


def test_inputs_far_from_zero_can_be_differentiated():
    x = 1e12 + np.array([[0.0], [1.0], [2.0]])
    assert_allclose(Polynomial(1).fit(x, [0, 3, 6], gradients=[3, 3, 3]).coef_, 3.0)


def test_leave_one_out_refuses_a_gradient_that_the_trend_depends_on():
    model = Kriging(trend="quadratic").fit([[0.0], [1.0]], [1.0, 2.0], gradients=[0.5, -1.0])
    with pytest.raises(ModelError, match="left out"):
        model.leave_one_out()
