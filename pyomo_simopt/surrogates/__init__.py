"""Kriging and basis-function regressors."""

from pyomo_simopt.surrogates.kriging import Kriging

__all__ = ["Kriging"]
