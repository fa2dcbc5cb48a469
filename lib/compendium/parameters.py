"""Reading a notebook's parameters as they were meant.

papermill passes `false` as text, `1e3` as a float and `a,b` as one string, and only warns of a
name that the notebook does not have. The annotations in the parameters cell say what was wanted.
"""

import ast
import math
from collections.abc import Callable
from typing import Any

from lib.errors import InputError, unknown

TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError
    return float(value)


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError
    return value if isinstance(value, int) else int(float(value))


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        raise ValueError
    return "" if value is None else str(value)


READERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "bool": (lambda value: TRUTH[str(value).strip().lower()], "true or false"),
    "int": (_whole, "a whole number"),
    "float": (_number, "a number"),
    "str": (_text, "text"),
}


def convert(name: str, value: Any, annotation: str) -> Any:
    """`annotation` is one of READERS, or a list of one, optionally followed by "| None"."""
    kind = annotation.removesuffix(" | None")
    if kind != annotation and str(value).strip().lower() in ("none", "null", ""):
        return None
    if kind.startswith("list["):
        if not isinstance(value, list | tuple):
            value = [item.strip(" '\"") for item in _text(value).strip(" []").split(",")]
        return [convert(name, item, kind[5:-1]) for item in value if item != ""]
    read, wanted = READERS[kind]
    try:
        return read(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The parameter {name!r} must be {wanted}; got {value!r}.") from None


def settle(namespace: dict[str, Any]) -> None:
    """Check and convert, in place, the parameters that papermill injected into this kernel."""
    history = namespace.get("In", [])
    if len(history) < 3 or not history[-2].startswith("# Parameters\n"):
        return
    declared = {
        ast.unparse(node.target): ast.unparse(node.annotation)
        for node in ast.parse(history[-3]).body
        if isinstance(node, ast.AnnAssign)
    }
    for node in ast.parse(history[-2]).body:
        if isinstance(node, ast.Assign):
            if (name := ast.unparse(node.targets[0])) not in declared:
                raise unknown("parameter", name, declared)
            namespace[name] = convert(name, namespace[name], declared[name])
