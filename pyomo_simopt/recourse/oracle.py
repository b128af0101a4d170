"""The one question that every method asks: what does this decision cost in these scenarios?"""

from typing import Any, Protocol

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.recourse.engine import Engine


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
