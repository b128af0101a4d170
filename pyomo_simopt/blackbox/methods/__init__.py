"""The methods of `minimize`, one a file. Each is a `Method`: its settings and a `search`."""

from importlib import import_module

from pyomo_simopt.blackbox.methods.base import Method

_CLASSES = {
    "kriging-zoom": "kriging_zoom.KrigingZoom",
    "kriging-ocba": "kriging_ocba.KrigingOCBA",
    "ego": "ego.EGO",
    "sko": "sko.SKO",
    "eqi": "eqi.EQI",
    "knowledge-gradient": "knowledge_gradient.KnowledgeGradient",
    "ucb": "ucb.UCB",
    "gps": "gps.GPS",
    "rsm": "rsm.RSM",
    "strong": "strong.STRONG",
    "spas": "spas.SPAS",
    "random": "random_search.RandomSearch",
}
METHODS = ("auto", *_CLASSES)


def method_class(name: str) -> type[Method]:
    module, _, attribute = _CLASSES[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)
