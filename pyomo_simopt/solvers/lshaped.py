"""The multi-cut L-shaped method with a trust region (Linderoth and Wright 2003)."""

import dataclasses
import math

import numpy as np

from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import SolveError
from pyomo_simopt.core.monitor import Monitor
from pyomo_simopt.core.problem import Problem
from pyomo_simopt.core.seeds import generator
from pyomo_simopt.solvers.branching import branch_and_cut
from pyomo_simopt.solvers.extensive import solve_extensive
from pyomo_simopt.solvers.master import Master, Proposal
from pyomo_simopt.solvers.outcome import Outcome, Settings
from pyomo_simopt.solvers.subproblems import OutOfTime, Subproblems

_SMALL_SAMPLE = 400  # larger ones start from the solution of a part of themselves
_FARTHEST = 1e9  # times the first radius; beyond it the problem looks unbounded
_MOST_ITERATIONS = 10_000
_MOST_BRANCHING_STEPS = 5_000  # after which HiGHS takes over the master, as a MIP
_ABSOLUTE_GAP = 1e-9
# A cut for each group of scenarios: more groups need fewer iterations, and a slower master.
_GROUPS, _INTEGER_GROUPS = 512, 16


class _Inconclusive(Exception):
    """Cuts cannot settle the problem: it looks unbounded, or rounding has stalled them."""


class _Stop(Exception):
    def __init__(self, status: str):
        self.status = status


def solve_lshaped(
    problem: Problem, values: Floats, probabilities: Floats, settings: Settings
) -> Outcome:
    search = _Search(problem, values, probabilities, settings)
    try:
        search.run()
        status = "optimal"
    except _Stop as stop:
        status = stop.status
    except OutOfTime:
        status = "time_limit"
    except KeyboardInterrupt:
        status = "interrupted"
    except (_Inconclusive, SolveError):
        rescue = solve_extensive(problem, values, probabilities, settings)
        if rescue.x is not None or rescue.status in ("infeasible", "unbounded"):
            return rescue
        status = rescue.status
    return search.outcome(status)


class _Search:
    def __init__(self, problem: Problem, values: Floats, probabilities: Floats, settings: Settings):
        self._problem, self._settings, self._monitor = problem, settings, settings.monitor
        self._values, self._probabilities = values, probabilities
        self._subproblems = Subproblems(problem, values, settings.threads, settings.monitor)
        cost, offset = self._subproblems.stage.first_stage_objective(
            probabilities @ self._subproblems.entries
        )
        self._first = dataclasses.replace(problem._first_stage, cost=cost, offset=offset)
        groups = min(len(values), _GROUPS if problem.is_convex else _INTEGER_GROUPS)
        self._group_starts = np.arange(groups) * len(values) // groups
        self._weights = np.add.reduceat(probabilities, self._group_starts)
        self._master = Master(self._first, self._weights, settings.tolerance)
        self._best: tuple[float, Floats | None] = (math.inf, None)
        self._bound, self._iterations = -math.inf, 0

    def run(self) -> None:
        center, radius = self._starting_point()
        center = self._descend(center, radius)
        # That was the relaxation, whose cuts stay valid and are far cheaper to find.
        if self._first.integer.any() and not self._branch():
            self._master.require_integers()
            self._descend(center, math.inf, first_radius=radius)

    def _branch(self) -> bool:
        """Whether a tree of limited size proves the best integer decision."""

        def relax(lower: Floats, upper: Floats) -> Proposal:
            step = self._master.solve_between(lower, upper, self._monitor.remaining)
            if step.status in ("optimal", "infeasible"):
                return step
            raise _Inconclusive if step.status == "unbounded" else _Stop(step.status)

        bounds = branch_and_cut(
            self._first, relax, self._evaluate, lambda bound: self._is_close(self._best[0], bound)
        )
        for steps, bound in enumerate(bounds):
            self._bound = max(self._bound, bound)
            if steps == _MOST_BRANCHING_STEPS:
                return False
            if steps % 50 == 49:
                self._master.drop_cuts_idle_for(30)
        if self._best[1] is None:
            raise _Stop("infeasible")
        return True

    def outcome(self, status: str) -> Outcome:
        cost, x = self._best
        if status == "infeasible":
            return Outcome("lshaped", status, bound=math.inf, iterations=self._iterations)
        if status == "unbounded":
            return Outcome("lshaped", status, cost=-math.inf, iterations=self._iterations)
        if status != "optimal" and x is not None and not self._master.is_integer:
            self._bound = max(self._bound, self._master.last_bound(seconds=1.0))
        x = None if x is None else self._problem._tidy(x)
        return Outcome("lshaped", status, x, cost, min(self._bound, cost), self._iterations)

    def _starting_point(self) -> tuple[Floats, float]:
        """A point that meets the first-stage constraints, and the first trust radius."""
        start, share, count = self._settings.start, 0.03, len(self._values)
        if start is None:
            rough = Settings(
                1e-3 if self._problem.is_convex else 1e-2,
                self._warm_up_clock(),
                self._settings.threads,
            )
            if count > _SMALL_SAMPLE:
                part = generator(0).choice(count, count // 5, p=self._probabilities)
                equal = np.full(len(part), 1 / len(part))
                guess = solve_lshaped(self._problem, self._values[part], equal, rough)
            else:
                guess, share = self._solve_a_few(rough), 0.1
            if guess.status == "interrupted":
                if guess.x is not None:
                    self._evaluate(guess.x)
                raise KeyboardInterrupt
            start = guess.x
        if start is None:
            start = self._propose(np.zeros(len(self._first.cost)), math.inf, 1.0).x
        moved = np.abs(start[start != 0])
        return start, share * (moved.mean() if len(moved) else 1.0)

    def _warm_up_clock(self) -> Monitor:
        """Silent, and short enough to leave time for costing its decision on every scenario."""
        return Monitor().part(self._monitor.remaining / 3)

    def _solve_a_few(self, settings: Settings) -> Outcome:
        few = np.unique(np.linspace(0, len(self._values) - 1, 5).astype(int))
        equal = np.full(len(few), 1 / len(few))
        clock = Monitor(max(settings.monitor.remaining, 1.0))
        return solve_extensive(
            self._problem, self._values[few], equal, Settings(settings.tolerance, clock)
        )

    def _descend(self, center: Floats, radius: float, first_radius: float | None = None) -> Floats:
        """Improve on `center` until the master, with no trust region, proves it optimal."""
        first_radius = first_radius or radius
        is_integer = self._master.is_integer
        cost = self._best[0] if is_integer else self._evaluate(center)
        if is_integer and self._best[1] is not None:
            center = self._best[1]
        setbacks, last_x = 0, np.empty(0)
        while True:
            step = self._propose(center, radius, first_radius)
            if self._is_close(cost, step.value):
                # No decrease inside the region proves nothing about the outside.
                if not self._is_close(cost, self._bound):
                    self._solve_master(center, math.inf)
                if self._is_close(cost, self._bound):
                    return center
                while self._is_close(cost, step.value):
                    radius = self._widened(radius, first_radius)
                    step = self._propose(center, radius, first_radius)
            if np.array_equal(step.x, last_x) or self._iterations > _MOST_ITERATIONS:
                raise _Inconclusive
            last_x = step.x
            trial, predicted = self._evaluate(step.x), cost - step.value
            if trial < cost and (cost == math.inf or cost - trial >= 1e-4 * predicted):
                at_edge = np.abs(step.x - center).max() >= 0.999 * radius
                if at_edge and cost - trial >= 0.5 * predicted:
                    radius *= 2
                if radius < math.inf and not is_integer:
                    self._master.drop_cuts_idle_for(4)
                center, cost, setbacks = step.x, trial, 0
            elif trial < math.inf:
                worsening = (trial - cost) / predicted
                setbacks += worsening > 0
                if worsening > 3 or (setbacks >= 3 and worsening > 1):
                    radius, setbacks = radius / min(worsening, 4), 0
            if np.abs(center).max() > _FARTHEST * first_radius:
                raise _Inconclusive

    def _is_close(self, cost: float, bound: float) -> bool:
        allowed = max(self._settings.tolerance * abs(cost), _ABSOLUTE_GAP)
        return cost < math.inf and cost - bound <= allowed

    def _widened(self, radius: float, first_radius: float) -> float:
        if radius > _FARTHEST * first_radius:
            raise _Inconclusive
        return 4 * radius

    def _solve_master(self, center: Floats, radius: float) -> Proposal:
        step = self._master.solve(center, radius, self._monitor.remaining)
        if step.status in ("time_limit", "interrupted"):
            raise _Stop(step.status)
        if radius == math.inf:
            if step.status == "infeasible":
                raise _Stop(step.status) if self._best[1] is None else _Inconclusive
            self._bound = max(self._bound, step.value)
        return step

    def _propose(self, center: Floats, radius: float, first_radius: float) -> Proposal:
        """The master's optimum in the region, resized until it has one."""
        step = self._solve_master(center, radius)
        if step.status == "infeasible":
            self._solve_master(center, math.inf)
        elif step.status == "unbounded":
            radius = first_radius + np.abs(center).max() if radius == math.inf else math.inf
        while step.status != "optimal":
            radius = self._widened(radius, first_radius)
            step = self._solve_master(center, radius)
        return step

    def _evaluate(self, x: Floats) -> float:
        """Add the cuts at `x`, and return its cost."""
        self._iterations += 1
        costs, gradients = self._subproblems.linearize(x)
        if len(infeasible := np.flatnonzero(costs == math.inf)):
            violations, gradients = self._subproblems.violations(x, infeasible)
            if np.isinf(violations).any():
                raise _Stop("infeasible")
            self._master.add_feasibility_cuts(x, violations, gradients)
            return math.inf
        is_allowed = bool(np.all(x[self._first.integer] % 1 == 0))
        if np.isinf(costs).any():
            raise _Stop("unbounded") if is_allowed else _Inconclusive
        weighted, starts = self._probabilities, self._group_starts
        self._master.add_optimality_cuts(
            x,
            np.add.reduceat(weighted * costs, starts) / self._weights,
            np.add.reduceat(weighted[:, None] * gradients, starts) / self._weights[:, None],
        )
        cost = float(self._first.cost @ x + self._first.offset + weighted @ costs)
        if is_allowed and cost < self._best[0]:
            self._best = (cost, x)
        note = f"objective {self._problem.sign * cost:,.8g}"
        self._monitor.report("L-shaped iterations", self._iterations, None, note)
        return cost
