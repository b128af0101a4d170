"""The pyomo-simopt command."""
