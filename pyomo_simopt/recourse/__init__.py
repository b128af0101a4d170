"""Second-stage costs and duals in bulk."""
