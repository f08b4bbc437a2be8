"""The model matrix of a formula's fixed effects. formulaic chooses the contrasts and multiplies them out."""

import re
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from formulaic import FactorValues, ModelSpec

from gmrfinla.errors import InputError, listing, suggestion
from gmrfinla.formula.columns import as_column, as_numbers, is_text, refuse_numbers_as_text
from gmrfinla.formula.evaluator import Evaluator
from gmrfinla.formula.parser import Formula

INTERCEPT = "(Intercept)"


class FixedEffects:
    """The first rows that it is given decide the levels and contrasts, for all later ones."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._levels: dict[str, pd.Index] = {}
        self._spec: ModelSpec | None = None
        self.names: list[str] = []

    def _factor(self, stand_in: str, column: pd.Series) -> pd.Categorical:
        if self._spec is None:
            self._levels[stand_in] = column.astype("category").cat.remove_unused_categories().cat.categories
        levels, labels = self._levels[stand_in], column.astype(object)
        codes = levels.astype(object).get_indexer(labels)
        if (codes < 0).any():
            unseen = labels[codes < 0]
            raise InputError(
                f"{column.name!r} has levels that the fit has no coefficient for: {listing(unseen.unique())} in rows "
                f"{listing(unseen.index)}.{suggestion(unseen.iloc[0], levels)} Its levels are {listing(levels)}. "
                "To predict new levels, make it a random effect."
            )
        return pd.Categorical.from_codes(codes, levels)

    def _variable(self, stand_in: str, value: Any, rows: pd.Index) -> Any:
        text, inner = self._formula.variables[stand_in].text, getattr(value, "__wrapped__", value)
        if isinstance(inner, dict) or (np.ndim(inner) == 2 and np.shape(inner)[1] > 1):
            names = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
            table = pd.DataFrame(inner) if isinstance(inner, dict) else pd.DataFrame(np.asarray(inner), columns=names)
            return {name: as_numbers(as_column(table[name], text, rows)).to_numpy() for name in table}
        column = as_column(inner, text, rows).infer_objects()
        coded = isinstance(value, FactorValues) and value.__formulaic_metadata__.encoder is not None
        if self._spec is not None:
            is_factor = stand_in in self._levels
        else:
            if is_text(column) and not coded:
                refuse_numbers_as_text(column)
            is_factor = coded or is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)
        if not is_factor:
            return pd.Series(as_numbers(column).to_numpy())
        factor = pd.Series(self._factor(stand_in, column))
        return FactorValues(factor, metadata=value.__formulaic_metadata__) if coded else factor

    def matrix(self, evaluate: Evaluator) -> sp.csr_array:
        rows, variables = evaluate.frame.index, self._formula.variables
        if not variables:
            self.names = [INTERCEPT] * len(self._formula.fixed)
            return sp.csr_array(np.ones((len(rows), len(self.names))))
        values = {name: self._variable(name, evaluate(expression), rows) for name, expression in variables.items()}
        spec = self._spec or ModelSpec(formula=self._formula.fixed, output="sparse", na_action="ignore")
        matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(len(rows))), context=values)
        self._spec = matrix.model_spec
        self.names = [
            re.sub(r"(?:^|(?<=:))v\d+v", lambda match: variables[match[0]].text, name)
            if name != "Intercept"
            else INTERCEPT
            for name in matrix.model_spec.column_names
        ]
        return sp.csr_array(matrix.__wrapped__, dtype=float)
