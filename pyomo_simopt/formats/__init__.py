"""Pyomo models, SMPS files and scenario tables."""
