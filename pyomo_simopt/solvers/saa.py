"""Solving a problem over given scenarios by the better of the two exact methods."""

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import ModelError
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.recourse.engine import in_kernel_scope, seconds_per_scenario
from pyomo_simopt.solvers.extensive import solve_extensive
from pyomo_simopt.solvers.lshaped import solve_lshaped
from pyomo_simopt.solvers.outcome import Outcome, Settings

_METHODS = {"extensive": solve_extensive, "lshaped": solve_lshaped}


def default_tolerance(problem: Problem) -> float:
    return 1e-4 if problem.has_integer_recourse else 1e-7


def sample_size(problem: Problem) -> int:
    """The default size of a sample that is one of many to be solved."""
    if problem.has_integer_recourse:
        return 32
    return 512 if problem.is_convex and in_kernel_scope(problem) else 128


def seconds_to_solve(problem: Problem, count: int) -> float:
    """A rough guess from the size alone."""
    return (0.03 if problem.is_convex else 0.5) + 20 * count * seconds_per_scenario(problem)


def choose_method(problem: Problem, count: int, method: str = "auto") -> str:
    if method == "lshaped" and problem.has_integer_recourse:
        raise ModelError(
            "The L-shaped method needs a continuous second stage, and this one has integer "
            "variables. Use method='extensive'."
        )
    if method != "auto":
        return method
    if problem.has_integer_recourse:
        return "extensive"
    size = count * (problem.second_rows + problem.second_columns)
    return "lshaped" if count >= 8 and size >= 8_000 else "extensive"


def solve_saa(
    problem: Problem,
    values: Floats,
    probabilities: Floats,
    settings: Settings,
    method: str = "auto",
) -> Outcome:
    """Minimise the weighted cost over the scenarios, whose probabilities are all positive."""
    return _METHODS[choose_method(problem, len(values), method)](
        problem, values, probabilities, settings
    )
