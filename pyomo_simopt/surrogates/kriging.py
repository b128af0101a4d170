"""Ordinary, universal and stochastic kriging."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_simopt.core.arrays import Floats, Ints
from pyomo_simopt.core.errors import ModelError, check_choice, warn
from pyomo_simopt.core.limits import check_memory
from pyomo_simopt.surrogates import inputs
from pyomo_simopt.surrogates.hyperparameters import estimate, fixed_nugget, length_scale_range
from pyomo_simopt.surrogates.kernels import STATIONARY, Stationary
from pyomo_simopt.surrogates.posterior import Posterior, factorise
from pyomo_simopt.surrogates.process import Surrogate
from pyomo_simopt.surrogates.trends import Basis, Trend


def _reconcile_repeats(X: Floats, y: Floats, noise: Floats) -> Ints:
    """The rows that carry information. Exact repeats that disagree get noise, in place."""
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(noise == 0).tolist():
        groups.setdefault((X[row] + 0.0).tobytes(), []).append(row)
    informative = np.ones(len(y), dtype=bool)
    conflicts = 0
    for rows in (rows for rows in groups.values() if len(rows) > 1):
        if np.ptp(y[rows]) > 1e-12 * np.abs(y[rows]).max():
            noise[rows] = y[rows].var(ddof=1)
            conflicts += 1
        else:
            informative[rows[1:]] = False
    if conflicts:
        warn(
            "Repeated points have different outputs but no noise, so their sample variance was "
            "taken as their noise. Give noise_variance, or nugget='fit'."
        )
    return np.flatnonzero(informative)


class Kriging(Surrogate):
    """Gaussian process regression with an estimated trend and known, per-point noise."""

    def __init__(
        self,
        kernel: str = "gaussian",
        trend: str | Basis = "constant",
        *,
        length_scale: ArrayLike | None = None,
        variance: float | None = None,
        nugget: float | str = 0.0,
        optimize: bool = True,
        n_restarts: int = 2,
        bounds: ArrayLike | None = None,
        length_scale_bounds: tuple[float, float] = (0.005, 100.0),
        random_state: inputs.RandomState = 0,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.length_scale = length_scale
        self.variance = variance
        self.nugget = nugget
        self.optimize = optimize
        self.n_restarts = n_restarts
        self.bounds = bounds
        self.length_scale_bounds = length_scale_bounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, noise_variance: ArrayLike | None = None) -> Self:
        X, y = inputs.check_training(self, X, y)
        check_memory(48.0 * len(y) ** 2, f"Kriging on {len(y):,} points", "Use NystromKriging.")
        box = inputs.Box.around(X, self.bounds)
        kernel = Stationary(check_choice("kernel", self.kernel, STATIONARY))
        theta_range = length_scale_range(self.length_scale, self.length_scale_bounds, box)
        nugget = fixed_nugget(self.nugget)
        noise = inputs.check_noise(noise_variance, len(y)) + (nugget or 0.0)
        rows = slice(None) if nugget is None else _reconcile_repeats(X, y, noise)
        points = box.to_unit(X)
        trend = Trend.named(self.trend, box)
        trend, F = trend.identified(trend(X))
        # Removing a least-squares trend first changes no result, and saves digits.
        offset = np.linalg.lstsq(F / np.linalg.norm(F, axis=0), y)[0] / np.linalg.norm(F, axis=0)
        residual = y - F @ offset
        theta, variance, extra = estimate(
            self,
            kernel,
            theta_range,
            points[rows],
            F[rows],
            residual[rows],
            noise[rows],
            np.ones(len(y))[rows],
            float(np.abs(y).max()),
        )
        noise += extra
        L, self._jitter = factorise(kernel.matrix(points, points, theta), variance, noise)
        self._posterior = Posterior.of(L, F, residual)
        self._box, self._kernel, self._theta, self._trend = box, kernel, theta, trend
        self._unit, self._offset, self._noise = points, offset, noise
        self.X_train_, self.y_train_ = X.copy(), y.copy()
        self.length_scale_, self.variance_ = theta * box.span, variance
        self.nugget_ = extra if nugget is None else nugget
        self.log_likelihood_ = self._posterior.log_likelihood()
        self._width = len(L)
        return self

    def _cross(self, points: Floats) -> Floats:
        return self.variance_ * self._kernel.matrix(points, self._unit, self._theta)

    def _moments(self, X: Floats, with_variance: bool) -> tuple[Floats, Floats | None]:
        points, F, posterior = self._box.to_unit(X), self._trend(X), self._posterior
        cross = self._cross(points)
        mean = F @ (self._offset + posterior.beta) + cross @ posterior.alpha
        if not with_variance:
            return mean, None
        V, U = posterior.project(cross, F)
        prior = self.variance_ * self._kernel.diagonal(points, self._theta)
        return mean, prior - np.einsum("ij,ij->j", V, V) + np.einsum("ij,ij->j", U, U)

    def _covariance(self, A: Floats, B: Floats) -> Floats:
        a, b = self._box.to_unit(A), self._box.to_unit(B)
        Va, Ua = self._posterior.project(self._cross(a), self._trend(A))
        Vb, Ub = (Va, Ua) if A is B else self._posterior.project(self._cross(b), self._trend(B))
        return self.variance_ * self._kernel.matrix(a, b, self._theta) - Va.T @ Vb + Ua.T @ Ub

    def leave_one_out(self) -> tuple[Floats, Floats]:
        inputs.check_fitted(self, "_width")
        if len(self.y_train_) <= len(self._offset):
            raise ModelError("Leaving one out needs more points than the trend has terms.")
        root = self._posterior.precision_root()
        precision = np.einsum("ij,ij->j", root, root)
        mean = self.y_train_ - self._posterior.alpha / precision
        return mean, np.sqrt(np.maximum(1.0 / precision - self._noise, 0.0))

    def add_point(self, x: ArrayLike, y: float, noise_variance: float = 0.0) -> Self:
        inputs.check_fitted(self, "_width")
        X, output = inputs.as_floats("x", x).reshape(1, -1), inputs.as_floats("y", y)
        if X.shape[1] != self.n_features_in_ or output.size != 1:
            raise ModelError(
                f"add_point takes one point of {self.n_features_in_} input(s) and one output, "
                f"not {X.size} and {output.size}."
            )
        noise = inputs.check_noise(noise_variance, 1)[0] + self.nugget_
        point, f = self._box.to_unit(X), self._trend(X)[0]
        prior = self.variance_ * self._kernel.diagonal(point, self._theta)[0]
        floor = self._jitter * prior + noise
        self._posterior = self._posterior.extended(
            self._cross(point)[0], prior + floor, floor, f, output.item() - f @ self._offset
        )
        self._unit, self._noise = np.vstack([self._unit, point]), np.append(self._noise, noise)
        self.X_train_ = np.vstack([self.X_train_, X])
        self.y_train_ = np.append(self.y_train_, output)
        self.log_likelihood_ = self._posterior.log_likelihood()
        self._width += 1
        return self
