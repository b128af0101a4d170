"""The proof of optimality. It reads the LP's own data and never the basis inverse.

Every test is written so that a NaN fails it.
"""

import numpy as np

from pyomo_simopt.recourse.kernel.basis import price, subtract_columns
from pyomo_simopt.recourse.kernel.state import BASIC, Array, Basis, Lp, compiled

_ROUNDING = 1e-12  # of the terms of a sum


@compiled
def satisfies_rows(lp: Lp, value: Array, residual: Array, strictness: float) -> bool:
    subtract_columns(lp, value, residual)
    first_slack = len(value) - len(residual)
    for i in range(len(residual)):
        allowed = strictness * lp.primal_tolerance[first_slack + i]
        if not abs(residual[i]) <= allowed:
            for k in range(lp.row_start[i], lp.row_start[i + 1]):
                allowed += _ROUNDING * abs(lp.row_value[k] * value[lp.row_column[k]])
            if not abs(residual[i]) <= allowed:
                return False
    return True


@compiled
def checked_objective(lp: Lp, basis: Basis) -> float:
    """The cost of the basic solution, or NaN if it breaks a row or a bound."""
    value = basis.value
    for i in range(len(basis.head)):
        value[basis.head[i]] = basis.basic_value[i]
    objective, within = 0.0, 0
    for j in range(len(value)):
        tolerance = 2 * lp.primal_tolerance[j]
        within += (value[j] >= lp.lower[j] - tolerance) & (value[j] <= lp.upper[j] + tolerance)
        objective += lp.cost[j] * value[j]
    if within == len(value) and satisfies_rows(lp, value, basis.by_row, 1.0):
        return objective
    return np.nan


@compiled
def is_dual_feasible(lp: Lp, basis: Basis) -> bool:
    """Whether no variable can lower the true cost by leaving its place."""
    gain = basis.by_variable
    price(lp, basis.dual, gain)
    passed = 0
    for j in range(len(gain)):
        unbound = (lp.lower[j] == -np.inf) & (lp.upper[j] == np.inf)
        interior = (basis.status[j] == BASIC) | unbound
        gain[j] = abs(gain[j]) if interior else -basis.status[j] * lp.movable[j] * gain[j]
        passed += gain[j] <= lp.dual_tolerance[j]
    if passed == len(gain):
        return True
    for j in range(len(gain)):
        allowed = lp.dual_tolerance[j]
        for k in range(lp.column_start[j], lp.column_start[j + 1]):
            allowed += _ROUNDING * abs(lp.column_value[k] * basis.dual[lp.column_row[k]])
        if not gain[j] <= allowed:
            return False
    return True
