"""The dual simplex for changed bounds, and the primal simplex for changed costs."""

import numpy as np

from pyomo_simopt.recourse.kernel.basis import (
    exchange,
    fill,
    inverse_row,
    pivot_column,
    pivot_row,
    price,
)
from pyomo_simopt.recourse.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    INDEX_MASK,
    PIVOTS,
    SMALLEST_PIVOT,
    Basis,
    Lp,
    compiled,
    ranked,
)


@compiled
def _pivot_limit(basis: Basis) -> int:
    return 100 + 4 * len(basis.head) + len(basis.status)


@compiled
def _dual_ratio_test(lp: Lp, basis: Basis, side: int) -> int:
    """The entering variable, or -1. The tolerance settles near ties for the larger pivot."""
    for j in lp.free:
        if basis.status[j] != BASIC:
            basis.direction[j] = -side if basis.row[j] > 0 else side
    best, sign, tolerance = 0, -1.0 * side, lp.tie_tolerance
    for j in range(len(basis.row)):
        slope, room = (
            sign * basis.direction[j] * basis.row[j],
            basis.direction[j] * basis.reduced[j],
        )
        slope = slope if slope > SMALLEST_PIVOT else 0.0
        best = max(best, ranked(slope / ((room if room > 0 else 0.0) + tolerance), j))
    return best & INDEX_MASK if best > INDEX_MASK else -1


@compiled
def _finish_pivot(
    lp: Lp, basis: Basis, entering: int, leaving: int, side: int, count: int, dual_step: float
) -> None:
    """Move the leaving variable to its bound on `side`, and swap it for the entering one."""
    for j in range(len(basis.row)):
        basis.reduced[j] -= dual_step * basis.row[j]
        basis.row[j] = 0.0
    basis.reduced[entering] = 0.0
    left = basis.head[leaving]
    bound = lp.lower[left] if side == AT_LOWER else lp.upper[left]
    step = (basis.basic_value[leaving] - bound) / basis.alpha[leaving]
    for i in range(len(basis.head)):
        basis.basic_value[i] -= step * basis.alpha[i]
    basis.basic_value[leaving] = basis.value[entering] + step
    basis.basic_lower[leaving] = lp.lower[entering] - lp.primal_tolerance[entering]
    basis.basic_upper[leaving] = lp.upper[entering] + lp.primal_tolerance[entering]
    basis.value[left], basis.status[left] = bound, side
    basis.direction[left] = side * lp.movable[left]
    exchange(lp, basis, entering, leaving, count)
    basis.counters[PIVOTS] += 1


@compiled
def dual_pivot(lp: Lp, basis: Basis, leaving: int, side: int) -> bool:
    """One pivot, whose choice does not depend on the bounds' values."""
    count = inverse_row(basis, leaving)
    pivot_row(lp, basis, count)
    entering = _dual_ratio_test(lp, basis, side)
    if entering < 0:
        fill(basis.row, 0.0)
        return False
    pivot_column(lp, basis, entering)
    direction = basis.direction[entering]
    dual_step = direction * max(direction * basis.reduced[entering], 0.0) / basis.row[entering]
    _finish_pivot(lp, basis, entering, leaving, side, count, dual_step)
    return True


@compiled
def dual_simplex(lp: Lp, basis: Basis) -> bool:
    """Restore primal feasibility by steepest edge; false if infeasible or stalled."""
    for _ in range(_pivot_limit(basis)):
        worst = 0
        for i in range(len(basis.head)):
            value = basis.basic_value[i]
            excess = max(basis.basic_lower[i] - value, value - basis.basic_upper[i])
            worst = max(worst, ranked(excess * excess / basis.weight[i], i) if excess > 0 else 0)
        if worst == 0:
            return True
        leaving = worst & INDEX_MASK
        below = basis.basic_value[leaving] < basis.basic_lower[leaving]
        if not dual_pivot(lp, basis, leaving, np.int64(AT_LOWER if below else AT_UPPER)):
            return False
    return False


@compiled
def _primal_ratio_test(basis: Basis, direction: float) -> tuple[int, float]:
    """The row that blocks the entering variable first, and the step at which it does."""
    leaving, step = -1, np.inf
    for i in range(len(basis.head)):
        slope = direction * basis.alpha[i]
        if abs(slope) > SMALLEST_PIVOT:
            bound = basis.basic_lower[i] if slope > 0 else basis.basic_upper[i]
            ratio = (basis.basic_value[i] - bound) / slope
            if ratio < step:
                leaving, step = i, ratio
    return leaving, step


@compiled
def primal_simplex(lp: Lp, basis: Basis) -> bool:
    """Optimise the true costs from a feasible basis; false if unbounded or stalled."""
    price(lp, basis.dual, basis.reduced)
    for _ in range(_pivot_limit(basis)):
        for j in lp.free:
            if basis.status[j] != BASIC:
                basis.direction[j] = -1.0 if basis.reduced[j] > 0 else 1.0
        best = 0
        for j in range(len(basis.row)):
            gain = -basis.direction[j] * basis.reduced[j]
            best = max(best, ranked(gain, j) if gain > 0.5 * lp.dual_tolerance[j] else 0)
        if best == 0:
            return True
        entering = best & INDEX_MASK
        direction = basis.direction[entering]
        pivot_column(lp, basis, entering)
        leaving, step = _primal_ratio_test(basis, direction)
        width = lp.upper[entering] - lp.lower[entering]
        if width < step:
            for i in range(len(basis.head)):
                basis.basic_value[i] -= direction * width * basis.alpha[i]
            basis.value[entering] = lp.upper[entering] if direction > 0 else lp.lower[entering]
            basis.status[entering] = basis.direction[entering] = -direction
        elif leaving < 0:
            return False
        else:
            count = inverse_row(basis, leaving)
            pivot_row(lp, basis, count)
            side = AT_LOWER if direction * basis.alpha[leaving] > 0 else AT_UPPER
            dual_step = basis.reduced[entering] / basis.alpha[leaving]
            _finish_pivot(lp, basis, entering, leaving, side, count, dual_step)
    return False
