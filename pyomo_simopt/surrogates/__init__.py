"""Kriging and basis-function regressors."""
