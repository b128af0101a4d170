"""Storing bases, and loading them again."""

import numpy as np

from pyomo_simopt.recourse.kernel.basis import copy, fill
from pyomo_simopt.recourse.kernel.state import (
    LOADED,
    NEGLIGIBLE,
    STORED,
    Basis,
    Lp,
    Pool,
    compiled,
)


@compiled
def store(basis: Basis, pool: Pool) -> int:
    """The new place of the working basis, or -1 if the pool is full."""
    place, rows = basis.counters[STORED], len(basis.head)
    end = np.uint64(pool.start[place - 1, rows] if place else 0)
    if place == len(pool.head) or np.int64(end) + rows * rows >= len(pool.value):
        return -1
    for j in range(rows):
        pool.start[place, j] = end
        for i in range(rows):
            pool.index[end], pool.value[end] = i, basis.inverse[j, i]
            end += np.uint64(abs(basis.inverse[j, i]) > NEGLIGIBLE)
    pool.start[place, rows] = end
    copy(basis.head, pool.head[place])
    copy(basis.dual, pool.dual[place])
    copy(basis.weight, pool.weight[place])
    copy(basis.status, pool.status[place])
    copy(basis.reduced, pool.reduced[place])
    basis.counters[STORED] += 1
    return place


@compiled
def load(lp: Lp, basis: Basis, pool: Pool, place: int) -> None:
    """Make a stored basis the working one, rewriting only what pivots have changed."""
    is_new = basis.counters[LOADED] != place
    for j in range(len(basis.head)):
        if is_new or basis.dirty[j]:
            column = basis.inverse[j]
            fill(column, 0.0)
            for k in range(pool.start[place, j], pool.start[place, j + 1]):
                column[pool.index[k]] = pool.value[k]
            basis.dirty[j] = False
    copy(pool.head[place], basis.head)
    copy(pool.dual[place], basis.dual)
    copy(pool.weight[place], basis.weight)
    copy(pool.status[place], basis.status)
    copy(pool.reduced[place], basis.reduced)
    for j in range(len(basis.status)):
        basis.direction[j] = basis.status[j] * lp.movable[j]
    basis.counters[LOADED] = place
