"""A linear problem seen as a black box: a run solves the second stage of one scenario."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_simopt.blackbox.problem import BlackBox
from pyomo_simopt.blackbox.region import implied_bounds
from pyomo_simopt.core import highs
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import ModelError, SolveError, listing, warn
from pyomo_simopt.core.extensive import extensive_form
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.seeds import generator

_SURVEYED_SCENARIOS = 16


class LinearBlackBox(BlackBox):
    """Only the first stage and the cost of each run are visible to a search."""

    def __init__(self, problem: Problem):
        self._model = _bounded(problem)
        self.name, self.sense, self.uncertainty = problem.name, problem.sense, problem.uncertainty
        self.first_stage = self.second_stage = self.first_cost = self.policy = None
        self.simulate = _SecondStage(problem)

    def _decode(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.decision_names, map(float, x), strict=True))


@dataclass(frozen=True)
class _SecondStage:
    """Each run is solved cold, so that its last digits do not depend on the runs before it."""

    problem: Problem

    def __call__(self, x: dict[str, float], y: object, xi: dict[str, float]) -> float:
        problem, fixed = self.problem, np.array(list(x.values()))
        program = extensive_form(problem, np.array([list(xi.values())]), np.ones(1))
        program.column_lower[: len(fixed)] = program.column_upper[: len(fixed)] = fixed
        program.row_lower[: problem.first_rows] = -np.inf
        program.row_upper[: problem.first_rows] = np.inf
        solver = highs.load(program, mip_rel_gap=1e-9)
        status = highs.run(solver)
        if status == "infeasible":
            return problem.sign * math.inf
        if status != "optimal":
            raise SolveError(f"the second stage is {status}")
        first = problem._first_stage
        return problem.sign * (solver.getObjectiveValue() - first.cost @ fixed - first.offset)


def _bounded(problem: Problem) -> Problem:
    """The problem, with a range for each first-stage variable that nothing limits."""
    lower, upper = implied_bounds(problem._first_stage)
    if not len(loose := np.flatnonzero(~np.isfinite(upper - lower))):
        return problem
    names, answers = [problem.decision_names[i] for i in loose], []
    for xi in problem.uncertainty.draw(_SURVEYED_SCENARIOS, "lhs", generator(0, "bounds")):
        solver = highs.load(extensive_form(problem, xi[None], np.ones(1)))
        if highs.run(solver) == "optimal":
            answers.append(solver.getSolution().col_value[: len(lower)])
    if not answers:
        raise ModelError(
            f"A search needs a bounded first stage, and nothing limits {listing(names)}. "
            "Give each a lower and an upper bound."
        )
    least, most = np.min(answers, axis=0), np.max(answers, axis=0)
    # A variable that no single scenario varies may still be worth having as a hedge.
    width = np.where(most > least, most - least, np.abs(most).max() or 1.0)
    lower = np.where(np.isfinite(lower), lower, np.floor(least - width / 2))
    upper = np.where(np.isfinite(upper), upper, np.ceil(most + width / 2))
    ranges = [f"{problem.decision_names[i]} from {lower[i]:g} to {upper[i]:g}" for i in loose]
    warn(
        f"Nothing limits some variables, so the search takes {listing(ranges)}, which covers the "
        f"best decisions of {len(answers)} single scenarios. Set bounds to search elsewhere."
    )
    core, count = problem.core, problem.first_columns
    core = replace(
        core,
        column_lower=np.r_[lower, core.column_lower[count:]],
        column_upper=np.r_[upper, core.column_upper[count:]],
    )
    return replace(problem, core=core)
