"""An expression inside a formula, in R's spelling or Python's, as a Python syntax tree."""

import ast
import re
import warnings
from dataclasses import dataclass, field

from gmrfinla.errors import InputError

NAME = r"(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*"
STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
MOST_NESTING = 40

_TOKEN = re.compile(
    rf"(?P<string>{STRING})|`(?P<quoted>[^`]+)`|(?<==)\s*(?P<range>\d+\s*:\s*\d+)(?![.\d])|(?P<number>{NUMBER})L?"
    rf"|(?P<member>(?<=[)\]])\.\w+)|(?P<name>{NAME})|(?P<operator>!=|&&?|\|\|?|%%|%/%|%in%|[\^!$])"
)
_OPERATORS = {"^": "**", "&": " and ", "|": " or ", "!": " not ", "%%": "%", "%/%": "//", "%in%": " in ", "$": "."}
_OPERATORS |= {"&&": " and ", "||": " or ", "!=": "!="}
_KEYWORDS = {"and", "or", "not", "in", "True", "False", "None"}


@dataclass(frozen=True)
class Expression:
    """Its names are whole: `Sepal.Length` and `np.log` are each one `ast.Name`, split only when looked up."""

    text: str
    tree: ast.expr = field(compare=False, repr=False)

    @staticmethod
    def of(tree: ast.expr) -> "Expression":
        return Expression(ast.unparse(tree), tree)

    @staticmethod
    def named(name: str) -> "Expression":
        return Expression(name, ast.Name(name))

    def names(self) -> list[str]:
        """Those that may be columns: every name but the functions', and the objects whose methods are called."""
        called = {id(node.func) for node in ast.walk(self.tree) if isinstance(node, ast.Call)}
        found = (node for node in ast.walk(self.tree) if isinstance(node, ast.Name))
        names = (node.id.rpartition(".")[0] if id(node) in called else node.id for node in found)
        return list(dict.fromkeys(filter(None, names)))


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in ast.iter_child_nodes(node)]
    return depth


def parse_expression(text: str) -> Expression:
    """`^`, `&`, `|` and `!` get R's meaning and precedence. Any column name works, `yield` and `a.b` too."""
    names: dict[str, str] = {}

    def translate(token: re.Match[str]) -> str:
        kind = str(token.lastgroup)
        word = token[kind]
        if kind == "operator":
            return _OPERATORS[word]
        if kind == "range":
            first, last = map(int, word.split(":"))
            return f"_seq({first}, {last})"
        if kind == "quoted" or (kind == "name" and word not in _KEYWORDS):
            return names.setdefault(word, f"_{len(names)}")
        return word

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"({_TOKEN.sub(translate, text)})", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"Cannot read {text!r} in the formula. Check its commas, quotes and brackets.") from None
    if _depth(tree) > 5 * MOST_NESTING:
        raise InputError(f"{text[:40]!r}... is nested too deeply. Work it out as a column first.")
    original = {stand_in: name for name, stand_in in names.items()} | {"_seq": "seq"}
    for node in ast.walk(tree):
        for attribute in ("id", "attr", "arg"):
            if getattr(node, attribute, None) in original:
                setattr(node, attribute, original[getattr(node, attribute)])
    return Expression(" ".join(text.split()).strip("`") if isinstance(tree, ast.Name) else " ".join(text.split()), tree)
