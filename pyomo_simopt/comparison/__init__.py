"""Repeated runs of several strategies, judged on common scenarios."""
