"""One formula's right side, evaluated on rows: the same way for fitting and for prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrfinla.arrays import Floats, Mask
from gmrfinla.errors import InputError, listing
from gmrfinla.formula.columns import as_column, as_numbers
from gmrfinla.formula.evaluator import Evaluator
from gmrfinla.formula.expression import Expression
from gmrfinla.formula.fixed import FixedEffects
from gmrfinla.formula.parser import EffectCall, Formula
from gmrfinla.formula.scope import Scope, prefixes


@dataclass(frozen=True)
class Use:
    """One f() in one formula: which term, and where each row reads it."""

    name: str
    options: dict[str, Any]
    index: Any  # labels, points, or a frame of coordinates
    weights: Floats
    group: pd.Series | None
    replicate: pd.Series | None


@dataclass(frozen=True)
class Evaluated:
    """A predictor on the `complete` rows of a frame: those that have all its covariates."""

    complete: Mask
    fixed: sp.csr_array
    offset: Floats
    uses: tuple[Use, ...]


def columns_in(expressions: list[Expression], frame: pd.DataFrame) -> list[str]:
    """The frame's columns that the expressions read."""
    heads = (next((p for p in prefixes(n) if p in frame.columns), None) for e in expressions for n in e.names())
    return list(dict.fromkeys(head for head in heads if head is not None))


class Predictor:
    """`prefix` goes before the names of its coefficients."""

    def __init__(self, formula: Formula, scope: Scope, prefix: str, frame: pd.DataFrame) -> None:
        self.formula, self.scope, self.prefix = formula, scope, prefix
        self.columns = columns_in(formula.covariates(), frame)
        self.fixed = FixedEffects(formula)
        self._learned: dict[str, Any] = {}
        read = Evaluator(frame, scope, {}, columns_last=True)
        self._terms = [self._named(call, {k: read(e) for k, e in call.options.items()}) for call in formula.effects]
        names = [name for name, _ in self._terms]
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two terms of {formula.text!r} are called {name!r}. Give one of them name='...'.")

    @staticmethod
    def _named(call: EffectCall, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        options = {key: value for key, value in options.items() if value is not None}
        default = call.columns["index"].text
        name = options.pop("name", f"{default}_copy" if options.get("copy") == default else default)
        if not isinstance(name, str):
            raise InputError(f"In {call.text}, `name` must be text in quotes.")
        return name, options

    def incomplete(self, frame: pd.DataFrame) -> dict[str, Mask]:
        """For each covariate that has missing values, where they are."""
        masks = {name: frame[name].isna().to_numpy() for name in self.columns}
        return {name: mask for name, mask in masks.items() if mask.any()}

    def _use(self, call: EffectCall, name: str, options: dict[str, Any], evaluate: Evaluator) -> Use:
        rows, columns = evaluate.frame.index, {}
        for role, expression in call.columns.items():
            value = evaluate(expression)
            if role == "index" and isinstance(value, pd.DataFrame):
                column = value
                for position in range(value.shape[1]):
                    as_numbers(value.iloc[:, position].infer_objects())
            else:
                column = as_column(value, expression.text, rows)
                if column.hasnans:
                    raise InputError(f"{expression.text!r} is missing in rows {listing(rows[column.isna()])}.")
            columns[role] = column
        weights = as_numbers(columns["weights"]).to_numpy() if "weights" in columns else np.ones(len(rows))
        return Use(name, options, columns["index"], weights, columns.get("group"), columns.get("replicate"))

    def evaluate(self, frame: pd.DataFrame) -> Evaluated:
        complete = ~np.any([np.zeros(len(frame), bool), *self.incomplete(frame).values()], axis=0)
        evaluate = Evaluator(frame if complete.all() else frame[complete], self.scope, self._learned)
        rows = evaluate.frame.index
        offset = np.zeros(len(rows))
        for expression in self.formula.offsets:
            offset += as_numbers(as_column(evaluate(expression), expression.text, rows)).to_numpy()
        calls = zip(self.formula.effects, self._terms, strict=True)
        uses = tuple(self._use(call, name, options, evaluate) for call, (name, options) in calls)
        return Evaluated(complete, self.fixed.matrix(evaluate), offset, uses)
