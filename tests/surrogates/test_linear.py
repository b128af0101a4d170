import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from pyomo_simopt import ModelError, SimOptWarning
from pyomo_simopt.surrogates import BasisModel, Polynomial

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(1, 4, (60, 2)), RNG.uniform(1.2, 3.8, (40, 2))
NOISE = RNG.uniform(0.005, 0.015, 60)


def surface(X):
    return np.sin(2 * X[:, 0]) + X[:, 0] * X[:, 1] / 4


Y = surface(X) + RNG.normal(0, np.sqrt(NOISE))


def gaussians(P):
    return np.exp(-cdist(P, NEW, "sqeuclidean") / (2 * 0.7**2))


def thin_plates(P):
    r = np.maximum(cdist(P, NEW) / 0.7, 1e-300)
    return r**2 * np.log(r)


@pytest.mark.parametrize("degree", [1, 2])
def test_polynomial_is_weighted_least_squares(degree):
    theirs = make_pipeline(PolynomialFeatures(degree), LinearRegression())
    theirs.fit(X, Y, linearregression__sample_weight=1 / NOISE)
    ours = Polynomial(degree).fit(X, Y, NOISE)
    published = ours.intercept_ + NEW @ ours.coef_ + 0.5 * (NEW @ ours.hessian_ * NEW).sum(axis=1)
    assert_allclose(ours.predict(NEW), theirs.predict(NEW))
    assert_allclose(published, theirs.predict(NEW))


def test_unknown_noise_gives_the_textbook_standard_errors():
    line, ours = stats.linregress(X[:, 0], Y), Polynomial(1).fit(X[:, :1], Y)
    assert_allclose(np.ravel(ours.predict([[0.0]], True)), [line.intercept, line.intercept_stderr])


def test_too_few_points_warn_and_give_no_deviation():
    with pytest.warns(SimOptWarning, match="only 4 of 6"):
        model = Polynomial().fit(X[:4], Y[:4], 0.1)
    assert_allclose(model.predict(X[:4]), Y[:4])
    with pytest.raises(ModelError, match="too few"):
        model.predict(NEW, return_std=True)
    with pytest.raises(ModelError, match="too few"):
        Polynomial().fit(X[:6], Y[:6]).predict(NEW, return_std=True)


def test_an_exact_observation_is_met():
    model = Polynomial(1).fit(X, Y, np.append(0.0, NOISE[1:]))
    assert model.predict(X[:1]) == pytest.approx(Y[0], abs=1e-6)


@pytest.mark.parametrize(
    ("basis", "features"),
    [("gaussian", gaussians), ("thin-plate", thin_plates), (gaussians, gaussians)],
)
@pytest.mark.parametrize("count", [15, 60])  # fewer and more points than basis functions
def test_ridge_equals_the_matching_gaussian_process(basis, features, count):
    x, y, noise = X[:count], Y[:count], NOISE[:count]
    ours = BasisModel(basis, "zero", ridge=0.5, centers=NEW, length_scale=0.7).fit(x, y, noise)
    kernel = ConstantKernel(1 / 0.5) * DotProduct(0.0, "fixed")
    theirs = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(features(x), y)
    mean, covariance = theirs.predict(features(NEW), return_cov=True)
    assert_allclose(ours.predict(NEW, True), [mean, np.sqrt(covariance.diagonal())], atol=1e-6)
    assert_allclose(ours.covariance(NEW), covariance, atol=1e-6)


def test_the_trend_is_not_penalised():
    ours, theirs = (
        BasisModel(gaussians, ridge=3.0).fit(X, Y + 50),
        Ridge(3.0).fit(gaussians(X), Y + 50),
    )
    assert_allclose(ours.coef_, theirs.coef_)
    assert_allclose(ours.predict(NEW), theirs.predict(gaussians(NEW)))
    stylised = BasisModel(trend=surface, ridge=1e9).fit(X, 3 * surface(X) + 1)
    assert_allclose(stylised.predict(5 * NEW), 3 * surface(5 * NEW) + 1)


def test_a_fitted_ridge_maximises_the_marginal_likelihood():
    kernel = ConstantKernel() * DotProduct(0.0, "fixed")
    theirs = GaussianProcessRegressor(kernel, alpha=NOISE).fit(gaussians(X), Y)
    ours = BasisModel(gaussians, "zero").fit(X, Y, NOISE)
    assert 1 / ours.ridge_ == pytest.approx(theirs.kernel_.k1.constant_value, rel=0.07)  # grid step


@pytest.mark.parametrize("basis", ["gaussian", "thin-plate"])
def test_defaults_smooth_the_noise_and_estimate_it(basis):
    model = BasisModel(basis).fit(X, Y)
    assert np.mean((model.predict(NEW) - surface(NEW)) ** 2) < NOISE.mean()
    # About 35 residual degrees of freedom: the log of the estimate has a deviation of 0.24.
    assert abs(np.log(model.noise_variance_ / NOISE.mean())) < 3 * 0.24


@pytest.mark.parametrize("basis", ["gaussian", "thin-plate"])
def test_no_ridge_interpolates(basis):
    assert_allclose(BasisModel(basis, "zero", ridge=0).fit(X, Y).predict(X), Y, atol=1e-7)


def test_centres_are_distinct_training_points():
    centers = BasisModel(centers=50).fit(np.tile(X, (3, 1)), np.tile(Y, 3)).centers_
    assert len(np.unique(centers, axis=0)) == 50
    assert cdist(centers, X).min(axis=1).max() == 0
