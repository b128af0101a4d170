"""Kriging and basis-function regressors."""

from pyomo_simopt.surrogates.basis import BasisModel
from pyomo_simopt.surrogates.gibf import GIBF
from pyomo_simopt.surrogates.kriging import Kriging
from pyomo_simopt.surrogates.low_rank import FourierKriging, NystromKriging
from pyomo_simopt.surrogates.polynomial import Polynomial

__all__ = ["GIBF", "BasisModel", "FourierKriging", "Kriging", "NystromKriging", "Polynomial"]
