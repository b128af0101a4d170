"""Choosing where the kernel starts each scenario from."""

import numpy as np

from pyomo_simopt.core.arrays import Floats, Ints
from pyomo_simopt.recourse.highs_recourse import HighsRecourse
from pyomo_simopt.recourse.kernel import loops
from pyomo_simopt.recourse.kernel.state import LOADED, PIVOTS, STORED, UNKNOWN
from pyomo_simopt.recourse.layout import Layout
from pyomo_simopt.recourse.second_stage import SecondStage

_GRAPH_CAPACITY, _GRAPH_ROWS, _GRAPH_SHIFTS = 8192, 40, 24
_POOL_CAPACITY, _POOL_TRIAL = 512, 128
_MANY = 1024  # scenarios in one call, from which storing bases pays
_NO_STATUSES, _NO_DUALS = np.empty((0, 0), dtype=np.int8), np.empty((0, 0))


class Reoptimizer:
    """Small LPs walk a graph of remembered pivots. Larger ones start from the scenario's own
    last basis, from the pooled basis with the best bound, or from the mean scenario's (the
    anchor). Choices count pivots and never read a clock, so that runs repeat exactly.
    """

    def __init__(self, stage: SecondStage, layout: Layout, highs: HighsRecourse):
        self.layout, self._highs = layout, highs
        self._only_bounds_vary = not (len(stage.costs) or len(stage.cells))
        is_small = stage.rows <= _GRAPH_ROWS and len(layout.variation.shifts) <= _GRAPH_SHIFTS
        is_small &= stage.columns <= 10 * _GRAPH_ROWS
        use_graph = is_small and self._only_bounds_vary
        self._graph = layout.new_graph(_GRAPH_CAPACITY) if use_graph else None
        self._basis = layout.new_basis()
        self._pool = layout.new_pool(_GRAPH_CAPACITY if use_graph else _POOL_CAPACITY)
        self._state = (layout.lp, layout.variation, self._basis, self._pool)
        self._x: Floats | None = None
        self._decision = 0
        self._anchor = -1
        self._pool_helps: bool | None = None

    @property
    def pivots(self) -> int:
        return int(self._basis.counters[PIVOTS])

    def solve(
        self, x: Floats, entries: Floats, statuses: Ints | None, want_duals: bool
    ) -> tuple[Floats, Floats]:
        """Second-stage costs, NaN where none was proved, and row duals if wanted."""
        count = len(entries)
        costs = np.full(count, np.nan)
        duals = np.zeros((count, len(self._basis.head))) if want_duals else _NO_DUALS
        if self._anchor < 0 or self._x is None or not np.array_equal(x, self._x):
            self._move_to(x, entries)
        if self._anchor < 0:
            return costs, duals
        starts = np.full(count, self._anchor)

        def run(scenarios: Ints, remember: bool = False) -> float:
            before = self.pivots
            own = _NO_STATUSES if statuses is None or self._graph else statuses
            loops.reoptimize(*self._state, entries, scenarios, starts, remember, own, costs, duals)
            return (self.pivots - before) / max(len(scenarios), 1)

        if self._graph:
            self._walk(self._anchor, entries, starts, costs)
            if want_duals:
                duals[:] = self._pool.dual[starts]
            if len(unproved := np.flatnonzero(np.isnan(costs))):
                run(unproved)
        elif count < _MANY or not self._only_bounds_vary or _are_known(statuses):
            run(np.arange(count))
        else:
            done = 0
            if self._pool_helps is None:
                done = 2 * _POOL_TRIAL
                from_anchor = run(np.arange(_POOL_TRIAL), remember=True)
                starts[:] = loops.BEST_BOUND
                from_pool = run(np.arange(_POOL_TRIAL, done), remember=True)
                self._pool_helps = from_pool + 2 < 0.9 * from_anchor
            starts[:] = loops.BEST_BOUND if self._pool_helps else self._anchor
            run(np.arange(done, count), remember=self._pool_helps)
        return costs, duals * self.layout.row_scale if want_duals else duals

    def _walk(self, root: int, entries: Floats, ends: Ints, costs: Floats) -> None:
        loops.walk(*self._state, self._graph, self._decision, root, entries, ends, costs)

    def _move_to(self, x: Floats, entries: Floats) -> None:
        """Take a new decision, and make the mean scenario's basis the anchor."""
        self._x, self._decision = x.copy(), self._decision + 1
        self.layout.set_decision(x)
        mean = entries[:_MANY].mean(axis=0, keepdims=True)
        start, cost = np.array([self._anchor]), np.empty(1)
        has_room = self._basis.counters[STORED] < len(self._pool.head)
        if self._anchor >= 0 and self._graph and has_room:
            self._walk(self._anchor, mean, start, cost)
            self._anchor = int(start[0])
        elif self._anchor >= 0:
            status = np.full((1, len(self._basis.status)), UNKNOWN, dtype=np.int8)
            first = np.arange(1)
            loops.reoptimize(*self._state, mean, first, start, False, status, cost, _NO_DUALS)
            if not np.isnan(cost[0]):
                self._plant(mean, status[0])
        else:
            tries = np.vstack([mean, entries[:: max(1, len(entries) // 8)]])
            for row, outcome in enumerate(self._highs.solve_each(x, tries)):
                if np.isfinite(outcome):
                    self._plant(tries[row : row + 1], self._highs.sides())
                    break

    def _plant(self, scenario: Floats, status: Ints) -> None:
        counters = self._basis.counters
        if self._graph or (place := loops.plant(*self._state, scenario[0], status)) < 0:
            counters[STORED], counters[LOADED] = 0, -1
            place = loops.plant(*self._state, scenario[0], status)
        if self._graph:
            # The graph stores the working basis itself, as its first node.
            counters[STORED], self._graph.slots[:] = 0, -1
            self._walk(-1, scenario, np.empty(1, dtype=np.int64), np.empty(1))
        self._anchor = place


def _are_known(statuses: Ints | None) -> bool:
    return statuses is not None and bool(statuses[0, 0] != UNKNOWN)
