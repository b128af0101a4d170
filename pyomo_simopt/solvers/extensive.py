"""Solving the extensive form with HiGHS."""

import math

import highspy
import numpy as np

from pyomo_simopt.core import highs
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.extensive import extensive_form
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.solvers.outcome import Outcome, Settings


def solve_extensive(
    problem: Problem, values: Floats, probabilities: Floats, settings: Settings
) -> Outcome:
    program = extensive_form(problem, values, probabilities)
    # Probabilities shrink the costs towards HiGHS's tolerances, so it scales them back up.
    largest = np.abs(program.cost).max(initial=0)
    power = min(math.log2(len(values)), math.log2(1e6 / largest)) if largest else 0
    scale = 2.0 ** max(0, math.floor(power))
    program.cost[:] *= scale
    model = highs.load(program, mip_rel_gap=settings.tolerance, mip_abs_gap=1e-9 * scale)
    model.changeObjectiveOffset(program.offset * scale)
    settings.monitor.report("Solving the extensive form", 0)
    with highs.interruptible(model):
        status = highs.run(model, settings.monitor.remaining)
    if status == "infeasible":
        return Outcome("extensive", status, bound=math.inf)
    if status == "unbounded":
        return Outcome("extensive", status, cost=-math.inf)
    info = model.getInfo()
    cost = info.objective_function_value / scale
    if problem.is_convex:
        bound, iterations = cost if status == "optimal" else -math.inf, info.simplex_iteration_count
    else:
        bound = info.mip_dual_bound / scale if info.mip_node_count >= 0 else -math.inf
        iterations = max(info.mip_node_count, 0)
    has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if not (has_solution or status == "optimal"):
        return Outcome("extensive", status, bound=bound, iterations=iterations)
    x = problem._tidy(np.array(model.getSolution().col_value[: problem.first_columns]))
    return Outcome("extensive", status, x, cost, min(bound, cost), iterations)
