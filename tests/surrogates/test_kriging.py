import copy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern, WhiteKernel

from pyomo_simopt import ModelError, SimOptWarning
from pyomo_simopt.surrogates import Kriging

RNG = np.random.default_rng(0)
SIDES = np.array([2.0, 50.0])
X, NEW = RNG.random((30, 2)) * SIDES, RNG.random((7, 2)) * SIDES
NOISE = RNG.uniform(0.01, 0.05, 30)
LENGTHS = [0.6, 25.0]
FIXED = {"length_scale": LENGTHS, "variance": 2.0, "optimize": False}
KERNELS = {
    "gaussian": RBF(LENGTHS),
    "matern32": Matern(LENGTHS, nu=1.5),
    "matern52": Matern(LENGTHS, nu=2.5),
}


def surface(X):
    return np.sin(3 * X[:, 0]) + np.cos(X[:, 1] / 12)


Y = surface(X) + RNG.normal(0, np.sqrt(NOISE))


@pytest.mark.parametrize("kernel", KERNELS)
def test_zero_trend_is_scikit_learns_gaussian_process(kernel):
    ours = Kriging(kernel, "zero", **FIXED).fit(X, Y, NOISE)
    theirs = GaussianProcessRegressor(2.0 * KERNELS[kernel], alpha=NOISE, optimizer=None).fit(X, Y)
    mean, covariance = theirs.predict(NEW, return_cov=True)
    assert_allclose(ours.predict(NEW, return_std=True), theirs.predict(NEW, True), atol=1e-7)
    assert_allclose(ours.predict(NEW, return_cov=True)[0], mean, atol=1e-7)
    assert_allclose(ours.predict(NEW, return_cov=True)[1], covariance, atol=1e-7)
    assert_allclose(ours.covariance(NEW[:2], NEW[2:]), covariance[:2, 2:], atol=1e-7)
    assert ours.log_likelihood_ == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-6)
    assert_allclose(ours.length_scale_, LENGTHS)
    assert ours.variance_ == 2.0


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("noise", "nugget"), [(NOISE, 0.0), (None, "fit"), (NOISE / 10, "fit")])
def test_maximum_likelihood_agrees_with_scikit_learn(kernel, noise, nugget):
    prior = ConstantKernel() * KERNELS[kernel]
    if nugget == "fit":
        prior += WhiteKernel(0.05)
    theirs = GaussianProcessRegressor(prior, alpha=1e-10 if noise is None else noise).fit(X, Y)
    ours = Kriging(kernel, "zero", nugget=nugget).fit(X, Y, noise)
    assert ours.log_likelihood_ == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-3)
    found = [ours.variance_, *ours.length_scale_, ours.nugget_][: len(theirs.kernel_.theta)]
    assert_allclose(found, np.exp(theirs.kernel_.theta), rtol=0.05)


@pytest.mark.parametrize(
    ("trend", "terms"),
    [
        ("constant", lambda x, z: [x**0]),
        ("linear", lambda x, z: [x**0, x, z]),
        ("quadratic", lambda x, z: [x**0, x, z, x * x, x * z, z * z]),
        (lambda X: np.exp(X[:, 0]), lambda x, z: [x**0, np.exp(x)]),
        (lambda X: np.column_stack([X[:, 0] ** 0, X[:, 1]]), lambda x, z: [x**0, z]),
    ],
)
def test_prediction_solves_the_bordered_kriging_system(trend, terms):
    k = 2.0 * KERNELS["matern52"]
    F, f = np.array(terms(*X.T)), np.array(terms(*NEW.T))
    system = np.block([[k(X) + np.diag(NOISE), F.T], [F, np.zeros((len(F), len(F)))]])
    right = np.vstack([k(X, NEW), f])
    weights = np.linalg.solve(system, right)
    model = Kriging("matern52", trend, **FIXED).fit(X, Y, NOISE)
    mean, std = model.predict(NEW, return_std=True)
    assert_allclose(mean, Y @ weights[: len(X)], atol=1e-7)
    assert_allclose(model.covariance(NEW), k(NEW) - right.T @ weights, atol=1e-7)
    assert_allclose(std**2, np.diag(k(NEW) - right.T @ weights), atol=1e-7)


def test_an_estimated_trend_is_the_limit_of_a_vague_prior():
    vague = 2.0 * KERNELS["gaussian"] + 1e5 * DotProduct(1.0)
    theirs = GaussianProcessRegressor(vague, alpha=NOISE, optimizer=None).fit(X, Y)
    ours = Kriging(trend="linear", **FIXED).fit(X, Y, NOISE)
    assert_allclose(ours.predict(3 * NEW, True), theirs.predict(3 * NEW, True), rtol=1e-3)


@pytest.mark.parametrize("trend", ["zero", "constant", "quadratic"])
def test_leave_one_out_equals_refitting(trend):
    model = Kriging(trend=trend, nugget=0.02, **FIXED)
    closed = np.column_stack(model.fit(X, Y, NOISE).leave_one_out())
    for i in range(0, len(X), 3):
        rest = np.arange(len(X)) != i
        refitted = model.fit(X[rest], Y[rest], NOISE[rest]).predict(X[[i]], return_std=True)
        assert_allclose(closed[i], np.ravel(refitted), atol=1e-7)


def test_leave_one_out_refuses_a_point_that_the_trend_depends_on():
    with pytest.raises(ModelError, match="left out"):
        Kriging().fit(X[:1], Y[:1]).leave_one_out()
    with pytest.raises(ModelError, match="left out"):
        Kriging(trend=lambda P: P[:, 0] == X[0, 0]).fit(X, Y, NOISE).leave_one_out()


@pytest.mark.parametrize("trend", ["zero", "constant", "linear"])
def test_adding_points_equals_refitting_and_spares_the_original(trend):
    start = Kriging("matern32", trend, nugget=0.01, **FIXED).fit(X[:20], Y[:20], NOISE[:20])
    before, grown = start.predict(NEW), copy.copy(start)
    for i in range(20, 30):
        grown.add_point(X[i], Y[i], NOISE[i])
    whole = Kriging("matern32", trend, nugget=0.01, **FIXED).fit(X, Y, NOISE)
    assert_allclose(grown.predict(NEW, True), whole.predict(NEW, True), atol=1e-9)
    assert_allclose(grown.leave_one_out(), whole.leave_one_out(), atol=1e-9)
    assert grown.log_likelihood_ == pytest.approx(whole.log_likelihood_)
    assert (start.predict(NEW) == before).all()


def test_exact_data_are_interpolated_also_when_a_point_is_added_twice():
    model = Kriging("matern52").fit(X, surface(X)).add_point(X[0], surface(X)[0])
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, surface(X), atol=1e-5)
    assert std.max() < 1e-3


def test_sample_paths_have_the_posterior_moments():
    model, count = Kriging().fit(X, Y, NOISE), 20_000
    points = np.vstack([NEW, NEW[:1]])
    paths = model.sample_y(points, count, random_state=1)
    mean, covariance = model.predict(points, return_cov=True)
    variance = np.diag(covariance)
    assert (np.abs(paths.mean(axis=1) - mean) < 4 * np.sqrt(variance / count)).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert (np.abs(np.cov(paths) - covariance) < 4 * error).all()
    assert_allclose(paths[0], paths[-1], atol=1e-6)
    assert (paths == model.sample_y(points, count, random_state=1)).all()


def test_sample_paths_survive_a_covariance_that_is_mostly_rounding_error():
    x, grid = np.linspace(0, 1, 25)[:, None], np.linspace(0, 1, 300)[:, None]
    model = Kriging().fit(x, x[:, 0] ** 2)
    mean, std = model.predict(grid, return_std=True)
    assert np.abs(model.sample_y(grid, 50, 0) - mean[:, None]).max() < 6 * std.max()


def test_intervals_are_calibrated_on_paths_of_the_prior():
    rng, k, errors = np.random.default_rng(3), 2.0 * KERNELS["matern32"], []
    root = np.linalg.cholesky(k(np.vstack([X, NEW[:1]])))
    for _ in range(200):
        path = 5.0 + root @ rng.standard_normal(31)
        model = Kriging("matern32", **FIXED).fit(X, rng.normal(path[:30], np.sqrt(NOISE)), NOISE)
        mean, std = model.predict(NEW[:1], return_std=True)
        errors.append((path[30] - mean[0]) / std[0])
    assert stats.kstest(errors, "norm").pvalue > 0.001


@pytest.mark.parametrize(("unit", "shift"), [(1e-8, 0.0), (1e8, 0.0), (1.0, 1e7)])
def test_units_do_not_matter(unit, shift):
    plain = Kriging().fit(X, Y, NOISE)
    scaled = Kriging().fit(X * unit + shift, Y * unit + shift, NOISE * unit**2)
    mean, std = scaled.predict(NEW * unit + shift, return_std=True)
    assert_allclose([(mean - shift) / unit, std / unit], plain.predict(NEW, True), atol=1e-4)
    assert_allclose(scaled.length_scale_ / unit, plain.length_scale_, rtol=1e-3)


def test_identical_repeats_change_nothing():
    once = Kriging("matern52").fit(X, surface(X))
    twice = Kriging("matern52").fit(np.tile(X, (2, 1)), np.tile(surface(X), 2))
    assert_allclose(twice.predict(NEW, True), once.predict(NEW, True), atol=1e-4)


def test_repeats_that_disagree_are_taken_as_noisy():
    points, y = np.vstack([X, X[:1], X[:1]]), np.append(surface(X), surface(X)[0] + [-0.3, 0.3])
    with pytest.warns(SimOptWarning, match="Repeated points"):
        model = Kriging().fit(points, y)
    assert_allclose(model.predict(NEW), surface(NEW), atol=0.1)


@pytest.mark.parametrize("level", [0.0, 7.3])
@pytest.mark.parametrize("noise", [None, 0.3])
def test_constant_outputs(level, noise):
    mean, std = Kriging().fit(X, np.full(30, level), noise).predict(NEW, return_std=True)
    assert_allclose(mean, level, atol=1e-12)
    assert (std > 0).all()
    assert_allclose(std, np.sqrt((noise or 0) / 30), atol=1e-4)


def test_one_point_leaves_the_rest_uncertain():
    mean, std = Kriging().fit([[0.0]], [3.0]).predict([[5.0]], return_std=True)
    assert mean == pytest.approx(3.0)
    assert std > 1.0


def test_a_constant_input_is_ignored():
    with warnings.catch_warnings(action="error"):
        padded = Kriging(trend="linear").fit(np.insert(X, 1, 4.0, axis=1), Y, NOISE)
    plain = Kriging(trend="linear").fit(X, Y, NOISE)
    assert_allclose(padded.predict(np.insert(NEW, 1, 4.0, axis=1)), plain.predict(NEW), atol=5e-3)


def test_a_trend_with_too_many_terms_is_cut_with_a_warning():
    with pytest.warns(SimOptWarning, match="only 3 of the trend's 6"):
        model = Kriging(trend="quadratic").fit(X[:4], Y[:4])
    assert_allclose(model.predict(X[:4]), Y[:4], atol=1e-6)


def test_a_start_on_the_white_noise_plateau_is_left():
    stuck = Kriging(length_scale=1e-4, n_restarts=0).fit(X, Y, NOISE)
    best = Kriging().fit(X, Y, NOISE)
    assert stuck.log_likelihood_ == pytest.approx(best.log_likelihood_, abs=1e-3)


def test_restarts_find_a_mode_that_the_default_start_misses():
    rng = np.random.default_rng(0)
    x = rng.random((60, 1))
    y = 6 * x[:, 0] ** 2 + 0.5 * np.sin(60 * x[:, 0]) + rng.normal(0, 0.02, 60)
    once, often = (Kriging(nugget="fit", n_restarts=n).fit(x, y) for n in (0, 6))
    assert often.log_likelihood_ > once.log_likelihood_ + 10


def test_without_optimize_a_missing_variance_has_its_closed_form():
    model = Kriging("matern32", "zero", length_scale=LENGTHS, optimize=False).fit(X, Y)
    assert model.variance_ == pytest.approx(Y @ np.linalg.solve(KERNELS["matern32"](X), Y) / 30)
    assert_allclose(model.length_scale_, LENGTHS)


def test_length_scales_keep_within_their_bounds():
    model = Kriging(bounds=[(0, 2), (0, 50)], length_scale_bounds=(0.01, 0.05)).fit(X, surface(X))
    assert_allclose(model.length_scale_, 0.05 * SIDES)


def test_a_stylised_trend_extrapolates_a_queue():
    load = np.linspace(0.1, 0.8, 8)[:, None]

    def wait(rho):
        return 0.7 * rho[:, 0] / (1 - rho[:, 0]) + 0.05 * np.sin(6 * rho[:, 0])

    model = Kriging(trend=lambda rho: rho / (1 - rho)).fit(load, wait(load))
    assert model.predict([[0.95]]) == pytest.approx(wait(np.array([[0.95]])), rel=0.02)


def test_long_predictions_are_the_same_in_blocks():
    model, many = Kriging().fit(X, Y, NOISE), np.tile(NEW, (11_000, 1))
    assert_allclose(np.array(model.predict(many, True))[:, -7:], model.predict(NEW, True))
