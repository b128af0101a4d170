"""Cost estimates, optimality gaps and the value of information."""
