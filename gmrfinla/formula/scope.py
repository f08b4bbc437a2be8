"""Where a formula's names are looked up: the data's columns, then `env`, then the caller's variables."""

import sys
from collections.abc import Mapping
from typing import Any

from gmrfinla.errors import InputError, listing, suggestion
from gmrfinla.formula.functions import CONSTANTS, FUNCTIONS


def caller_variables() -> dict[str, Any]:
    """The variables of whoever called the function that calls this."""
    frame = sys._getframe(2)
    variables = dict(frame.f_locals)
    while frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<genexpr>") and frame.f_back:
        frame = frame.f_back
        variables = dict(frame.f_locals) | variables
    return frame.f_globals | variables


def prefixes(name: str) -> list[str]:
    """'a.b.c', 'a.b', 'a': the names that a dotted name may start from, longest first."""
    parts = name.split(".")
    return [".".join(parts[:length]) for length in range(len(parts), 0, -1)]


class Scope:
    """The user's objects by name. `used` records those that were asked for, which is all that a fit keeps."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.variables = variables
        self.used: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.variables or name in CONSTANTS

    def variable(self, name: str) -> Any:
        if name in self.variables:
            return self.used.setdefault(name, self.variables[name])
        return CONSTANTS[name]

    def function(self, name: str) -> Any | None:
        """The user's function of this name or else ours. `from math import log` does not displace R's `log`."""
        own = self.variables.get(name)
        imported = str(getattr(own, "__module__", "numpy")).split(".")[0] in ("math", "numpy")
        if callable(own) and not (imported and name in FUNCTIONS):
            return self.variable(name)
        return FUNCTIONS.get(name)

    def member(self, owner: Any, name: str) -> Any:
        """`owner.name`, or R's `owner$name` of a dict."""
        if name.startswith("_"):
            raise InputError(f"A formula cannot reach the private attribute {name!r}.")
        return owner[name] if isinstance(owner, Mapping) and name in owner else getattr(owner, name)

    def forget_unused(self) -> None:
        self.variables = dict(self.used)

    def not_found(self, name: str, columns: Any) -> InputError:
        near = suggestion(name, [*columns, *FUNCTIONS]) or suggestion(name, self.variables)
        return InputError(
            f"The formula names {name!r}, which is not a column, an entry of `env` or a variable.{near} "
            f"The columns are {listing(columns, most=20)}."
        )
