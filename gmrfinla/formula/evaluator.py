"""Evaluating an expression on a frame by walking its tree. Nothing is handed to `eval`."""

import ast
import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gmrfinla.errors import InputError
from gmrfinla.formula.expression import Expression
from gmrfinla.formula.scope import Scope, prefixes


def _power(base: Any, exponent: Any) -> Any:
    small = isinstance(base, int) and isinstance(exponent, int) and abs(base) < 2**20 and 0 <= exponent < 20
    return base**exponent if small else np.float_power(base, exponent)


_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda item, collection: np.isin(item, list(collection)),
    ast.NotIn: lambda item, collection: ~np.isin(item, list(collection)),
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
}


def _number(value: Any) -> Any:
    """Arithmetic on a column is in float64: integers would overflow, and True + True would be True."""
    if isinstance(value, str | list | tuple):
        raise TypeError("arithmetic needs numbers")
    is_column = isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "biu"
    return value.astype(float) if is_column else value


class Evaluator:
    """`learned` keeps what the training rows decided, so that new rows are transformed as those were.

    That is the state of `scale()`, `poly()` and the splines, and any one number made of a column, such as its mean.
    With `columns_last`, for the options of f(), a column does not hide a variable of the same name.
    """

    def __init__(self, frame: pd.DataFrame, scope: Scope, learned: dict[str, Any], columns_last: bool = False) -> None:
        self.frame, self.scope, self.learned, self.columns_last = frame, scope, learned, columns_last

    def __call__(self, expression: Expression) -> Any:
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported by row afterwards
                return self._visit(expression.tree)
        except InputError:
            raise
        except Exception as error:
            texts = [name for name in expression.names() if name in self.frame and self.frame[name].dtype.kind == "O"]
            hint = f" Column {texts[0]!r} is not numeric; pd.to_numeric will show why." if texts else ""
            raise InputError(f"Cannot work out {expression.text}: {error}.{hint}") from error

    def _name(self, name: str) -> Any:
        for head in prefixes(name):
            in_frame, in_scope = head in self.frame.columns, head in self.scope
            if in_frame or in_scope:
                from_frame = in_frame and not (in_scope and self.columns_last)
                value = self.frame[head] if from_frame else self.scope.variable(head)
                try:
                    return reduce(self.scope.member, name[len(head) :].split(".")[1:], value)
                except AttributeError:
                    break
        raise self.scope.not_found(name, self.frame.columns)

    def _call(self, node: ast.Call) -> Any:
        key = ast.unparse(node)
        if np.isscalar(self.learned.get(key)):
            return self.learned[key]
        function = self.scope.function(node.func.id) if isinstance(node.func, ast.Name) else None
        function = function or self._visit(node.func)
        self.scope.require_callable(function, ast.unparse(node.func))
        arguments = [self._visit(argument) for argument in node.args]
        named = {str(keyword.arg): self._visit(keyword.value) for keyword in node.keywords}
        if getattr(function, "__is_stateful_transform__", False):
            named["_state"] = self.learned.setdefault(key, {})
        result = function(*arguments, **named)
        if np.isscalar(result) and any(name in self.frame.columns for name in Expression(key, node).names()):
            self.learned[key] = result
        return result

    def _visit(self, node: ast.expr) -> Any:
        visit = self._visit
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._name(name)
            case ast.Call():
                return self._call(node)
            case ast.Attribute(owner, name):
                return self.scope.member(visit(owner), name)
            case ast.Subscript(owner, key):
                return visit(owner)[visit(key)]
            case ast.Slice(lower, upper, step):
                return slice(*(None if end is None else visit(end) for end in (lower, upper, step)))
            case ast.List(items):
                return [visit(item) for item in items]
            case ast.Tuple(items):
                return tuple(visit(item) for item in items)
            case ast.Dict(keys, values) if all(keys):
                return {visit(key): visit(value) for key, value in zip(keys, values, strict=True) if key}
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](_number(visit(left)), _number(visit(right)))
            case ast.UnaryOp(op, operand):
                value = visit(operand)
                return _LOGIC[type(op)](value) if type(op) in _LOGIC else _ARITHMETIC[type(op)](_number(value))
            case ast.BoolOp(op, values):
                return reduce(_LOGIC[type(op)], map(visit, values))
            case ast.Compare(left, ops, others) if all(type(op) in _LOGIC for op in ops):
                sides = [visit(side) for side in (left, *others)]
                return reduce(np.logical_and, (_LOGIC[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)))
        raise InputError(f"A formula cannot hold {ast.unparse(node)!r}. Work it out first, as a column or a variable.")
