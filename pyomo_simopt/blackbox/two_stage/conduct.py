"""From a two-stage method's name to a result."""

import dataclasses
import itertools
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from pyomo_simopt.blackbox.plan import default_final_runs
from pyomo_simopt.blackbox.problem import BlackBox
from pyomo_simopt.blackbox.result import SearchResult, Step, Surface
from pyomo_simopt.blackbox.runs import Runner
from pyomo_simopt.blackbox.space import Choice, Space
from pyomo_simopt.blackbox.two_stage.calls import Caller
from pyomo_simopt.blackbox.two_stage.simulation import (
    FixedAction,
    Preference,
    Recourse,
    Simulation,
    TwoStageMethod,
)
from pyomo_simopt.core.distributions import match_columns
from pyomo_simopt.core.errors import ModelError, check_count, listing, suggestion
from pyomo_simopt.core.estimate import Estimate
from pyomo_simopt.core.scenarios import finite_array
from pyomo_simopt.core.seeds import generator
from pyomo_simopt.core.two_stage import Decision

TWO_STAGE_METHODS = {
    "auto": "auto.JointSearch",
    "global-local": "global_local.GlobalLocal",
    "dlh-gps": "dlh_gps.LookAheadGPS",
    "random-saa": "random_saa.RandomSAA",
}
_FINAL_RUNS = "final_runs"
_CONFIDENCE = 0.95


class TwoStagePlan:
    """A method with its settings, checked against a problem and a budget before anything runs."""

    def __init__(
        self, name: str, problem: BlackBox, budget: int, options: Mapping[str, Any] | None
    ):
        if not isinstance(options, Mapping | None):
            raise ModelError(f"options must map the names of settings to values, not {options!r}.")
        module, _, attribute = TWO_STAGE_METHODS[name].partition(".")
        kind = getattr(import_module(f"{__package__}.{module}"), attribute)
        settings = dict(options or {})
        known = [*(setting.name for setting in dataclasses.fields(kind)), _FINAL_RUNS]
        if unknown := [option for option in settings if option not in known]:
            raise ModelError(
                f"The method {name} has no option {listing(unknown)}; its options are "
                f"{', '.join(known)}.{suggestion(unknown[0], known)}"
            )
        final = settings.pop(_FINAL_RUNS, None)
        self._final = final if final is None else check_count(f"The option {_FINAL_RUNS}", final, 0)
        self.method: TwoStageMethod = kind(**settings)
        self.budget = check_count("budget", budget)
        needed = self.method.least_budget(problem)
        least = next(n for n in itertools.count(needed) if n - self._final_runs(n) >= needed)
        if self.budget < least:
            raise ModelError(
                f"A budget of {self.budget} is too small for {name} to start on this problem: "
                f"give it at least {least}."
            )

    @property
    def fingerprint(self) -> dict[str, Any]:
        settings = {**dataclasses.asdict(self.method), _FINAL_RUNS: self._final_runs(self.budget)}
        return {"method": self.method.name, "options": settings}

    def run(self, runner: Runner, caller: Caller) -> SearchResult:
        problem, final = caller.problem, self._final_runs(self.budget)
        simulation, fresh = Simulation(caller, runner, self.budget - final), None
        with runner:
            self.method.search(simulation)
            simulation.budget = self.budget
            if final:
                fresh = _fresh_estimate(simulation, final, runner.seed)
        if simulation.best is None and runner.finished:  # stopped in the first design
            _prefer_cheapest_run(simulation, list(runner.finished))
        best, estimate, source, policy = simulation.best, fresh, "fresh", None
        if best is not None and fresh is None:
            estimate, source = _own_estimate(best, problem.sign)
        if best is not None and (actions := simulation.actions(best.x).space) is not None:
            policy = _Policy(best.recourse, actions, problem.uncertainty.names)
        return SearchResult(
            status=runner.status,
            decision=None if best is None else problem._decode(best.x),
            estimate=estimate,
            estimate_source=source,
            evaluations=runner.used,
            budget=self.budget,
            method=self.method.name,
            sense=problem.sense,
            seed=runner.seed,
            history=tuple(
                Step(runs, problem._decode(x), problem.sign * value)
                for runs, x, value in simulation.history
            ),
            surface=_surface(simulation),
            policy=policy,
        )

    def _final_runs(self, budget: int) -> int:
        if self._final is not None:
            return self._final
        return default_final_runs(budget) if self.method.estimates_afresh else 0


@dataclasses.dataclass(frozen=True)
class _Policy:
    """A method's recourse, between mappings by name."""

    recourse: Recourse
    actions: Space
    names: tuple[str, ...]

    def __call__(self, scenario: Mapping[str, Any]) -> Decision:
        if not hasattr(scenario, "items"):
            raise ModelError(f"A scenario maps names ({listing(self.names)}) to numbers.")
        given = {str(name): value for name, value in scenario.items()}
        values = list(given.values())
        xi = finite_array("The scenario", [values[i] for i in match_columns([*given], self.names)])
        if xi.ndim != 1:
            raise ModelError("recommend takes one scenario: a single number for each name.")
        return self.actions._decode(self.recourse(xi))


def _fresh_estimate(simulation: Simulation, runs: int, seed: int) -> Estimate:
    """The value of the decision with its recommended actions, in scenarios it has not seen."""
    problem, best = simulation.problem, simulation.best
    assert best is not None
    count, weights = problem.uncertainty.count, None
    if count is not None and count <= runs:
        scenarios, weights = problem.uncertainty.listed(0, count)
        scenarios, weights = scenarios[weights > 0], weights[weights > 0]
    else:
        scenarios = problem.uncertainty.draw(runs, "mc", generator(seed, "fresh"))
    costs = simulation.run([(best.x, best.recourse(xi), xi) for xi in scenarios])
    values = problem.sign * (problem._known_cost(best.x) + costs)
    if weights is None:
        return Estimate.of(values, _CONFIDENCE)

    return Estimate.exact(float(weights @ values), _CONFIDENCE, len(values))


def _own_estimate(best: Preference, sign: float) -> tuple[Estimate, str]:
    if best.samples is not None:
        return Estimate.of(sign * best.samples, _CONFIDENCE), "search"
    return Estimate(float(sign * best.value), np.nan, (np.nan, np.nan), _CONFIDENCE, 0), "surrogate"


def _prefer_cheapest_run(simulation: Simulation, numbers: list[int]) -> None:
    calls = [simulation.calls[number] for number in numbers]
    known = simulation.known_costs(np.array([x for x, _, _ in calls]))
    totals = known + [simulation.cost(number) for number in numbers]
    x, y, _ = calls[totals.argmin()]
    simulation.prefer(Preference(x, totals.min(), FixedAction(y), totals.min(keepdims=True)))


def _surface(simulation: Simulation) -> Surface | None:
    if simulation.surface is None or simulation.best is None:
        return None
    space, (points, values, variances) = simulation.region.space, simulation.surface
    if not (finite := np.isfinite(values)).any():
        return None
    dimensions = zip(space.names, space.dimensions, strict=True)
    # Only the part of the box that the points cover is drawn.
    covered = np.vstack([points[finite], simulation.best.x])
    categorical = [isinstance(d, Choice) for d in space.dimensions]
    return Surface(
        names=space.names,
        lows=np.where(categorical, space._lower, covered.min(axis=0)),
        highs=np.where(categorical, space._upper, covered.max(axis=0)),
        points=points[finite],
        values=simulation.problem.sign * values[finite],
        best=simulation.best.x,
        variances=None if variances is None else variances[finite],
        labels={n: tuple(map(str, d.options)) for n, d in dimensions if isinstance(d, Choice)},
    )
