"""Second-stage problems solved one at a time by a warm-started HiGHS."""

import math
from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np

from pyomo_simopt.core import highs
from pyomo_simopt.core.arrays import Floats, Ints
from pyomo_simopt.core.errors import SolveError
from pyomo_simopt.recourse.second_stage import SecondStage

_CHUNK = 256
_NO_OPTIMUM = {"infeasible": math.inf, "unbounded": -math.inf}


class HighsRecourse:
    _highs: Any  # highspy's stubs lack changeRowsBounds

    def __init__(self, stage: SecondStage):
        self._stage = stage
        if stage.program.integer.any():
            self._highs = highs.load(stage.program, mip_rel_gap=1e-7, mip_abs_gap=1e-9)
        else:
            self._highs = highs.load(stage.program, presolve="off")
        self._rows = np.arange(stage.rows, dtype=np.int32)
        self._bounded = np.union1d(stage.lowers.column, stage.uppers.column).astype(np.int32)

    def solve_each(self, x: Floats, entries: Floats) -> Iterator[float]:
        """Each scenario's second-stage cost: +inf if infeasible, -inf if unbounded.

        Until the next one is asked for, the other methods describe this scenario.
        """
        for start in range(0, len(entries), _CHUNK):
            chunk = entries[start : start + _CHUNK]
            for own, lower, upper in zip(chunk, *self._stage.row_bounds(x, chunk), strict=True):
                self._change(own, lower, upper)
                status = highs.run(self._highs)
                yield (
                    self._highs.getObjectiveValue() if status == "optimal" else _NO_OPTIMUM[status]
                )

    def _change(self, entries: Floats, row_lower: Floats, row_upper: Floats) -> None:
        stage, model = self._stage, self._highs
        outcomes = [model.changeRowsBounds(stage.rows, self._rows, row_lower, row_upper)]
        if len(at := self._bounded):
            lower, upper = stage.program.column_lower.copy(), stage.program.column_upper.copy()
            lower[stage.lowers.column] = entries[stage.lowers.entry]
            upper[stage.uppers.column] = entries[stage.uppers.entry]
            outcomes.append(model.changeColsBounds(len(at), at, lower[at], upper[at]))
        if len(costs := stage.costs):
            at = costs.column.astype(np.int32)
            outcomes.append(model.changeColsCost(len(at), at, entries[costs.entry]))
        cells = stage.cells
        for row, column, value in zip(cells.row, cells.column, entries[cells.entry], strict=True):
            outcomes.append(model.changeCoeff(row, column, value))
        if highspy.HighsStatus.kError in outcomes:
            raise SolveError(
                "HiGHS refused a scenario, in which a bound or coefficient is too large "
                f"({np.abs(entries).max(initial=0):g}). Rescale the model."
            )

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def sides(self) -> Ints:
        """For columns and then rows: 0 if basic, -1 at the upper bound, else 1."""
        basis, kinds = self._highs.getBasis(), highspy.HighsBasisStatus
        codes = np.array([*map(int, basis.col_status), *map(int, basis.row_status)])
        sides = np.where(codes == int(kinds.kUpper), -1, codes != int(kinds.kBasic))
        return sides.astype(np.int8)
