"""The clock and the progress reports of a long call."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_simopt.core.errors import ModelError, check_between


@dataclass(frozen=True)
class Progress:
    """One report to a ``progress=`` callback."""

    stage: str
    done: float
    total: float | None = None
    note: str = ""


ProgressOption = bool | Callable[[Progress], None] | None


class Monitor:
    def __init__(self, time_limit: float | None = None, progress: ProgressOption = None):
        if time_limit is None or time_limit == math.inf:
            self._limit = math.inf
        else:
            self._limit = check_between("time_limit", time_limit, 0)
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise ModelError(f"progress must be True, False or a function, not {progress!r}.")
        self._callback = self._print if progress is True else progress
        self._started = time.monotonic()
        self._printed = ("", -math.inf)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def charge(self, seconds: float) -> None:
        """Count time that was spent earlier, on work now reused."""
        self._started -= seconds

    def part(self, seconds: float) -> "Monitor":
        """A clock for the next `seconds`, or for what remains if less, that reports here."""
        part = Monitor(None, self._callback)
        part._limit = min(seconds, self.remaining)
        return part

    def report(self, stage: str, done: float, total: float | None = None, note: str = "") -> None:
        if self._callback:
            self._callback(Progress(stage, done, total, note))

    def _print(self, report: Progress) -> None:
        """A line on standard error for each new stage, and then every two seconds."""
        stage, when = self._printed
        if report.stage != stage or report.done == report.total or self.elapsed - when > 2:
            self._printed = (report.stage, self.elapsed)
            total = "" if report.total is None else f" of {report.total:,.0f}"
            count = f": {report.done:,.0f}{total}" if report.done or total else ""
            print(f"{report.stage}{count} {report.note}".rstrip(), file=sys.stderr)
