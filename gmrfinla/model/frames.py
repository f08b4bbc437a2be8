"""The user's table, whatever its library, as a pandas frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrfinla.errors import InputError, listing


def _from_other_library(data: Any) -> pd.DataFrame:
    import narwhals

    try:
        table = narwhals.from_native(data, eager_only=True)
    except TypeError:
        raise InputError(
            f"`data` must be a pandas, GeoPandas or polars frame, or a dict of arrays, not a {type(data).__name__}."
        ) from None
    columns: dict[str, Any] = {}
    for name, kind in table.schema.items():  # column by column, since a whole frame would need pyarrow
        column = table[name]
        if isinstance(kind, narwhals.Enum):
            columns[name] = pd.Categorical(column.to_list(), categories=list(kind.categories))
        elif kind.is_numeric() or kind.is_temporal():
            columns[name] = column.to_numpy()
        else:
            columns[name] = pd.Series(column.to_list(), dtype="category" if kind == narwhals.Categorical else None)
    return pd.DataFrame(columns)


def _from_arrays(data: Mapping[str, Any]) -> pd.DataFrame:
    shapes = {name: np.shape(values) for name, values in data.items()}
    if len(set(shapes.values()) - {()}) != 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise InputError(f"The arrays in `data` must be one-dimensional and equally long. Their shapes are {shapes}.")
    # Without their own indexes, series line up by position as arrays do.
    return pd.DataFrame({k: v.reset_index(drop=True) if isinstance(v, pd.Series) else v for k, v in data.items()})


def as_frame(data: Any) -> pd.DataFrame:
    """The caller must not modify the result: it may be the user's own frame."""
    if isinstance(data, pd.DataFrame):
        frame = data
    else:
        frame = _from_arrays(data) if isinstance(data, Mapping) else _from_other_library(data)
    if not len(frame):
        raise InputError("`data` has no rows. Check the filter that made it.")
    return frame


def select(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A copy of these columns, with numbers as NumPy's int64 or float64."""
    repeated = [name for name in names if (frame.columns == name).sum() > 1]
    if repeated:
        raise InputError(f"`data` has more than one column called {listing(repeated)}. Rename or drop the others.")
    columns = {}
    for name in names:
        column = frame[name]
        if column.dtype.kind in "biuf":
            whole = column.dtype.kind != "f" and not column.hasnans
            kind = (bool if column.dtype.kind == "b" else np.int64) if whole else float
            columns[name] = column.to_numpy(kind, copy=True) if whole else column.to_numpy(kind, na_value=np.nan)
        else:
            columns[name] = column.array
    return pd.DataFrame(columns, index=frame.index, copy=True)
