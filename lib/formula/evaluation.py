"""From a bound expression to its value on some rows."""

import inspect
from functools import reduce
from itertools import pairwise
from operator import and_
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_scalar

from lib.errors import InputError
from lib.formula.categories import Coded
from lib.formula.functions import ELEMENTWISE, FUNCTIONS, PYTHON
from lib.formula.syntax import Node
from lib.formula.values import (
    ARITHMETIC,
    Scope,
    arithmetic,
    compare,
    is_date,
    logical,
    member,
    number,
)

# Python functions that are about missing values. Any other is missing where its input is.
SEES_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "nan_to_num"}
SEES_MISSING |= {"combine_first", "where", "mask", "fmin", "fmax", "shift", "lag", "ffill", "bfill"}
NEEDS_OTHER_ROWS = {"rank", "shift", "lag", "diff", "groupby", "rolling", "transform", "cumsum"}
NEEDS_OTHER_ROWS |= {"ffill", "bfill", "argsort", "duplicated", "interpolate", "cummax", "cummin"}


def value_of(node: Node, scope: Scope) -> pd.Series | pd.DataFrame | Coded:
    """A value for each row, or an error that quotes the expression."""
    try:
        with np.errstate(all="ignore"):  # reported later, with the rows
            found = _evaluate(node, scope)
        if isinstance(found, Coded):
            return found
        if np.ndim(found) == 2 and len(found) == scope.rows:
            return found if isinstance(found, pd.DataFrame) else pd.DataFrame(found, dtype=float)
        return scope.spread(found)
    except InputError:
        raise
    except Exception as error:  # the expression is the user's code
        raise InputError(f"Cannot evaluate {node.text!r}: {error}") from None


def _operand(node: Node, scope: Scope) -> Any:
    found = _evaluate(node, scope)
    return found.values if isinstance(found, Coded) else found


def _evaluate(node: Node, scope: Scope) -> Any:
    match node.op:
        case "column":
            return scope.columns[node.value]
        case "constant":
            return node.value
        case "global":
            return PYTHON[node.value]
        case "python":
            found = eval(node.value, {**PYTHON, **ELEMENTWISE, **scope.columns})
            missing = np.any([scope.columns[read.value].isna() for read in node.args], axis=0)
            is_variable = isinstance(found, list) and node.args
            return _from_python(pd.Series(found), node, scope, missing) if is_variable else found
        case "call":
            return _call(node, scope)
        case "apply":
            return _apply(node, scope)
    args = [_operand(arg, scope) for arg in node.args]
    match node.op:
        case "braces" | "continuous":
            return args[0]
        case "list" | "pair":
            return args
        case "dict":
            return dict(args)
        case "slice":
            return slice(*args)
        case "attribute":
            owner = args[0].astype("category") if node.value == "cat" else args[0]
            if node.value == "str" and is_date(owner):
                owner = FUNCTIONS["as.character"](scope, owner)
            return _from_python(getattr(owner, node.value), node, scope, _missing(node, scope))
        case "index":
            return _index(node, scope, *args)
        case "compare":
            pairs = zip(node.value, pairwise(args), strict=True)
            return reduce(and_, (compare(op, a, b, scope) for op, (a, b) in pairs))
        case "%in%":
            found = member(args[0], args[1], scope)
            if count := int((args[0].isna() & ~found).sum()):
                scope.notes.append(f"As in R, {node.text} is false for {count:,} missing values.")
            return found
        case "&":
            return logical(args[0]) & logical(args[1])
        case "|":
            return logical(args[0]) | logical(args[1])
        case "unary ~" if not is_bool_dtype(args[0]) and not _is_binary(args[0]):
            raise ValueError("~ needs brackets around what it negates, as in ~(race == 1).")
        case "!" | "unary ~":
            return logical(args[0]) ^ True
        case "unary -" | "unary +":
            return arithmetic(node.op[-1], 0, args[0])
        case ":" if all(map(is_scalar, args)):
            return FUNCTIONS["seq"](scope, *args)
        case "sum":
            total = args[0]
            for op, term in zip(node.value, args[1:], strict=True):
                total = arithmetic(op, total, term)
            return _watched(total, args, scope)
        case op if op in ARITHMETIC:
            return _watched(arithmetic(op, *args), args, scope)
        case "dot":
            raise ValueError("a dot is no value. Ask for missing values with is.na(x).")
    raise ValueError(f"{node.op} joins terms. Inside a function use * or interaction(a, b).")


def _is_binary(values: pd.Series) -> bool:
    return set(map(str, values.dropna().unique())) <= {"0", "1", "0.0", "1.0", "True", "False"}


def _watched(result: Any, inputs: list[Any], scope: Scope) -> Any:
    """Tell a value that does not exist, such as log(-1), from one that was missing."""
    if isinstance(result, pd.Series) and len(result) == scope.rows and result.hasnans:
        missing = [value.isna().to_numpy() for value in inputs if isinstance(value, pd.Series)]
        scope.undefined = scope.undefined | (result.isna().to_numpy() & ~np.any(missing, axis=0))
    return result


def _arguments(nodes: tuple[Node, ...], scope: Scope) -> tuple[list[Any], dict[str, Any]]:
    named = {n.value: _operand(n.args[0], scope) for n in nodes if n.op == "keyword"}
    return [_operand(n, scope) for n in nodes if n.op != "keyword"], named


def _call(node: Node, scope: Scope) -> Any:
    function, (args, named) = FUNCTIONS[node.value], _arguments(node.args, scope)
    parameters = inspect.signature(function).parameters
    known = list(parameters)[1:]
    options = {}
    for name, value in named.items():  # R completes a name: length= is length.out=
        name = name.replace(".", "_").lower()
        longer = [full for full in known if full.startswith(name)]
        options[longer[0] if len(longer) == 1 else name] = value
    for name in known:  # and deals the unnamed arguments to the places left
        has_place = parameters[name].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
        if has_place and name in options and known.index(name) < len(args):
            args.insert(known.index(name), options.pop(name))
    try:
        inspect.signature(function).bind(scope, *args, **options)
    except TypeError as error:
        takes = ", ".join(name.strip("_").replace("_", ".") for name in known)
        raise ValueError(f"{error}. Here {node.value}() takes {takes}.") from None
    scope.at = node
    found = function(scope, *args, **options)
    if isinstance(found, pd.Series) and found.dtype == bool:
        found = found.astype("boolean")
    return _watched(found, args, scope) if node.value in (*ELEMENTWISE, "log") else found


def _missing(node: Node, scope: Scope) -> Any:
    """The rows that lack the variable whose attribute, element or method this is."""
    while node.op in ("attribute", "index"):
        node = node.args[0]
        if isinstance(owner := _operand(node, scope), pd.Series):
            return owner.isna().to_numpy()
    return False


def _from_python(found: Any, node: Node, scope: Scope, missing: Any) -> Any:
    """A Python result: a variable if it has a value for each row, or else a summary to keep."""
    if node in scope.state:
        return scope.state[node]
    if not any(part.op == "column" for part in node.walk()):
        return found
    if isinstance(found, pd.Series | np.ndarray | pd.Categorical) and len(np.shape(found)) == 1:
        is_aligned = not isinstance(found, pd.Series) or found.index.equals(
            pd.RangeIndex(scope.rows)
        )
        if len(found) == scope.rows and is_aligned:
            return scope.blank(scope.spread(found), missing)
    if isinstance(found, pd.DataFrame):
        return found.astype(float).mask(pd.Series(missing, found.index), axis=0)
    if is_scalar(found) or isinstance(found, np.ndarray | list | pd.Series):
        if np.ndim(found) == 2:
            return np.where(np.reshape(missing, (-1, 1)), np.nan, found)
        scope.state[node], scope.follows_python = found, True
    return found


def _index(node: Node, scope: Scope, owner: Any, key: Any) -> Any:
    if isinstance(owner, pd.Series):
        if not is_bool_dtype(key):
            raise ValueError("R and Python count positions differently. Write the value itself.")
        return owner[key]
    return _from_python(owner[key], node, scope, _missing(node, scope))


def _for_numpy(value: Any, missing: list[Any]) -> Any:
    if isinstance(value, list):
        return [_for_numpy(item, missing) for item in value]
    if not isinstance(value, pd.Series):
        return value
    if len(value) == len(missing[0]):
        missing.append(value.isna().to_numpy())
    return value.fillna(False).astype(bool) if value.dtype == "boolean" else value


def _apply(node: Node, scope: Scope) -> Any:
    """A Python function or method."""
    callee, name = node.args[0], node.args[0].value
    if node in scope.state:
        return scope.state[node]
    if name in NEEDS_OTHER_ROWS and scope.file is None:
        raise ValueError("it depends on the other rows. Make it a column, and fit again.")
    args, named = _arguments(node.args[1:], scope)
    owner = _operand(callee.args[0], scope) if callee.op == "attribute" else None
    if isinstance(owner, pd.Series) and name == "isin":
        return compare("in", owner, args[0] if args else named["values"], scope)
    if isinstance(owner, pd.Series) and name in ("eq", "ne"):
        return compare("==" if name == "eq" else "!=", owner, args[0], scope)
    missing = [np.zeros(scope.rows, dtype=bool)]
    if name not in SEES_MISSING:
        if isinstance(owner, pd.Series) and name == "astype" and owner.dtype.kind in "fb":
            missing.append(owner.isna().to_numpy())
            owner = owner.fillna(False if is_bool_dtype(owner) else 0)
        elif not isinstance(owner, pd.Series):
            missing[0] |= _missing(callee, scope)
        if name.startswith(("log", "sqrt", "exp")) and "logical" not in name:
            args = [number(arg) for arg in args]
        if name in ("mean", "median", "std", "quantile", "percentile") and owner is np:
            args[0] = pd.Series(args[0]).dropna()
        owner, args = _for_numpy(owner, missing), _for_numpy(args, missing)
        named = {key: _for_numpy(value, missing) for key, value in named.items()}
    function = _evaluate(callee, scope) if owner is None else getattr(owner, name)
    scope.follows_python |= name in NEEDS_OTHER_ROWS
    found = _from_python(function(*args, **named), node, scope, np.any(missing, axis=0))
    return _watched(found, args, scope) if isinstance(getattr(np, name, 0), np.ufunc) else found
