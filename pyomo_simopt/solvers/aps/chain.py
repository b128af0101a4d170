"""One chain on the decision and its J scenario copies: Algorithm 1 of Ekin, Polson and Soyer."""

import math
import time
from dataclasses import dataclass

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.recourse.oracle import cost_oracle
from pyomo_simopt.solvers.aps.polytope import NoAnswer
from pyomo_simopt.solvers.aps.proposals import Proposer, Shape
from pyomo_simopt.solvers.aps.region import Region
from pyomo_simopt.solvers.aps.utility import Utility

_MOST_NEW_WITNESSES = 8


class Costs:
    """The problem's costs, counted."""

    def __init__(self, problem: TwoStage):
        self._oracle, self.count = cost_oracle(problem), 0

    def __call__(self, x: Floats, values: Floats) -> Floats:
        self.count += len(values)
        costs = self._oracle.costs(x, values)
        if (costs == -math.inf).any():
            raise NoAnswer("unbounded")
        return costs

    def all_finite(self, x: Floats, values: Floats) -> bool:
        """Tried on the last few first: an infeasible scenario is slow to prove so."""
        parts = (values[-4:], values[:-4])
        return all(np.isfinite(self(x, part)).all() for part in parts if len(part))


@dataclass(frozen=True, eq=False)
class State:
    x: Floats
    copies: Floats


@dataclass(frozen=True, eq=False)
class Task:
    state: State
    utility: Utility
    shape: Shape
    witnesses: Floats  # scenarios in which some decision had no feasible second stage
    iterations: int
    tune: bool
    seed: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Stretch:
    """What one chain did in one window; `trace` is short if time ran out."""

    state: State
    trace: Floats
    proposed: list[Floats]
    scales: Floats
    accepted: int
    worst: Floats  # that the utility must cover: the cost less the reference's, and the cost
    witnesses: Floats
    evaluations: int


def _may_be_better(differences: Floats) -> bool:
    return bool(differences.mean() <= 2 * differences.std() / math.sqrt(len(differences)))


def advance(shared: tuple[TwoStage, Region], task: Task) -> Stretch:
    (problem, region), utility = shared, task.utility
    rng, deadline = np.random.default_rng(task.seed), time.monotonic() + task.seconds
    costs, proposer = Costs(problem), Proposer(region, task.shape, rng)
    x, copies = task.state.x, task.state.copies.copy()
    size, width = copies.shape
    drawn = problem.uncertainty.draw(task.iterations * size, "mc", rng)

    def baseline(values: Floats) -> Floats:
        if utility.reference is None:
            return np.zeros(len(values))
        own = costs(utility.reference, values)
        return np.where(np.isfinite(own), own, utility.stand_in)

    base = baseline(copies)
    current = costs(x, copies) - base
    logs = utility.log(current)
    trace, proposed, accepted, witnesses = [], [], 0, drawn[:0]
    worst = np.full(2, -math.inf)
    for fresh in drawn.reshape(task.iterations, size, width):
        if time.monotonic() > deadline:
            break
        # Step 3: the decision, given the copies; a step for each of its dimensions.
        for _ in range(region.sweep):
            kind, proposal = proposer.propose(x)
            moves = False
            if proposal is not None and costs.all_finite(proposal, task.witnesses):
                proposed.append(proposal)
                excess = costs(proposal, copies) - base
                new = utility.log(excess)
                moves = excess.max() < math.inf and (new - logs).sum() > -rng.exponential()
                if utility.shift <= excess.max() < math.inf and _may_be_better(excess - current):
                    # Refused for want of utility rather than on its merits.
                    worst = np.maximum(worst, [excess.max(), (excess + base).max()])
                if moves:
                    x, current, logs, accepted = proposal, excess, new, accepted + 1
            if task.tune:
                proposer.adapt(kind, bool(moves))
        # Step 4: each copy, given the decision. Proposals are drawn from p, which then cancels.
        fresh_base = baseline(fresh)
        own = costs(x, fresh)
        excess = own - fresh_base
        feasible, new = np.isfinite(excess), utility.log(excess)
        taken = feasible & (new - logs > -rng.exponential(size=size))
        copies[taken], base[taken] = fresh[taken], fresh_base[taken]
        current[taken], logs[taken] = excess[taken], new[taken]
        worst = np.maximum(worst, np.max([excess, own], 1, initial=-math.inf, where=feasible))
        if not feasible.all():
            witnesses = np.vstack([witnesses, fresh[~feasible][:2]])[-_MOST_NEW_WITNESSES:]
        trace.append(x)
    return Stretch(
        State(x, copies),
        np.reshape(trace, (len(trace), len(x))),
        proposed[-4:],
        proposer.scales,
        accepted,
        worst,
        witnesses,
        costs.count,
    )
