"""Two-stage stochastic programming and simulation optimisation on Pyomo."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `import pyomo_simopt` and `--help` are instant.
_EXPORTS = {
    "BlackBox": "blackbox.problem",
    "Choice": "blackbox.space",
    "Discrete": "core.distributions",
    "FormatError": "core.errors",
    "Grid": "blackbox.space",
    "ModelError": "core.errors",
    "Problem": "core.problem",
    "Real": "blackbox.space",
    "Scenarios": "core.scenarios",
    "SimOptError": "core.errors",
    "SimOptWarning": "core.errors",
    "SolveError": "core.errors",
    "Space": "blackbox.space",
    "compare": "comparison.compare",
    "evaluate": "analysis.evaluate",
    "from_pyomo": "formats.pyomo_reader",
    "load": "formats.load",
    "minimize": "blackbox.minimize",
    "optimality_gap": "analysis.gap",
    "read_scenarios": "formats.tables",
    "read_smps": "formats.smps",
    "search": "blackbox.search",
    "select": "selection.select",
    "solve": "analysis.solve",
    "value_of_information": "analysis.information",
    "write_extensive": "formats.extensive_writer",
    "write_smps": "formats.smps",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
