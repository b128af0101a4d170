"""Evaluating finalists on numbered batches of scenarios."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from pyomo_simopt.analysis.costs import chunk_costs, costs_under
from pyomo_simopt.analysis.plan import Chunk, Plan
from pyomo_simopt.core.arrays import Floats
from pyomo_simopt.core.monitor import Monitor
from pyomo_simopt.core.parallel import Workers
from pyomo_simopt.core.seeds import derive
from pyomo_simopt.core.two_stage import TwoStage
from pyomo_simopt.recourse.oracle import effort
from pyomo_simopt.selection.strategy import Strategy

Request = tuple[int, int]  # candidate, batch number

_SECONDS_PER_PART = 1.0


class WholeDistribution:
    """One batch that is every scenario, so that its mean is exact."""

    def __init__(self, problem: TwoStage, decisions: Floats, workers: Workers):
        self._plan, self._decisions, self._workers = (
            Plan(problem, "all", "mc", 0),
            decisions,
            workers,
        )
        self.size = self._plan.count

    def observe(self, requests: Sequence[Request]) -> Iterator[tuple[int, Floats]]:
        for i, _ in requests:
            run = costs_under(self._plan, self._decisions[i][None], self._workers, Monitor())
            if run.status == "interrupted":
                raise KeyboardInterrupt
            yield i, np.array([self._plan.estimate(run.table[0]).mean])


class Batches:
    """Batch k is the same scenarios for all candidates, or under independent sampling for none."""

    def __init__(
        self,
        problem: TwoStage,
        decisions: Floats,
        strategy: Strategy,
        size: int,
        seed: int,
        workers: Workers,
    ):
        self.size, self._decisions, self._strategy = size, decisions, strategy
        self._seed, self._workers = seed, workers
        seconds = effort(problem)
        parts = math.ceil(size * seconds / _SECONDS_PER_PART) if seconds < math.inf else 1
        self._edges = np.linspace(0, size, min(parts, size) + 1).astype(int).tolist()

    def observe(self, requests: Sequence[Request]) -> Iterator[tuple[int, Floats]]:
        """Each request's candidate and scenario costs, in order."""
        paired = self._strategy.common_random_numbers
        # Candidates that share scenarios go together, to share each scenario's basis too.
        groups = [
            (key, [candidate for candidate, _ in group])
            for key, group in groupby(requests, lambda request: request[1:] if paired else request)
        ]
        tasks = (
            (self._decisions[members], self._chunk(start, stop, key))
            for key, members in groups
            for start, stop in pairwise(self._edges)
        )
        parts, waiting = [], iter(groups)
        for part in self._workers.map(chunk_costs, tasks):
            parts.append(part)
            if len(parts) == len(self._edges) - 1:
                yield from zip(next(waiting)[1], np.hstack(parts), strict=True)
                parts = []

    def _chunk(self, start: int, stop: int, key: tuple[int, ...]) -> Chunk:
        seed = derive(self._seed, "batch", *key)
        return Chunk(start, stop, self._strategy.batch_sampling, stop - start, seed, None)
