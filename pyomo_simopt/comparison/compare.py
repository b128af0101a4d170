"""`compare`: which strategy picks the best decisions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_simopt.analysis.costs import costs_under
from pyomo_simopt.analysis.plan import Plan, default_scenarios
from pyomo_simopt.comparison.entrants import Search, read_entrants
from pyomo_simopt.comparison.result import Comparison, curve, performance_losses, table_rows
from pyomo_simopt.comparison.runs import Run, run_once
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import check_count
from pyomo_simopt.core.monitor import Monitor, ProgressOption
from pyomo_simopt.core.parallel import Workers
from pyomo_simopt.core.scenarios import Scenarios
from pyomo_simopt.core.seeds import Seed, derive, resolve_seed
from pyomo_simopt.core.two_stage import TwoStage, check_problem
from pyomo_simopt.recourse.oracle import effort
from pyomo_simopt.selection.select import expected_seconds

_JUDGED_AT_ONCE = 32  # bounds the table of costs held in memory


class _Judge:
    """True costs on one set of scenarios, which no strategy sees."""

    def __init__(self, plan: Plan, workers: Workers):
        self._plan, self._workers = plan, workers
        self._known: dict[bytes, float] = {}

    def __call__(self, decisions: Sequence[Floats]) -> Floats:
        new = list({x.tobytes(): x for x in decisions if x.tobytes() not in self._known}.values())
        for start in range(0, len(new), _JUDGED_AT_ONCE):
            some = np.array(new[start : start + _JUDGED_AT_ONCE])
            costs = costs_under(self._plan, some, self._workers, Monitor())
            if costs.status == "interrupted":
                raise KeyboardInterrupt
            for x, row in zip(some, costs.table, strict=True):
                self._known[x.tobytes()] = self._plan.estimate(row).mean
        return np.array([self._known[x.tobytes()] for x in decisions])


def compare(
    problem: TwoStage,
    strategies: Sequence[Any] | Mapping[str, Any] | None = None,
    runs: int = 10,
    *,
    judge: int | str | Scenarios | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = None,
    **options: Any,
) -> Comparison:
    """Run several strategies repeatedly, and judge their picks on common, separate scenarios.

    In each run, strategies that solve the same samples share one pool of candidates.

    Parameters
    ----------
    strategies : list or mapping
        Each is a name (``"wasserstein+ocba"``, a preset, or a method of `search`) or a mapping
        of `select`'s settings. A mapping of these gives each its label. By default, Fei et
        al.'s four, or for a `BlackBox` the two-stage search methods.
    judge : None, int, "all" or Scenarios
        The judging scenarios, drawn with the least variance that the distributions allow.
    time_limit : float, optional
        Seconds after which no further run starts, once there are two.
    **options
        Settings of `select` for all the strategies; for search methods, the `budget`.

    Examples
    --------
    >>> import pyomo_simopt as so
    >>> found = so.compare(
    ...     so.load("newsvendor"), ["random+ocba", "none+equal"], runs=3, judge=2000,
    ...     candidates=6, scenarios=20, keep=3, budget=5000, seed=0,
    ... )
    >>> [row.strategy for row in found.table]
    ['random+ocba', 'none+equal']
    """
    problem, monitor = check_problem(problem), Monitor(time_limit, progress)
    runs, seed = check_count("runs", runs, 2), resolve_seed(seed)
    entrants = read_entrants(problem, strategies, options)
    if judge is None:
        judge = default_scenarios(problem)
    plan = Plan(problem, judge, problem.uncertainty.best_sampling, derive(seed, "judge"))
    seconds = effort(problem) * plan.count * len(entrants) + sum(
        math.inf if isinstance(e, Search) else expected_seconds(problem, e)
        for e in entrants.values()
    )
    finished: list[Run] = []
    status = "feasible"
    with Workers(problem, n_jobs, runs * seconds) as workers:
        costs_of = _Judge(plan, workers)
        try:
            while len(finished) < runs:
                monitor.report("Runs", len(finished), runs)
                if monitor.expired and len(finished) >= 2:
                    status = "time_limit"
                    break
                run_seed = derive(seed, "run", len(finished))
                run = run_once(problem, entrants, run_seed, workers, n_jobs)
                costs_of(run.decisions())
                finished.append(run)
            monitor.report("Runs", len(finished), runs)
        except KeyboardInterrupt:
            if len(finished) < 2:
                raise
            status = "interrupted"
    sign = problem.sign
    traces = {label: [run.traces[label] for run in finished] for label in entrants}
    picks = {label: costs_of([t.leaders[-1] for t in own]) for label, own in traces.items()}
    return Comparison(
        status=status,
        table=table_rows(picks, finished, sign),
        values={label: (sign * costs).tolist() for label, costs in picks.items()},
        by_evaluations={k: curve(own, "evaluations", costs_of, sign) for k, own in traces.items()},
        by_seconds={k: curve(own, "seconds", costs_of, sign) for k, own in traces.items()},
        spread=[(sign * costs_of(run.candidates)).tolist() for run in finished if run.candidates],
        losses=performance_losses(finished, costs_of),
        runs=len(finished),
        sense=problem.sense,
        judge_scenarios=plan.count,
        judge_sampling=plan.sampling,
        seed=seed,
    )
