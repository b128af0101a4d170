"""The regression terms of a trend: polynomials, and the user's stylised model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pyomo_simopt.core.arrays import Floats, Ints
from pyomo_simopt.core.errors import ModelError, check_choice, warn
from pyomo_simopt.surrogates.inputs import Box, as_floats

Basis = Callable[[Floats], ArrayLike]

_DEGREES = {"zero": -1, "constant": 0, "linear": 1, "quadratic": 2}
_DEPENDENT = 1e-9  # share of a column's length that earlier columns leave unexplained


def monomials(Z: Floats, degree: int) -> Floats:
    """Columns 1, then z_j, then z_j z_k for j <= k, up to `degree`."""
    if degree < 1:
        return np.ones((len(Z), degree + 1))
    columns = [np.ones((len(Z), 1)), Z]
    if degree == 2:
        first, second = np.triu_indices(Z.shape[1])
        columns.append(Z[:, first] * Z[:, second])
    return np.hstack(columns)


def call_basis(argument: str, function: Basis, X: Floats) -> Floats:
    """The user's function of all the points, as a matrix with a row for each."""
    values = as_floats(f"What {argument} returned", function(X.copy()))
    if values.ndim not in (1, 2) or len(values) != len(X):
        raise ModelError(
            f"{argument} is called with all {len(X)} points as the rows of an array and must "
            f"return a value or a row of values for each, not shape {values.shape}."
        )
    return values.reshape(len(X), -1)


def independent_columns(F: Floats, most: int) -> Ints:
    """The first `most` columns that do not depend on those before them."""
    basis = np.empty((len(F), 0))
    kept: list[int] = []
    for index, column in enumerate(F.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        length = np.linalg.norm(rest)
        if len(kept) < most and length > _DEPENDENT * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(index)
    return np.array(kept, dtype=int)


@dataclass(frozen=True)
class Trend:
    """A polynomial in the centred inputs, followed by the columns of a stylised model."""

    box: Box
    degree: int
    stylised: Basis | None = None
    kept: Ints | None = None

    @classmethod
    def named(cls, trend: str | Basis, box: Box) -> "Trend":
        if callable(trend):
            return cls(box, 0, trend)
        return cls(box, _DEGREES[check_choice("trend, unless a function,", trend, _DEGREES)])

    def __call__(self, X: Floats) -> Floats:
        F = monomials(self.box.to_unit(X) - 0.5 if self.degree > 0 else X, self.degree)
        if self.stylised is not None:
            F = np.hstack([F, call_basis("trend", self.stylised, X)])
        return F if self.kept is None else F[:, self.kept]

    def identified(self, F: Floats) -> tuple["Trend", Floats]:
        """This trend and its design `F` without the terms that the data cannot determine."""
        if F.shape[1] <= 1:
            return self, F
        # One observation is left over, or nothing would remain to estimate a variance from.
        kept = independent_columns(F, max(len(F) - 1, 1))
        wanted = 1 + np.count_nonzero(np.ptp(F, axis=0))
        if len(kept) < wanted:
            warn(
                f"The data determine only {len(kept)} of the trend's {wanted} terms, so the rest "
                "were left out. Add distinct points or choose a simpler trend."
            )
        return replace(self, kept=kept), F[:, kept]
