"""The points that meet linear constraints: the nearest one, and how far they extend."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_simopt.core import highs
from pyomo_simopt.core.arrays import Bools, Floats
from pyomo_simopt.core.program import LinearProgram

TOLERANCE = 1e-9


class Projector:
    """Feasible points nearest to a target, in the sum of distances relative to `widths`."""

    def __init__(self, program: LinearProgram, widths: Floats):
        self._program, size = program, len(widths)
        unit, zeros = sparse.eye_array(size), np.zeros(size)
        weight = 1 / np.where(widths > 0, widths, 1)
        self._columns = np.arange(size, dtype=np.int32)
        self._target_rows = self._columns + program.matrix.shape[0]
        # Columns: the point, then its excess over the target and its shortfall.
        self._highs: Any = highs.load(
            LinearProgram(
                np.r_[zeros, weight, weight] / weight.max(),
                0.0,
                sparse.block_array([[program.matrix, None, None], [unit, -unit, unit]]).tocsr(),
                np.r_[program.row_lower, zeros],
                np.r_[program.row_upper, zeros],
                np.r_[program.column_lower, zeros, zeros],
                np.r_[program.column_upper, np.full(2 * size, np.inf)],
                np.r_[program.integer, np.zeros(2 * size, dtype=bool)],
            ),
            primal_feasibility_tolerance=TOLERANCE,
            mip_feasibility_tolerance=TOLERANCE,
            mip_rel_gap=0.2,
        )

    def nearest(
        self, target: Floats, lower: Floats | None = None, upper: Floats | None = None
    ) -> Floats | None:
        """`lower` and `upper` replace the variables' own bounds."""
        program, size = self._program, len(target)
        lower = program.column_lower if lower is None else lower
        upper = program.column_upper if upper is None else upper
        self._highs.changeColsBounds(size, self._columns, lower, upper)
        self._highs.changeRowsBounds(size, self._target_rows, target, target)
        if highs.run(self._highs) != "optimal":
            return None
        point = np.clip(self._highs.getSolution().col_value[:size], lower, upper)
        return np.where(program.integer, np.round(point), point) + 0.0


def extent(program: LinearProgram, columns: Bools) -> tuple[Floats, Floats]:
    """The bounds, tightened for `columns` to what the rows imply."""
    lower, upper = program.column_lower.copy(), program.column_upper.copy()
    if len(program.row_lower):
        relaxed = replace(program, cost=0 * program.cost, integer=np.zeros_like(program.integer))
        solver = highs.load(relaxed)
        for column in np.flatnonzero(columns).tolist():
            for direction, bound in ((1.0, lower), (-1.0, upper)):
                solver.changeColCost(column, direction)
                if highs.run(solver) == "optimal":
                    bound[column] = solver.getSolution().col_value[column]
            solver.changeColCost(column, 0.0)
    return lower, np.maximum(lower, upper)
