"""One repeat of every strategy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_simopt.comparison.entrants import Search
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.errors import SolveError
from pyomo_simopt.core.monitor import Monitor
from pyomo_simopt.core.parallel import Workers
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.selection.candidates import Pool
from pyomo_simopt.selection.contest import Contest
from pyomo_simopt.selection.select import make_pool
from pyomo_simopt.selection.strategy import Strategy


@dataclass(frozen=True)
class Trace:
    """One strategy's run: its leader after each round, the last being its pick."""

    evaluations: list[int]
    seconds: list[float]
    leaders: list[Floats]


@dataclass
class Run:
    traces: dict[str, Trace] = field(default_factory=dict)
    # The first pool's SAA decisions, and the order in which each screening rule ranks them.
    candidates: list[Floats] = field(default_factory=list)
    rankings: dict[str, list[int]] = field(default_factory=dict)

    def decisions(self) -> list[Floats]:
        return self.candidates + [x for trace in self.traces.values() for x in trace.leaders]


def run_once(
    problem: TwoStage,
    entrants: Mapping[str, Strategy | Search],
    seed: int,
    workers: Workers,
    n_jobs: int | None,
) -> Run:
    run, pools = Run(), dict[tuple[Any, ...], Pool]()
    screened: dict[tuple[Any, ...], Contest] = {}
    for label, entrant in entrants.items():
        if isinstance(entrant, Search):
            run.traces[label] = _search(problem, entrant, seed, n_jobs)
            continue
        key = (entrant.candidates, entrant.scenarios, entrant.sampling, entrant.exact_if_few)
        if key not in pools:
            pools[key] = make_pool(problem, entrant, seed, workers, Monitor())
        pool = pools[key]
        if pool.status == "interrupted":
            raise KeyboardInterrupt
        if pool.status in ("infeasible", "unbounded") or not pool.members:
            raise SolveError(f"There are no candidates to compare (status: {pool.status}).")
        contest = Contest(problem, pool, entrant, seed, workers, Monitor(entrant.seconds))
        rule = (entrant.screening, entrant.references, entrant.reference_size, entrant.standardize)
        contest.screen(like=screened.get((key, rule)))
        if contest.screening_seconds:
            screened.setdefault((key, rule), contest)
        contest.run()
        run.traces[label] = _trace(contest, label)
        if pool is next(iter(pools.values())):
            run.candidates = [member.x for member in pool.members]
            if not np.isnan(contest.scores).all():
                name = getattr(entrant.screening, "__name__", entrant.screening)
                name = f"{name} (standardised)" if entrant.standardize else str(name)
                ranking = [i for i in contest.ranking() if i < len(pool.members)]
                run.rankings.setdefault(name, ranking)
    return run


def _trace(contest: Contest, label: str) -> Trace:
    if (winner := contest.leader()) is None:
        raise SolveError(f"Under {label}, every candidate has an infeasible second stage.")
    steps, members = contest.race.history, contest.pool.members
    return Trace(
        [step.evaluations for step in steps] + [contest.race.evaluations],
        [step.seconds for step in steps] + [contest.seconds],
        [members[step.best].x for step in steps] + [members[winner].x],
    )


def _search(problem: Any, entrant: Search, seed: int, n_jobs: int | None) -> Trace:
    from pyomo_simopt.blackbox.search import search

    clock = Monitor()
    found = search(
        problem, entrant.budget, entrant.method, seed=seed, n_jobs=n_jobs, options=entrant.options
    )
    if found.status == "interrupted":
        raise KeyboardInterrupt
    # Judging a simulator's decision is dear, so only the leader at each quarter is kept.
    steps = [
        [step for step in found.history if step.evaluations <= share * found.evaluations][-1:]
        for share in (0.25, 0.5, 0.75)
    ]
    marks = [(step.evaluations, step.decision) for kept in steps for step in kept]
    marks.append((found.evaluations, found))  # type: ignore[arg-type]
    return Trace(
        [count for count, _ in marks],
        [clock.elapsed * count / found.evaluations for count, _ in marks],
        [problem._encode(decision) for _, decision in marks],
    )
