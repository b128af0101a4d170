"""Augmented probability simulation (Ekin, Polson and Soyer 2014)."""

from pyomo_simopt.solvers.aps.sampler import solve_aps

__all__ = ["solve_aps"]
