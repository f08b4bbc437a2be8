"""Errors and warnings, and the wording that they share."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The data, the formula or an option cannot be used as given. The message says what to change."""


class FitError(RuntimeError):
    """The input was accepted, but no posterior could be found."""


class FitWarning(UserWarning):
    """The fit finished, but there is a reason to doubt it. It is also kept in `Fit.warnings`."""


def listing(items: Iterable[Any], most: int = 6) -> str:
    """The first few items, and a count of the rest."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(name: Any, choices: Iterable[Any]) -> str:
    """' Did you mean ...?' if one of the choices is close to the name, and nothing otherwise."""
    by_text = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).strip().casefold(), by_text, n=1)
    return f" Did you mean {listing([by_text[close[0]]])}?" if close else ""


def unknown(what: str, name: Any, choices: Iterable[Any]) -> InputError:
    """The error for a name that is not among the choices."""
    choices = list(choices)
    valid = f" The choices are {listing(choices, most=30)}." if choices else " There are none to choose from."
    return InputError(f"Unknown {what}: {name!r}.{suggestion(name, choices)}{valid}")


def require_known(what: str, names: Iterable[Any], choices: Iterable[Any]) -> None:
    """Raise for the first name that is not among the choices."""
    choices = list(choices)
    for name in names:
        if name not in choices:
            raise unknown(what, name, choices)


def optional(module: str, extra: str) -> Any:
    """Import what one of our extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}. Install gmrfinla's extra '{extra}', or: pip install {module}"
        ) from error
