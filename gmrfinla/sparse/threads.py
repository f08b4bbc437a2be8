"""How many threads the process's BLAS libraries use during a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from .backends import available_backends


@contextmanager
def blas_threads(flops: float) -> Iterator[None]:
    """Set every BLAS pool for factorisations of this many flops, and restore them afterwards."""
    with _controller().limit(limits=1):
        yield


@cache
def _controller() -> ThreadpoolController:
    available_backends()  # loads their libraries, so that the search finds them
    return ThreadpoolController()
