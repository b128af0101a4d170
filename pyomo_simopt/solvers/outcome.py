"""What a solution method is given and what it returns, in minimisation form."""

import math
from dataclasses import dataclass, field

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.monitor import Monitor


@dataclass(frozen=True)
class Settings:
    tolerance: float  # on the gap between cost and bound, relative to the cost
    monitor: Monitor = field(default_factory=Monitor)
    threads: int = 1
    start: Floats | None = None  # a decision thought to be near the optimum


@dataclass(frozen=True)
class Outcome:
    method: str
    status: str
    x: Floats | None = None
    cost: float = math.inf
    bound: float = -math.inf  # valid whatever the status
    iterations: int = 0
