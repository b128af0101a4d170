import doctest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

from pyomo_simopt import ModelError
from pyomo_simopt.surrogates import (
    GIBF,
    BasisModel,
    FourierKriging,
    Kriging,
    NystromKriging,
    Polynomial,
    basis,
    gibf,
    kriging,
    low_rank,
    polynomial,
)

X = np.random.default_rng(0).random((12, 2))
Y = X[:, 0] ** 2 + X[:, 1]
KINDS = [Kriging, Polynomial, BasisModel, NystromKriging, FourierKriging]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        Kriging(n_restarts=0),
        Kriging("gibf", optimize=False),
        Polynomial(),
        BasisModel(centers=40),
        BasisModel("thin-plate", centers=40),
        NystromKriging(n_components=40, n_tuning=40, n_restarts=0),
        FourierKriging(n_components=40, n_tuning=40, n_restarts=0),
    ],
    ids=repr,
)
def test_scikit_learns_checks(model):
    statuses = [result["status"] for result in check_estimator(model)]
    assert statuses.count("passed") > 40


@pytest.mark.parametrize("module", [basis, gibf, kriging, low_rank, polynomial])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X[:, 0], Y), "one row of X per point"),
        ((X, Y[:-1]), "inconsistent numbers"),
        ((X, np.append(Y[1:], np.nan)), "NaN"),
        ((X, ["a"] * 12), "numbers"),
        ((X[:, :1], Y, -1.0), "noise_variance must be at least 0"),
        ((X, Y, [1.0, 2.0]), r"one per point \(12\)"),
        ((X, Y, np.inf), "noise_variance holds NaN or infinity"),
    ],
)
def test_bad_data_are_refused_and_the_earlier_fit_stands(kind, arguments, message):
    model = kind().set_params(**({"n_components": 20} if kind is FourierKriging else {}))
    before = model.fit(X, Y).predict(X)
    with pytest.raises(ModelError, match=message):
        model.fit(*arguments)
    assert (model.predict(X) == before).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Kriging("matern"), "Did you mean 'matern"),
        (Kriging(trend="cubic"), "trend"),
        (Kriging(trend=lambda x: x[0]), "all 12 points"),
        (Kriging(trend=lambda x: x * np.nan), "trend returned"),
        (Kriging(length_scale=[1, 2, 3]), r"one per input \(2\)"),
        (Kriging(length_scale=0), "above 0"),
        (Kriging(variance=-1), "variance"),
        (Kriging(nugget="auto"), "or 'fit'"),
        (Kriging(n_restarts=-1), "n_restarts"),
        (Kriging(bounds=[(0, 1)]), "one per input"),
        (Kriging(length_scale_bounds=(1, 0.1)), "length_scale_bounds"),
        (Kriging(random_state="a"), "random_state"),
        (Kriging("gibf", length_scale=1), "no length_scale"),
        (Kriging(GIBF((1, 1, 1))), "one entry per input"),
        (Kriging(GIBF(20)), "at most 8"),
        (Kriging(GIBF(1, [(1, 1), (1, 1)])), r"one per term \(3\)"),
        (Polynomial(3), "1 or 2"),
        (Polynomial(ridge=-1), "ridge"),
        (BasisModel("thinplate"), "Did you mean 'thin-plate'"),
        (BasisModel(centers=[1, 2]), "row per centre"),
        (NystromKriging("gibf"), "kernel must be one of"),
        (FourierKriging(n_components=0), "n_components"),
        (FourierKriging(n_components=10**7), "Lower n_components"),
    ],
)
def test_bad_settings_are_named(model, message):
    with pytest.raises(ModelError, match=message):
        model.fit(X, Y)


@pytest.mark.parametrize("kind", [Kriging, Polynomial])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gradients": X.T}, "a row per point"),
        ({"gradient_variance": 1.0}, "need gradients"),
        ({"gradients": X, "noise_variance": 1.0}, "give both"),
        ({"gradients": X, "noise_variance": 1.0, "gradient_variance": -1}, "at least 0"),
        ({"gradients": X, "noise_variance": 1.0, "noise_covariance": np.eye(3)}, "leave out"),
        ({"gradients": X, "noise_covariance": np.eye(2)}, "must have shape"),
        ({"gradients": X, "noise_covariance": 2 - np.eye(3)}, "semidefinite"),
    ],
)
def test_bad_gradients_are_named(kind, options, message):
    with pytest.raises(ModelError, match=message):
        kind().fit(X, Y, **options)


def test_misuse_of_kriging_is_named():
    with pytest.raises(NotFittedError) as caught:
        Kriging().add_point([0, 0], 1)
    assert isinstance(caught.value, ModelError)
    with pytest.raises(ModelError, match="order 0 has no gradient"):
        Kriging(GIBF(0)).fit(X, Y, gradients=X)
    with pytest.raises(ModelError, match="NystromKriging"):
        Kriging().fit(np.zeros((10**6, 1)), np.zeros(10**6))
    model = Kriging().fit(X, Y)
    with pytest.raises(ModelError, match="expecting 2 features"):
        model.predict(X[:, :1])
    with pytest.raises(ModelError, match="not both"):
        model.predict(X, return_std=True, return_cov=True)
    with pytest.raises(ModelError, match="one point of 2"):
        model.add_point(X[:2], 1.0)
    with pytest.raises(ModelError, match="NaN"):
        model.add_point(X[0], np.nan)
    assert len(model.y_train_) == 12


@pytest.mark.parametrize("kind", KINDS)
def test_constant_outputs_at_repeated_points(kind):
    mean, std = kind().fit(np.tile(X, (2, 1)), np.full(24, 3.0)).predict(X / 2, return_std=True)
    assert_allclose(mean, 3.0)
    assert std.max() < 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_data_frames_are_checked_by_column(kind):
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = kind().fit(frame, pd.Series(Y), pd.Series(np.full(12, 0.01)))
    assert_allclose(model.predict(frame), kind().fit(X, Y, 0.01).predict(X), atol=1e-6)
    with pytest.raises(ModelError, match="same order"):
        model.predict(frame[["b", "a"]])
