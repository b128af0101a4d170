from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from pyomo_simopt.surrogates import GIBF, Kriging
from pyomo_simopt.surrogates.gibf import BrownianField


def one_input(a, b, m, theta):
    integral = quad(lambda u: (a - u) ** m * (b - u) ** m, 0, min(a, b))[0] / factorial(m) ** 2
    powers = sum(theta[k] * (a * b) ** k / factorial(k) ** 2 for k in range(m + 1))
    return powers + theta[-1] * integral


def test_prediction_uses_the_published_covariance():
    rng = np.random.default_rng(0)
    points, y = rng.random((7, 3)), rng.normal(size=6)
    orders, theta = (0, 1, 3), [(1, 2), (0.5, 1, 3), (1, 2, 3, 4, 50)]
    K = [
        [
            np.prod([one_input(*each) for each in zip(a, b, orders, theta, strict=True)])
            for a in points
        ]
        for b in points
    ]
    K = np.array(K)
    weights = np.linalg.solve(K[:6, :6] + 0.1 * np.eye(6), K[:6, 6])
    model = Kriging(GIBF(orders, theta), "zero", variance=1, optimize=False, bounds=[(0, 1)] * 3)
    mean, std = model.fit(points[:6], y, 0.1).predict(points[6:], return_std=True)
    assert_allclose([*mean, *std**2], [weights @ y, K[6, 6] - weights @ K[:6, 6]], rtol=1e-6)


def test_first_order_with_a_linear_trend_is_the_natural_cubic_spline():
    x, y = np.array([1.0, 2, 3.5, 4, 6, 7]), np.array([0.0, 2, 1, 3, -1, 0])
    grid = np.linspace(1, 7, 40)
    model = Kriging("gibf", "linear").fit(x[:, None], y)
    assert_allclose(
        model.predict(grid[:, None]), CubicSpline(x, y, bc_type="natural")(grid), atol=1e-4
    )


@pytest.mark.parametrize("order", [0, 1, 2])
def test_covariance_stays_valid_outside_the_box(order):
    points = np.random.default_rng(0).uniform(-2, 2, (40, 2))
    K = BrownianField((order, order)).matrix(points, points, np.ones(2 * order + 4))
    assert_allclose(K, K.T)
    assert np.linalg.eigvalsh(K)[0] > -1e-10


def test_fitting_improves_on_the_start_and_the_fitted_kernel_can_be_reused():
    rng = np.random.default_rng(0)
    X, new = rng.random((40, 2)), rng.uniform(0.1, 0.9, (50, 2))
    y, truth = (np.sin(6 * P[:, 0]) + P[:, 1] ** 2 for P in (X, new))
    model = Kriging(GIBF((2, 1)), n_restarts=0).fit(X, y)
    start = Kriging(GIBF((2, 1)), optimize=False).fit(X, y)
    again = Kriging(model.kernel_, variance=model.variance_, optimize=False).fit(X, y)
    assert model.log_likelihood_ > start.log_likelihood_ + 10
    assert_allclose(model.predict(new), truth, atol=0.02)
    assert_allclose(again.predict(new), model.predict(new))
