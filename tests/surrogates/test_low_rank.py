import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct

from pyomo_simopt import SimOptWarning
from pyomo_simopt.surrogates import FourierKriging, Kriging, NystromKriging, process

RNG = np.random.default_rng(0)
X, NEW = RNG.random((100, 2)), RNG.uniform(-0.2, 1.2, (30, 2))
NOISE = RNG.uniform(0.05, 0.2, 100)
FIXED = {"length_scale": [0.3, 0.5], "variance": 1.5, "optimize": False}
KERNELS = ["gaussian", "matern32", "matern52"]


def surface(X):
    return np.sin(6 * X[:, 0]) + X[:, 1]


Y = surface(X) + RNG.normal(0, np.sqrt(NOISE))


def distance_to_exact(kind, kernel, count, seed=0):
    """Relative errors of the posterior mean and covariance."""
    exact = Kriging(kernel, **FIXED).fit(X, Y, NOISE).predict(NEW, return_cov=True)
    model = kind(kernel, n_components=count, random_state=seed, **FIXED).fit(X, Y, NOISE)
    pairs = zip(model.predict(NEW, return_cov=True), exact, strict=True)
    return np.array([np.linalg.norm(ours - true) / np.linalg.norm(true) for ours, true in pairs])


@pytest.mark.filterwarnings("ignore:The residuals")
@pytest.mark.parametrize("kernel", KERNELS)
def test_nystrom_tends_to_exact_kriging_and_reaches_it(kernel):
    errors = np.array([distance_to_exact(NystromKriging, kernel, m) for m in (8, 40, 100)])
    assert (np.diff(errors, axis=0) < 0).all()
    assert errors[-1].max() < 1e-5


@pytest.mark.filterwarnings("ignore:The residuals")
@pytest.mark.parametrize("kernel", KERNELS)
def test_fourier_tends_to_exact_kriging(kernel):
    errors = np.array(
        [
            np.mean([distance_to_exact(FourierKriging, kernel, m, seed) for seed in range(3)], 0)
            for m in (10, 80, 640)
        ]
    )
    assert (np.diff(errors, axis=0) < 0).all()
    assert (errors[-1] < errors[0] / 2).all()


def test_fourier_is_the_exact_process_of_its_features():
    """With the spectrum test below, this gives exact kriging in the limit."""
    model = FourierKriging("matern52", "zero", n_components=60, **FIXED).fit(X, Y, NOISE)
    exact = GaussianProcessRegressor(1.5 * DotProduct(0.0, "fixed"), alpha=NOISE, optimizer=None)
    mean, covariance = exact.fit(model._features(X), Y).predict(
        model._features(NEW), return_cov=True
    )
    assert_allclose(model.predict(NEW), mean, atol=1e-8)
    assert_allclose(model.covariance(NEW), covariance, atol=1e-8)


@pytest.mark.parametrize("kernel", KERNELS)
def test_fourier_features_have_the_kernels_spectrum(kernel):
    count, lags = 200_000, np.array([[0.0, 0.0], [0.3, 0.4], [1.0, 0.0], [1.0, 2.0]])
    sampler = FourierKriging(kernel)._transformer(lags, count, np.random.default_rng(0))
    features = sampler.transform(lags)
    prior = Kriging(kernel, "zero", length_scale=1, variance=1, optimize=False).fit([[99, 99]], [0])
    assert_allclose(features @ features.T, prior.covariance(lags), atol=4 / np.sqrt(count))


def test_nystrom_follows_its_formula_and_stays_uncertain_far_away():
    model = NystromKriging(trend="zero", n_components=12, **FIXED).fit(X, Y, NOISE)
    landmarks, k = X[model._features.transformer.component_indices_], 1.5 * RBF([0.3, 0.5])
    weighted, cross = k(landmarks, X) / NOISE, k(landmarks, NEW)
    inverse = np.linalg.inv(k(landmarks) + weighted @ k(X, landmarks))
    covariance = k(NEW) - cross.T @ (np.linalg.inv(k(landmarks)) - inverse) @ cross
    mean, std = model.predict(NEW, return_std=True)
    assert_allclose(mean, cross.T @ inverse @ weighted @ Y, atol=1e-6)
    assert_allclose(model.covariance(NEW), covariance, atol=1e-6)
    assert_allclose(std**2, covariance.diagonal(), atol=1e-6)
    assert model.predict([[9.0, 9.0]], return_std=True)[1] ** 2 == pytest.approx(1.5)


@pytest.mark.parametrize("kind", [NystromKriging, FourierKriging])
def test_many_points_are_fitted_in_blocks(kind, monkeypatch):
    rng = np.random.default_rng(1)
    points = rng.random((20_000, 2))
    y = surface(points) + rng.normal(0, 0.3, len(points))
    whole = kind(n_components=80, n_tuning=100).fit(points, y).predict(X, return_std=True)
    monkeypatch.setattr(process, "_BLOCK_ENTRIES", 50_000)
    tracemalloc.start()
    try:
        model = kind(n_components=80, n_tuning=100).fit(points, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 20_000 * 80 / 2  # half of the feature matrix
    assert_allclose(model.predict(X, return_std=True), whole, atol=1e-8)
    # No more error than an unpenalised fit of 80 coefficients would have.
    assert np.mean((whole[0] - surface(X)) ** 2) < 0.09 * 80 / 20_000


@pytest.mark.parametrize("kind", [NystromKriging, FourierKriging])
def test_a_rank_too_low_for_the_noise_is_reported_or_taken_up_by_the_nugget(kind):
    with pytest.warns(SimOptWarning, match="Raise n_components"):
        kind(n_components=3, **FIXED).fit(X, surface(X), 1e-6)
    with warnings.catch_warnings(action="error"):
        model = kind(n_components=3, **FIXED).fit(X, surface(X))
    assert model.nugget_ == pytest.approx(np.mean((model.predict(X) - surface(X)) ** 2), rel=0.3)
