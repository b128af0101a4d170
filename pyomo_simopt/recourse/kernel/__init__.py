"""A compiled simplex method that re-optimises one second-stage LP for many scenarios.

The LP is ``min cost @ z`` with ``[W, -I] @ z = 0`` and bounds on ``z``, so a right-hand side is
a bound on a slack. An answer counts only once `check.py` has proved it on the LP's own data.
"""
