"""Array types, and the index arithmetic that the other files share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]


def offsets(counts: Integers) -> Integers:
    """Where each of several consecutive runs starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: Integers, counts: Integers) -> Integers:
    """`arange(start, start + count)` for each pair, joined."""
    bounds = offsets(counts)
    return np.repeat(starts - bounds[:-1], counts) + np.arange(bounds[-1])


def inverse_permutation(order: Integers) -> Integers:
    """The place of each index in `order`."""
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.arange(len(order))
    return places


def lower_keys(size: int, rows: Integers, cols: Integers) -> Integers:
    """One integer for each unordered pair, which sorts as the lower triangle does by columns."""
    keys = np.minimum(rows, cols, dtype=np.int64)
    keys *= size
    keys += np.maximum(rows, cols)
    return keys


def sorted_unique(keys: Integers) -> Integers:
    """The distinct keys, in order. `np.unique` hashes first, which is many times slower on long arrays."""
    keys = np.sort(keys, axis=None)
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    return keys[first]
