"""A formula's text, split into its response, fixed effects, offsets and f() terms."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError

from gmrfinla.errors import InputError
from gmrfinla.formula.expression import MOST_NESTING, NAME, NUMBER, STRING, Expression, parse_expression

MOST_CHARACTERS = 100_000
MOST_TERMS = 5_000

_BRACKETS = re.compile(rf"{STRING}|`[^`]*`|[()\[\]{{}}~'\"`]")
_PIECE = re.compile(rf"\s*(?:(?P<variable>`[^`]+`|{NAME}|(?=\{{))|(?P<algebra>{NUMBER}|%in%|\*\*|[-+*/:^()]))")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_BY_ROW = ("weights", "group", "replicate")


@dataclass(frozen=True)
class EffectCall:
    """One f(...). `columns` holds its index, and those of weights, group and replicate that it has."""

    text: str
    columns: dict[str, Expression]
    options: dict[str, Expression]


@dataclass(frozen=True)
class Formula:
    """`fixed` is formulaic's, over stand-in names; `variables` has the expression behind each."""

    text: str
    response: Expression | None
    fixed: formulaic.SimpleFormula
    variables: dict[str, Expression]
    offsets: tuple[Expression, ...]
    effects: tuple[EffectCall, ...]

    def covariates(self) -> list[Expression]:
        """Everything on the right side that has a value in each row."""
        return [*self.variables.values(), *self.offsets, *(e for call in self.effects for e in call.columns.values())]


def _marks(text: str, start: int = 0) -> Iterator[tuple[int, str, int]]:
    """The position of each bracket and tilde outside quotes, and the depth of nesting after it."""
    expected: list[str] = []
    for match in _BRACKETS.finditer(text, start):
        mark = match[0]
        if mark in _CLOSERS:
            expected.append(_CLOSERS[mark])
        elif mark in "'\"`" or (mark in ")]}" and mark != (expected.pop() if expected else "")):
            raise InputError(f"The formula has an unmatched {mark} after {text[: match.start()][-40:]!r}.")
        if len(expected) > MOST_NESTING:
            raise InputError(f"The formula nests more than {MOST_NESTING} brackets. Work some of it out as a column.")
        if len(mark) == 1:
            yield match.start(), mark, len(expected)
    if expected:
        raise InputError(f"The formula lacks a closing {expected[-1]}: {text[-60:]!r}.")


def _lift_variables(text: str) -> tuple[str, dict[str, Expression]]:
    """Put a stand-in for each column or call, which leaves formulaic only the algebra of terms."""
    algebra, stand_ins, position = [], {}, 0
    while text[position:].strip():
        piece = _PIECE.match(text, position)
        if piece is None:
            rest = text[position:].strip()
            hint = " Write a random effect as f(group, model='iid')." if rest[0] == "|" else ""
            raise InputError(f"Cannot read the formula from {rest[:40]!r}. Arithmetic goes inside I().{hint}")
        position = piece.end()
        if piece["algebra"]:
            algebra.append(piece["algebra"])
            continue
        while opening := re.match(r"\s*[(\[]" if piece["variable"] else r"\{", text[position:]):
            position = next(at for at, _, depth in _marks(text, position + opening.end() - 1) if not depth) + 1
        source = text[piece.start("variable") : position]
        expression = parse_expression(source if piece["variable"] else f"I({source[1:-1]})")
        algebra.append(stand_ins.setdefault(ast.dump(expression.tree), (f"v{len(stand_ins)}v", expression))[0])
    return " ".join(algebra), dict(stand_ins.values())


def _most_terms(algebra: str) -> float:
    """An upper bound on the number of terms, so that a runaway expansion is refused before it is tried."""
    stack, previous = [[0.0, 1.0]], ""  # for each open bracket: its finished terms, and the current product
    for token in ("(", *algebra.split(), ")"):
        count = 1.0
        if token == "(":
            stack.append([0.0, 1.0])
            stack[-2].append(float(previous in ("*", "/", "%in%")))
        elif token in "+-":
            stack[-1] = [stack[-1][0] + stack[-1][1], 1.0]
        elif token == ")" or token[0] == "v":
            count = sum(stack.pop()[:2]) if token == ")" else 1.0
            crossed = stack[-1].pop() if token == ")" else previous in ("*", "/", "%in%")
            stack[-1][1] = stack[-1][1] * count + (stack[-1][1] + count if crossed else 0)
        elif previous in ("^", "**") and token[0].isdigit():
            stack[-1][1] = min(stack[-1][1], 1e9) ** min(float(token), 20.0) * min(float(token), 1e9)
        previous = token
    return stack[0][1]


def _expand_terms(algebra: str, text: str) -> list[formulaic.parser.types.Term]:
    if _most_terms(algebra) > 20 * MOST_TERMS:
        raise InputError(f"The formula expands to far more than {MOST_TERMS} terms. List the interactions you need.")
    try:
        terms = list(formulaic.Formula(algebra))
    except (FormulaicError, ValueError, TypeError, IndexError, StopIteration, RecursionError, SyntaxError):
        raise InputError(f"Cannot read the terms of {text!r}. Join them with +, and put arithmetic in I().") from None
    if len(terms) > MOST_TERMS:
        raise InputError(f"The formula expands to {len(terms)} terms, and the limit is {MOST_TERMS}.")
    if any(factor.expr[0] != "v" for term in terms for factor in term.factors if str(term) != "1"):
        raise InputError(f"The only numbers that can be terms of {text!r} are 0 and 1. Put arithmetic in I().")
    return terms


def _special(expression: Expression) -> str | None:
    call = expression.tree
    is_special = isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id in ("f", "offset")
    return call.func.id if is_special else None  # type: ignore[attr-defined]


def _effect_call(text: str, call: ast.Call) -> EffectCall:
    if not 1 <= len(call.args) <= 2:
        raise InputError(f"{text} must start with an index, then optionally weights. Name the rest: model='iid'.")
    given = dict(zip(("index", "weights"), call.args, strict=False))
    for keyword in call.keywords:
        name = str(keyword.arg).replace(".", "_")
        if name in given or keyword.arg is None:
            raise InputError(f"{text} must name each of its options once; check {name!r}.")
        given[name] = keyword.value
    columns = {name: Expression.of(given.pop(name)) for name in ("index", *_BY_ROW) if name in given}
    return EffectCall(text, columns, {name: Expression.of(tree) for name, tree in given.items()})


def parse_formula(text: str) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"A formula is text, such as 'y ~ x', not a {type(text).__name__}.")
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"The formula has {len(text)} characters, and the limit is {MOST_CHARACTERS}.")
    tildes = [position for position, mark, depth in list(_marks(text)) if mark == "~" and not depth]
    if len(tildes) != 1 or not text[tildes[0] + 1 :].strip():
        raise InputError(f"A formula has one ~ with terms after it, as in 'y ~ 1 + x'. This one is {text!r}.")
    left, right = text[: tildes[0]].strip(), text[tildes[0] + 1 :]
    algebra, variables = _lift_variables(right)
    fixed, offsets, effects = [], [], []
    for term in _expand_terms(algebra, right.strip()):
        factors = [variables[factor.expr] for factor in term.factors if factor.expr in variables]
        special = next(filter(_special, factors), None)
        if special is None:
            fixed.append(term)
            continue
        call = special.tree
        assert isinstance(call, ast.Call)
        if len(factors) > 1:
            raise InputError(f"{special.text} cannot be in an interaction. A random slope is f(index, covariate, ...).")
        if _special(special) == "f":
            effects.append(_effect_call(special.text, call))
        elif len(call.args) != 1 or call.keywords:
            raise InputError(f"{special.text} must hold one expression, as in offset(log(area)).")
        else:
            offsets.append(Expression.of(call.args[0]))
    used = {factor.expr for term in fixed for factor in term.factors}
    return Formula(
        text,
        parse_expression(left) if left else None,
        formulaic.SimpleFormula(fixed),
        {name: expression for name, expression in variables.items() if name in used},
        tuple(offsets),
        tuple(effects),
    )
