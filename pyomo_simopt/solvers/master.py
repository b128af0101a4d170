"""The L-shaped method's master program: the first stage, and cuts on groups of scenarios."""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pyomo_simopt.core import highs
from pyomo_simopt.core.arrays import Floats, Ints
from pyomo_simopt.core.errors import SolveError
from pyomo_simopt.core.program import LinearProgram


@dataclass(frozen=True)
class Proposal:
    status: str
    x: Floats
    value: float  # a lower bound on the cost within the box


class Master:
    """``min c x + sum(weight * theta)``, where each theta lies above its group's cuts.

    The objective is held multiplied by the number of groups, to keep its costs near 1.
    """

    def __init__(self, first: LinearProgram, weights: Floats, tolerance: float):
        self._first, self._weights = first, weights
        self._columns = np.arange(len(first.cost), dtype=np.int32)
        self._scale = groups = len(weights)
        self._highs = highs.load(
            LinearProgram(
                np.append(first.cost, weights) * self._scale,
                first.offset * self._scale,
                sparse.hstack(
                    [first.matrix, sparse.csr_array((len(first.row_lower), groups))], format="csr"
                ),
                first.row_lower,
                first.row_upper,
                np.append(first.column_lower, np.zeros(groups)),  # until the first cuts
                np.append(first.column_upper, np.zeros(groups)),
                np.zeros(len(first.cost) + groups, dtype=bool),
            ),
            presolve="off",
            primal_feasibility_tolerance=1e-8,
            mip_rel_gap=tolerance / 4,
            mip_abs_gap=1e-10,
            mip_feasibility_tolerance=1e-7,
        )
        self.is_integer = False
        self._thetas: Floats | None = None
        self._solved_at: Floats | None = None
        self._idle = np.zeros(len(first.row_lower))  # solves since each row was tight
        self._sides = np.full(len(first.row_lower), np.inf)  # inf for a row that must stay

    def require_integers(self) -> None:
        kinds = self._first.integer.astype(np.uint8)
        self._highs.changeColsIntegrality(len(kinds), self._columns, kinds)
        self._highs.setOptionValue("presolve", "on")
        self.is_integer = True

    def add_optimality_cuts(self, x: Floats, costs: Floats, gradients: Floats) -> int:
        """Add ``theta >= cost + gradient (z - x)`` for the groups whose theta breaks it."""
        groups, first_theta = len(costs), len(x)
        if self._thetas is None:
            thetas, free = first_theta + np.arange(groups, dtype=np.int32), np.full(groups, np.inf)
            self._highs.changeColsBounds(groups, thetas, -free, free)
            self._thetas = -free
        if self._solved_at is not None and np.array_equal(x, self._solved_at):
            broken = np.flatnonzero(costs - self._thetas > 1e-11 * np.maximum(1, np.abs(costs)))
        else:
            broken = np.arange(groups)
        sides = costs[broken] - gradients[broken] @ x
        self._add(-gradients[broken], first_theta + broken, sides)
        self._sides = np.append(self._sides, sides)
        return len(broken)

    def add_feasibility_cuts(self, x: Floats, violations: Floats, gradients: Floats) -> None:
        """Add ``0 >= violation + gradient (z - x)``, keeping the deepest of parallel cuts."""
        deepest = np.argsort(-violations, kind="stable")
        _, distinct = np.unique(gradients[deepest].round(12), axis=0, return_index=True)
        kept = deepest[np.sort(distinct)[:200]]
        self._add(-gradients[kept], None, violations[kept] - gradients[kept] @ x)
        self._sides = np.append(self._sides, np.full(len(kept), np.inf))

    def _add(self, slopes: Floats, thetas: Ints | None, sides: Floats) -> None:
        count, width = slopes.shape
        index = np.tile(np.arange(width + 1, dtype=np.int32), (count, 1))
        if thetas is not None:
            index[:, -1] = thetas
        values = np.column_stack([slopes, np.full(count, float(thetas is not None))])
        present = np.abs(values) > 1e-12
        starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(np.int32)
        status = self._highs.addRows(
            count,
            sides,
            np.full(count, np.inf),
            starts[-1],
            starts,
            index[present],
            values[present],
        )
        if status == highspy.HighsStatus.kError:
            raise SolveError("A cut is too large for HiGHS; rescale the model.")
        self._idle = np.append(self._idle, np.zeros(count))

    def drop_cuts_idle_for(self, solves: int) -> None:
        idle = np.flatnonzero(self._idle >= solves)
        self._highs.deleteRows(len(idle), idle.astype(np.int32))
        self._idle, self._sides = np.delete(self._idle, idle), np.delete(self._sides, idle)

    def last_bound(self, seconds: float) -> float:
        """The relaxation's bound, without the bookkeeping that Ctrl-C may have left half done."""
        first = self._first
        self._highs.changeColsBounds(
            len(first.cost), self._columns, first.column_lower, first.column_upper
        )
        if self._thetas is None or highs.run(self._highs, seconds) != "optimal":
            return -math.inf
        return self._highs.getObjectiveValue() / self._scale

    def solve(self, center: Floats, radius: float, seconds: float) -> Proposal:
        """The best point within `radius` of `center` in every coordinate."""
        lower = np.maximum(self._first.column_lower, center - radius)
        upper = np.minimum(self._first.column_upper, center + radius)
        return self.solve_between(lower, upper, seconds)

    def solve_between(self, lower: Floats, upper: Floats, seconds: float) -> Proposal:
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)
        if self.is_integer:
            with highs.interruptible(self._highs):
                status = highs.run(self._highs, seconds)
        else:
            status = highs.run(self._highs, seconds)
        if status != "optimal":
            return Proposal(status, np.empty(0), -math.inf)
        solution, info = self._highs.getSolution(), self._highs.getInfo()
        x, thetas = np.split(np.array(solution.col_value), [len(lower)])
        x = np.clip(x, lower, upper)
        if self.is_integer:
            x = np.where(self._first.integer, np.round(x), x)
        if self._thetas is None:
            return Proposal(status, x, -math.inf)
        self._thetas, self._solved_at = thetas, x
        activity = np.array(solution.row_value)
        is_slack = activity - self._sides > 1e-7 * np.maximum(1, np.abs(activity))
        self._idle = np.where(is_slack, self._idle + 1, 0)
        value = info.mip_dual_bound if self.is_integer else info.objective_function_value
        return Proposal(status, x, value / self._scale)
