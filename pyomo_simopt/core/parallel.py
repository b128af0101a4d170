"""An ordered parallel map over joblib."""

import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

from pyomo_simopt.core.errors import ModelError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Workers:
    """Runs ``function(shared, item)`` for many items; use it as a context manager.

    A task must depend on its arguments alone, with its randomness derived from a seed in them.
    Then one seed gives one answer however the tasks are spread.
    """

    def __init__(self, shared: Any, n_jobs: int | None = None):
        if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
            raise ModelError(f"n_jobs must be a positive integer or -1, not {n_jobs!r}.")
        self._shared, self._n_jobs = shared, n_jobs

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def map(
        self, function: Callable[[Any, Item], Outcome], items: Iterable[Item], ordered: bool = True
    ) -> Iterator[Outcome]:
        """Outcomes as they are ready: in the order of `items`, unless `ordered` is false."""
        import joblib

        if joblib.effective_n_jobs(self._n_jobs) == 1:
            return (function(self._shared, item) for item in items)
        mode = "generator" if ordered else "generator_unordered"
        parallel = joblib.Parallel(self._n_jobs, return_as=mode)
        return parallel(joblib.delayed(function)(self._shared, item) for item in items)
