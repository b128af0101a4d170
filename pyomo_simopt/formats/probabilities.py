"""How far the probabilities in a file may be from summing to 1."""

_ROUNDING, _TOLERATED = 1e-3, 0.02
_NOISE = 1e-12


def is_rounding(total: float) -> bool:
    """Whether a sum is so near 1 that it is rescaled without a word."""
    return abs(total - 1) <= _ROUNDING + _NOISE


def is_tolerated(total: float) -> bool:
    return abs(total - 1) <= _TOLERATED + _NOISE
