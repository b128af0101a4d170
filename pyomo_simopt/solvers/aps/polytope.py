"""Linear first-stage constraints: their equalities, and the steps that stay inside."""

from dataclasses import replace

import numpy as np

from pyomo_simopt.core import highs
from pyomo_simopt.core.arrays import Bools, Floats
from pyomo_simopt.core.program import LinearProgram
from pyomo_simopt.core.projection import TOLERANCE, Projector


class NoAnswer(Exception):
    """The problem is infeasible or unbounded, as its one argument says."""


def half_spaces(program: LinearProgram) -> tuple[Floats, Floats]:
    """Every finite side of a row or a bound, as ``normals @ x <= limits``."""
    rows = np.vstack([program.matrix.toarray(), np.eye(len(program.cost))])
    limits = np.r_[program.row_upper, program.column_upper]
    limits = np.r_[limits, -program.row_lower, -program.column_lower]
    return np.vstack([rows, -rows])[np.isfinite(limits)], limits[np.isfinite(limits)]


def slack_of(normals: Floats, limits: Floats, points: Floats) -> Floats:
    """How far each point (row) is inside each half-space, relative to the size of its terms."""
    return (limits - points @ normals.T) / np.maximum(1, abs(points) @ abs(normals).T)


def find_equalities(program: LinearProgram, points: Floats, widths: Floats) -> tuple[Bools, Floats]:
    """Which half-spaces every feasible point lies on, stated as an equality or not.

    Also returns `points`, with more added so that each other half-space is slack at one.
    """
    normals, limits = half_spaces(program)
    tight = slack_of(normals, limits, points).max(axis=0) <= 100 * TOLERANCE
    if not tight.any():
        return tight, points
    near = replace(
        program,
        column_lower=np.maximum(program.column_lower, points.min(axis=0) - widths),
        column_upper=np.minimum(program.column_upper, points.max(axis=0) + widths),
    )
    solver = highs.load(near, primal_feasibility_tolerance=TOLERANCE, mip_rel_gap=0.5)
    columns = np.arange(len(widths), dtype=np.int32)
    while tight.any():
        sides = normals[tight] / np.maximum(abs(normals[tight]).max(axis=1, keepdims=True), 1e-300)
        solver.changeColsCost(len(columns), columns, sides.sum(axis=0))
        if highs.run(solver) != "optimal":
            break
        point = np.array(solver.getSolution().col_value)
        point = np.where(program.integer, np.round(point), point)
        loosened = tight & (slack_of(normals, limits, point) > 100 * TOLERANCE)
        if not loosened.any():
            break
        tight, points = tight & ~loosened, np.vstack([points, point])
    return tight, points


def integer_moves(program: LinearProgram, points: Floats, projector: Projector) -> list[Floats]:
    """Short steps between feasible points, one or two that change each integer variable."""
    moves, whole = [], np.flatnonzero(program.integer)
    for turn, column in enumerate(np.tile(whole, 2 if len(whole) <= 30 else 1)):
        base = points[turn % len(points)]
        for direction in (1, -1):
            lower, upper = program.column_lower.copy(), program.column_upper.copy()
            (lower if direction > 0 else upper)[column] = base[column] + direction
            if lower[column] > upper[column]:
                continue
            if (other := projector.nearest(base, lower, upper)) is not None:
                moves.append(other - base)
                break
    return moves
