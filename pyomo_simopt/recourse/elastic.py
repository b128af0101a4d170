"""The problem whose recourse cost measures how infeasible another's recourse is."""

import dataclasses

import numpy as np
from scipy import sparse

from pyomo_simopt.core.arrays import Floats, Ints
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.program import Kind, RandomEntries


@dataclasses.dataclass(frozen=True)
class _Some:
    problem: Problem
    kept: Ints

    def __call__(self, values: Floats) -> Floats:
        return self.problem.random.values(values)[:, self.kept]


def elastic(problem: Problem) -> Problem:
    """Every second-stage row may be broken, at a cost of 1 a unit; nothing else costs."""
    core, random, rows = problem.core, problem.random, problem.second_rows
    slack = sparse.eye_array(core.matrix.shape[0], rows, k=-problem.first_rows)
    kept = np.setdiff1d(np.arange(len(random)), random.of_kind(Kind.COST, Kind.OFFSET))
    return dataclasses.replace(
        problem,
        core=dataclasses.replace(
            core,
            cost=np.append(np.zeros_like(core.cost), np.ones(2 * rows)),
            offset=0.0,
            matrix=sparse.hstack([core.matrix, slack, -slack], format="csr"),
            column_lower=np.append(core.column_lower, np.zeros(2 * rows)),
            column_upper=np.append(core.column_upper, np.full(2 * rows, np.inf)),
            integer=np.append(core.integer, np.zeros(2 * rows, dtype=bool)),
        ),
        column_names=problem.column_names + ("violation",) * (2 * rows),
        random=RandomEntries(
            random.kind[kept], random.row[kept], random.column[kept], _Some(problem, kept)
        ),
    )
