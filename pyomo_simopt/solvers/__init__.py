"""Solution methods for a fixed set of scenarios."""
