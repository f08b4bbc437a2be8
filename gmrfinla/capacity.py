"""Refusing, before it starts, work that this machine's memory cannot hold."""

import os
from contextlib import suppress
from pathlib import Path

from gmrfinla.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """In bytes: `GMRFINLA_MEMORY_GB` if set, or else the machine's or the container's, where the system tells."""
    if given := os.environ.get("GMRFINLA_MEMORY_GB"):
        return float(given) * 1e9
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f}. {remedy} "
            "To try all the same, set the environment variable GMRFINLA_MEMORY_GB higher."
        )
