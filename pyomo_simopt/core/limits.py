"""Refusing work that cannot fit, before anything is allocated."""

import contextlib
import math
import os
from functools import cache
from pathlib import Path

from pyomo_simopt.core.errors import ModelError

_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say


@cache
def total_memory() -> int:
    """Bytes of physical memory, or the container's limit if that is lower."""
    memory = _ASSUMED_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


def check_memory(needed_bytes: float, what: str, advice: str) -> None:
    if needed_bytes > total_memory():
        raise ModelError(
            f"{what} needs about {needed_bytes / 2**30:,.0f} GB, and this machine has "
            f"{total_memory() / 2**30:,.0f} GB. {advice}"
        )


def describe_count(count: int) -> str:
    """A count for people, also when it is too large for a float."""
    if count < 10**12:
        return f"{count:,}"
    exponent = math.floor(math.log10(count))
    return f"{count / 10**exponent:.1f}e{exponent}"
