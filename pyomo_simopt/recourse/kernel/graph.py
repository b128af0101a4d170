"""Remembered pivots, for small LPs whose few thousand bases cover nearly every scenario.

A dual pivot depends on which condition is broken and not on by how much, so it is computed
once and followed ever after. Each basis's solution is an affine function of the shifts, proved
once against the LP's data; a scenario is then left only with its bounds to test.
"""

import numpy as np

from pyomo_simopt.recourse.kernel.basis import fill, resting_value, subtract_columns
from pyomo_simopt.recourse.kernel.check import is_dual_feasible, satisfies_rows
from pyomo_simopt.recourse.kernel.pool import load, store
from pyomo_simopt.recourse.kernel.simplex import dual_pivot
from pyomo_simopt.recourse.kernel.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    Array,
    Basis,
    Graph,
    Lp,
    Pool,
    Variation,
    compiled,
)

UNEXPLORED, DEAD_END = -1, -2


@compiled
def tabulate(
    lp: Lp, variation: Variation, basis: Basis, pool: Pool, graph: Graph, node: int, shift: int
) -> None:
    """Fill in a node's coefficients of one shift; the last shift stands for the constant."""
    status, head, value = pool.status[node], pool.head[node], basis.value
    is_constant = shift == len(variation.shifts) - 1
    if is_constant:
        for j in range(len(value)):
            value[j] = resting_value(status[j], variation.base_lower[j], variation.base_upper[j])
    else:
        fill(value, 0.0)
        for j in variation.shifted:
            own = variation.lower_shift[j] if status[j] == AT_LOWER else variation.upper_shift[j]
            value[j] = status[j] != BASIC and own == shift
    subtract_columns(lp, value, basis.by_row)
    for j in range(len(head)):
        if basis.by_row[j] != 0.0:
            for k in range(pool.start[node, j], pool.start[node, j + 1]):
                value[head[pool.index[k]]] += pool.value[k] * basis.by_row[j]
    # A coefficient's residual grows with the shift, so it gets only rounding error.
    if not satisfies_rows(lp, value, basis.by_row, 1.0 if is_constant else 1e-6):
        graph.proved[node] = False
    objective = 0.0
    for j in range(len(value)):
        objective += lp.cost[j] * value[j]
    graph.table[node, 0, shift] = objective
    for condition in range(1, graph.conditions[node]):
        row, is_upper = divmod(graph.leaving[node, condition], 2)
        j = head[row]
        if is_constant:
            bound = variation.base_upper[j] if is_upper else variation.base_lower[j]
        else:
            bound = (variation.upper_shift[j] if is_upper else variation.lower_shift[j]) == shift
        excess = value[j] - bound if is_upper else bound - value[j]
        excess -= lp.primal_tolerance[j] * is_constant
        graph.table[node, condition, shift] = excess / np.sqrt(pool.weight[node, row])


@compiled
def refresh(
    lp: Lp, variation: Variation, basis: Basis, pool: Pool, graph: Graph, node: int
) -> None:
    """Bring a node's constants to the current decision."""
    last, count = len(variation.shifts) - 1, 0
    tabulate(lp, variation, basis, pool, graph, node, last)
    for condition in range(1, graph.conditions[node]):
        can_break = graph.table[node, condition, last] > 0
        for shift in range(last):
            can_break |= graph.table[node, condition, shift] != 0
        graph.live[node, count] = condition
        count += can_break
    graph.live_count[node] = count


@compiled
def _slot_of(status: Array, pool: Pool, graph: Graph) -> int:
    """Where the hash table holds this status, or the empty slot where it belongs."""
    code = 0
    for j in range(len(status)):
        code = (code * 1_000_003 + status[j] + 1) & (2**40 - 1)
    slot = code % len(graph.slots)
    while graph.slots[slot] >= 0:
        known, different = pool.status[graph.slots[slot]], 0
        for j in range(len(status)):
            different += known[j] != status[j]
        if different == 0:
            break
        slot = (slot + 1) % len(graph.slots)
    return slot


@compiled
def find_or_add(lp: Lp, variation: Variation, basis: Basis, pool: Pool, graph: Graph) -> int:
    """The node of the working basis; `DEAD_END` if it is new and there is no room."""
    slot = _slot_of(basis.status, pool, graph)
    if graph.slots[slot] >= 0:
        return graph.slots[slot]
    node = store(basis, pool)
    if node < 0:
        return DEAD_END
    graph.slots[slot], graph.decision[node] = node, -1
    graph.proved[node] = is_dual_feasible(lp, basis)
    count = 1
    for code in range(2 * len(basis.head)):
        j = basis.head[code // 2]
        if abs(lp.upper[j] if code % 2 else lp.lower[j]) < np.inf:
            graph.leaving[node, count], graph.neighbour[node, count] = code, UNEXPLORED
            count += 1
    graph.conditions[node] = count
    for shift in range(len(variation.shifts) - 1):
        tabulate(lp, variation, basis, pool, graph, node, shift)
    return node


@compiled
def explore(
    lp: Lp, variation: Variation, basis: Basis, pool: Pool, graph: Graph, node: int, condition: int
) -> int:
    load(lp, basis, pool, node)
    row, is_upper = divmod(graph.leaving[node, condition], 2)
    if not dual_pivot(lp, basis, row, np.int64(AT_UPPER if is_upper else AT_LOWER)):
        return DEAD_END
    return find_or_add(lp, variation, basis, pool, graph)
