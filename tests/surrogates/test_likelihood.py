import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pyomo_simopt.surrogates.derivatives import WithDerivatives, all_sites
from pyomo_simopt.surrogates.gibf import BrownianField
from pyomo_simopt.surrogates.kernels import STATIONARY, Stationary
from pyomo_simopt.surrogates.likelihood import Likelihood

POINTS = np.random.default_rng(0).random((8, 2))
CASES = [
    *((Stationary(name), POINTS, 2) for name in STATIONARY),
    *((WithDerivatives(Stationary(name)), all_sites(POINTS), 2) for name in STATIONARY),
    (BrownianField((0, 2)), POINTS, 6),
    (BrownianField((1, 2)), all_sites(POINTS - 0.3), 7),
]


@pytest.mark.parametrize(("kernel", "sites", "count"), CASES)
@pytest.mark.parametrize("concentrated", [False, True])
def test_gradient_matches_differences_of_the_normal_density(kernel, sites, count, concentrated):
    rng, n = np.random.default_rng(1), len(sites)
    y, F = rng.normal(size=n), rng.normal(size=(n, 2))
    noise = rng.uniform(0.1, 0.2, n) * (not concentrated)

    def density(point):
        variance, ratio = np.exp(point[-2:])
        K = variance * (kernel.matrix(sites, sites, np.exp(point[:-2])) + ratio * np.eye(n))
        K += np.diag(noise)
        mean = F @ np.linalg.solve(F.T @ np.linalg.solve(K, F), F.T @ np.linalg.solve(K, y))
        if concentrated:
            K *= (y - mean) @ np.linalg.solve(K, y - mean) / n
        return -stats.multivariate_normal(mean, K).logpdf(y)

    point = rng.uniform(-1.5, 0.0, count + 2)
    likelihood = Likelihood(kernel, sites, F, y, noise, np.ones(n), concentrated)
    value, gradient = likelihood.with_gradient(point)
    steps = 1e-5 * np.eye(len(point))
    assert value == pytest.approx(density(point))
    assert_allclose(
        gradient, [(density(point + h) - density(point - h)) / 2e-5 for h in steps], atol=1e-5
    )


@pytest.mark.parametrize(("kernel", "sites", "count"), CASES)
def test_diagonal_is_that_of_the_matrix(kernel, sites, count):
    theta = np.linspace(0.3, 0.9, count)
    assert_allclose(kernel.diagonal(sites, theta), kernel.matrix(sites, sites, theta).diagonal())
