"""Kriging's speed beside scikit-learn's, and how the approximations scale.

python -m benchmarks.surrogates [exact] [approximate]
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, timed
from pyomo_simopt.surrogates import FourierKriging, Kriging, NystromKriging

INPUTS = 4


def surface(X):
    return np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1]) + np.exp(X[:, 2] * X[:, 3])


def observe(count, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((count, INPUTS))
    noise = (0.1 + 0.2 * X[:, 0]) ** 2
    return X, rng.normal(surface(X), np.sqrt(noise)), noise


def cpu(function, *args, repeats=1):
    total = timed(lambda: [function(*args) for _ in range(repeats)], clock=time.process_time)[1]
    return total / repeats


def exact_row(count, seeds=10):
    """The same model, start and limits on both sides, with no restarts."""
    figures = []
    for seed in range(seeds):
        X, y, noise = observe(count, seed)
        ours = Kriging(
            trend="zero", length_scale=0.5, variance=1.0, n_restarts=0, bounds=[(0, 1)] * INPUTS
        )
        kernel = ConstantKernel() * RBF([0.5] * INPUTS, ours.length_scale_bounds)
        theirs = GaussianProcessRegressor(kernel, alpha=noise)
        figures.append(
            [
                cpu(ours.fit, X, y, noise),
                cpu(theirs.fit, X, y),
                cpu(ours.predict, X[:1], True, repeats=100),
                cpu(theirs.predict, X[:1], True, repeats=100),
                ours.log_likelihood_ - theirs.log_marginal_likelihood_value_,
                cpu(ours.add_point, X[0] / 2, 1.0, 0.01),
            ]
        )
    fit, their_fit, predict, their_predict, gain, add = np.mean(figures, axis=0)
    return (
        count,
        f"{1e3 * fit:.1f} ({their_fit / fit:.1f}x)",
        f"{1e3 * predict:.2f} ({their_predict / predict:.1f}x)",
        f"{1e3 * add:.2f}",
        f"{gain:+.3f}",
    )


def approximate_row(kind, count):
    X, y, noise = observe(count, 0)
    new = np.random.default_rng(1).random((2000, INPUTS))
    model = kind()
    with threadpool_limits(1):
        seconds = cpu(model.fit, X, y, noise)
        mean, std = model.predict(new, return_std=True)
    error = mean - surface(new)
    unit = 1 if sys.platform == "darwin" else 1024
    return (
        f"`{kind.__name__}`",
        f"{count:,}",
        f"{seconds:.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:.0f}",
        f"{np.sqrt(np.mean(error**2)):.4f}",
        f"{np.mean(np.abs(error) < 1.96 * std):.0%}",
    )


def main(parts):
    if "exact" in parts:
        header = [
            "Points",
            "Fit, ms",
            "Predict one point, ms",
            "`add_point`, ms",
            "Likelihood gain",
        ]
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            print_table(header, map(exact_row, (10, 30, 100, 400)))
        print()
    if "approximate" in parts:
        cases = [(Kriging, 1000)] + [
            (kind, count)
            for kind in (NystromKriging, FourierKriging)
            for count in (25_000, 100_000, 400_000)
        ]
        header = ["Model", "Points", "Fit, s", "Peak memory, MB", "RMS error", "95% coverage"]
        # A fresh process for each case, so that the peak memory is its own.
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            print_table(header, pool.map(approximate_row, *zip(*cases, strict=True)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["exact", "approximate"])
