"""The functions and constants that every formula knows, with R's meaning."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.special
from formulaic import transforms

from gmrfinla.errors import InputError, listing

_LONGEST_SEQUENCE = 10_000_000


def _list(*items: Any, **named: Any) -> Any:
    if items and named:
        raise InputError("list() takes names for all of its items or for none.")
    return list(items) if items else named


def _c(*items: Any) -> tuple[Any, ...]:
    return tuple(one for item in items for one in (item if np.ndim(item) else [item]))


def _cbind(*columns: Any) -> pd.DataFrame:
    if not all(isinstance(column, pd.Series) for column in columns):
        raise InputError("cbind() takes columns of the data, as in cbind(x, y).")
    names = [column.name for column in columns]
    return pd.DataFrame(np.column_stack(columns), index=columns[0].index, columns=names)


def _factor(column: pd.Series, levels: Any = None) -> pd.Series:
    if levels is None:
        return column.astype("category")
    outside = ~column.isin(levels)
    if outside.any():
        raise InputError(f"Column {column.name!r} has {listing(column[outside].unique())}, which `levels` leaves out.")
    return column.astype(object).astype(pd.CategoricalDtype(list(levels)))


def _relevel(column: pd.Series, ref: Any) -> pd.Series:
    others = [level for level in _factor(column).cat.categories if level != ref]
    return _factor(column, [ref, *others])


def _seq(start: float, to: float, by: float = 1) -> Any:
    count = int(np.floor((to - start) / by + 1e-10)) + 1
    if count > _LONGEST_SEQUENCE:
        raise InputError(f"seq({start}, {to}) would have {count} values, and the limit is {_LONGEST_SEQUENCE}.")
    return start + by * np.arange(count)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _as_numeric(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column.astype(object)).astype(float)


CONSTANTS: dict[str, Any] = {"TRUE": True, "FALSE": False, "T": True, "F": False, "NULL": None, "NA": np.nan}
CONSTANTS |= {"pi": np.pi, "Inf": np.inf, "np": np, "contr": transforms.TRANSFORMS["contr"]}

FUNCTIONS: dict[str, Any] = {
    **{
        name: getattr(np, name)
        for name in [
            "abs",
            "cos",
            "exp",
            "expm1",
            "floor",
            "log10",
            "log1p",
            "log2",
            "round",
            "sin",
            "sqrt",
            "tan",
            "tanh",
        ]
    },
    **{name: transforms.TRANSFORMS[name] for name in ("C", "bs", "cc", "center", "cr", "poly", "scale")},
    "I": lambda value: value,
    "as.factor": _factor,
    "as.numeric": _as_numeric,
    "c": _c,
    "cbind": _cbind,
    "ceiling": np.ceil,
    "dict": dict,
    "factor": _factor,
    "ifelse": np.where,
    "list": _list,
    "log": _log,
    "max": np.max,
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "plogis": scipy.special.expit,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "qlogis": scipy.special.logit,
    "relevel": _relevel,
    "sd": lambda values: np.std(values, ddof=1),
    "seq": _seq,
}
