"""Optimisers for black-box simulators."""
