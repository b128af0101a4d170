"""The pool of candidate decisions."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import warn
from pyomo_simopt.core.extensive import MOST_SOLVED_EXACTLY
from pyomo_simopt.core.monitor import Monitor
from pyomo_simopt.core.parallel import Workers
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.seeds import derive, generator
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.solvers.outcome import Outcome, Settings
from pyomo_simopt.solvers.saa import default_tolerance, solve_saa


@dataclass(frozen=True)
class Sample:
    """The recipe for one candidate's scenarios, which is far smaller than they are."""

    size: int
    sampling: str
    seed: int

    def values(self, problem: TwoStage) -> Floats:
        return problem.uncertainty.draw(self.size, self.sampling, generator(self.seed))


@dataclass
class Member:
    x: Floats
    source: str  # saa, exact, mean, user or design
    samples: list[Sample] = field(default_factory=list)  # those whose optimum it is
    cost: float | None = None  # over the first of them


@dataclass
class Pool:
    members: list[Member] = field(default_factory=list)
    status: str = "feasible"

    def add(self, member: Member) -> None:
        """Add a decision, or merge it with one that is the same but for rounding."""
        for known in self.members:
            if np.allclose(known.x, member.x, rtol=1e-7, atol=1e-9):
                known.samples += member.samples
                known.source = "user" if member.source == "user" else known.source
                return
        self.members.append(member)

    def mean(self) -> Floats | None:
        """The mean of the SAA solutions, which in a convex problem beats their mean cost."""
        solved = [member.x for member in self.members for _ in member.samples]
        return np.mean(solved, axis=0) if solved else None


def is_solved_exactly(problem: TwoStage, sample_size: int) -> bool:
    """Whether every scenario is no more work than the samples would be."""
    count = problem.uncertainty.count
    if count is None or not isinstance(problem, Problem):
        return False
    return count <= (MOST_SOLVED_EXACTLY if problem.is_convex else 2 * sample_size)


def exact_pool(problem: Problem, monitor: Monitor) -> Pool:
    settings = Settings(default_tolerance(problem), monitor)
    outcome = solve_saa(problem, *problem.enumerate()._possible(), settings)
    members = [] if outcome.x is None else [Member(outcome.x, "exact", cost=outcome.cost)]
    return Pool(members, outcome.status)


def sampled_pool(
    problem: Any,
    count: int,
    size: int,
    sampling: str,
    seed: int,
    workers: Workers,
    monitor: Monitor,
) -> Pool:
    """Solve `count` SAA problems; for a simulator, spread `count` decisions over its space."""
    if not isinstance(problem, Problem):
        return Pool(
            [Member(x, "design") for x in problem._candidates(count, seed)] if count else []
        )
    samples = [Sample(size, sampling, derive(seed, "candidate", k)) for k in range(count)]
    in_time = takewhile(lambda sample: sample is samples[0] or not monitor.expired, samples)
    pool, statuses = Pool(), Counter[str]()
    try:
        monitor.report("Solving candidates", 0, count)
        outcomes = workers.map(_solve_sample, ((sample, monitor.remaining) for sample in in_time))
        for sample, outcome in zip(samples, outcomes, strict=False):
            statuses[outcome.status] += 1
            if outcome.x is not None:
                pool.add(Member(outcome.x, "saa", [sample], outcome.cost))
            if outcome.status in ("infeasible", "interrupted"):
                pool.status = outcome.status
                return pool
            monitor.report("Solving candidates", statuses.total(), count)
    except KeyboardInterrupt:
        pool.status = "interrupted"
        return pool
    if statuses["time_limit"] or statuses.total() < count:
        pool.status = "time_limit"
    elif count and statuses["unbounded"] == count:
        pool.status = "unbounded"
    elif statuses["unbounded"]:
        warn(
            f"{statuses['unbounded']} of {count} sample problems were unbounded and gave no "
            "candidate. The problem itself may be unbounded; bound the first-stage variables."
        )
    return pool


def _solve_sample(problem: Problem, task: tuple[Sample, float]) -> Outcome:
    sample, seconds = task
    values, repeats = np.unique(sample.values(problem), axis=0, return_counts=True)
    # Sampling error dwarfs this tolerance, and the last digits cost a MIP the most.
    tolerance = default_tolerance(problem) if problem.is_convex else 1e-4
    settings = Settings(tolerance, Monitor(max(seconds, 1.0) if seconds < math.inf else None))
    outcome = solve_saa(problem, values, repeats / sample.size, settings)
    return Outcome(outcome.method, outcome.status, outcome.x, outcome.cost)
