"""The methods of `minimize`, one a file. Each is a `Method`: its settings and a `search`."""

from importlib import import_module

from pyomo_simopt.blackbox.methods.base import Method

_CLASSES = {
    "random": "random_search.RandomSearch",
}
METHODS = ("auto", *_CLASSES)


def method_class(name: str) -> type[Method]:
    module, _, attribute = _CLASSES[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)
