"""Figures of results: one module per kind of result, each with a `draw` function."""

from importlib import import_module
from typing import Any


def draw(result: Any, **options: Any) -> Any:
    return import_module(f"{__name__}.{result.kind}").draw(result, **options)
