"""The one question that every method asks: what does this decision cost in these scenarios?"""

import math
from typing import Any, Protocol

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.recourse.engine import Engine, seconds_per_scenario


class CostOracle(Protocol):
    """Total costs, minimised; +inf where no second stage is feasible."""

    def costs(self, x: Floats, values: Floats) -> Floats: ...

    def costs_of_each(self, decisions: Floats, values: Floats) -> Floats: ...


class _Simulated:
    def __init__(self, problem: Any):
        self._problem = problem

    def costs(self, x: Floats, values: Floats) -> Floats:
        return self._problem._costs(x, values)

    def costs_of_each(self, decisions: Floats, values: Floats) -> Floats:
        return np.array([self.costs(x, values) for x in decisions])


def cost_oracle(problem: TwoStage) -> CostOracle:
    return Engine(problem) if isinstance(problem, Problem) else _Simulated(problem)


def effort(problem: TwoStage) -> float:
    """Rough seconds for one scenario; infinite for a simulator, which may take any time."""
    return seconds_per_scenario(problem) if isinstance(problem, Problem) else math.inf
