"""The one door to HiGHS."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from pyomo_simopt.core.errors import ModelError, SolveError
from pyomo_simopt.core.program import LinearProgram

HIGHS_INFINITY = 1e20  # a bound this large is no bound

_Status = highspy.HighsModelStatus
_SETTLED = {
    _Status.kOptimal: "optimal",
    _Status.kModelEmpty: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kInterrupt: "interrupted",
}
_PRIMAL = {"presolve": "off", "simplex_strategy": 4}
_INTERIOR = {"presolve": "off", "solver": "ipm"}
# Options for finding a feasible point, and for optimising from it, when a plain run has failed.
_ATTEMPTS = (({"presolve": "on"}, _PRIMAL), (_PRIMAL, {"presolve": "off"}), (_INTERIOR, _INTERIOR))


def load(program: LinearProgram, **options: Any) -> highspy.Highs:
    """A silent HiGHS holding `program`.

    It runs serially, so that workers do not compete for cores. `threads` is left alone: HiGHS has
    one pool, and fails when asked for a second size.
    """
    highs = highspy.Highs()
    # By default HiGHS drops coefficients below 1e-9 without a word.
    defaults: dict[str, Any] = {
        "output_flag": False,
        "parallel": "off",
        "small_matrix_value": 1e-12,
    }
    for name, value in (defaults | options).items():
        highs.setOptionValue(name, value)
    matrix = program.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.column_lower,
        program.column_upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ModelError(
            "HiGHS refused the model: a coefficient is 1e15 or more, or a bound is infinite on "
            "its wrong side. Rescale the model."
        )
    return highs


def run(highs: highspy.Highs, seconds: float = math.inf) -> str:
    """Solve, and name the outcome: optimal, infeasible, unbounded, time_limit or interrupted."""
    # HiGHS counts its limit over all the runs of one instance.
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
    highs.run()
    status = highs.getModelStatus()
    if status == _Status.kModelEmpty:
        lp = highs.getLp()
        zero_fits = max(lp.row_lower_, default=0) <= 1e-7 and min(lp.row_upper_, default=0) >= -1e-7
        return "optimal" if zero_fits else "infeasible"
    # Presolve can call an unbounded program infeasible, so it does not get the last word.
    presolved_away = highs.getModelPresolveStatus() == highspy.HighsPresolveStatus.kInfeasible
    if status in _SETTLED and not (status == _Status.kInfeasible and presolved_away):
        return _SETTLED[status]
    return _settle(highs)


def _settle(highs: highspy.Highs) -> str:
    """Decide feasibility with a zero objective, then optimise from the feasible point."""
    cost = np.array(highs.getLp().col_cost_)
    columns = np.arange(len(cost), dtype=np.int32)
    for first, second in _ATTEMPTS:
        highs.clearSolver()
        highs.changeColsCost(len(cost), columns, np.zeros(len(cost)))
        status = _run_with(highs, first)
        highs.changeColsCost(len(cost), columns, cost)
        if status == _Status.kUnboundedOrInfeasible:
            return "infeasible"
        if status == _Status.kOptimal:
            status = _run_with(highs, second)
        if status == _Status.kUnboundedOrInfeasible:
            return "unbounded"
        if status in _SETTLED:
            return _SETTLED[status]
    raise SolveError(
        f"HiGHS gave up ({highs.modelStatusToString(status)}). The model is probably badly "
        "scaled; bring its coefficients closer to 1."
    )


def _run_with(highs: highspy.Highs, options: dict[str, Any]) -> highspy.HighsModelStatus:
    saved = {name: highs.getOptionValue(name)[1] for name in options}
    try:
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()
        return highs.getModelStatus()
    finally:
        for name, value in saved.items():
            highs.setOptionValue(name, value)


@contextmanager
def interruptible(highs: highspy.Highs) -> Iterator[None]:
    """Let Ctrl-C end a run as ``"interrupted"``; otherwise Python sees it only afterwards."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = threading.Event()

    def poll(event: Any) -> None:
        event.interrupt(pressed.is_set())

    hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    for hook in hooks:
        hook.subscribe(poll)
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for hook in hooks:
            hook.unsubscribe(poll)
    if pressed.is_set() and highs.getModelStatus() != _Status.kInterrupt:
        raise KeyboardInterrupt
