"""Which rows a fit uses, and the values of the formula's factors in them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lib.core.linear import Array
from lib.errors import InputError, listing
from lib.formula.binding import read_expression, variables
from lib.formula.categories import Coded
from lib.formula.columns import column, numbers, refuse_rows
from lib.formula.evaluation import value_of
from lib.formula.syntax import Node
from lib.formula.terms import label
from lib.formula.values import TRUTH, Scope, is_labels, levels_of, logical, standard, tidy
from lib.prepare.model import is_missing

Mask = NDArray[np.bool_]

UNDEFINED = (
    "The usual cause is the log of zero or of a negative number: shift the variable, or leave "
    "those rows out with domain=..."
)


def in_domain(data: pd.DataFrame, domain: str | None) -> tuple[Mask, list[str]]:
    """The rows for which the domain is true, not false or missing; and notes on it."""
    if domain is None:
        return np.ones(len(data), dtype=bool), []
    tree = read_expression(domain, list(data.columns))
    columns = {
        n: standard(column(data, n, "domain").reset_index(drop=True)) for n in variables(tree)
    }
    inside = value_of(tree, scope := Scope(columns, len(data), data))
    if not isinstance(inside, pd.Series) or not (
        inside.dtype == "boolean"
        or (is_labels(inside) and {*map(str, levels_of(inside))} <= {*TRUTH})
    ):
        raise InputError(
            f'The domain {domain!r} must be true or false for each row, like "race == 3".'
        )
    inside = logical(inside)
    if not inside.any():
        raise InputError(f"No row is in the domain {domain!r}. Check its values and their type.")
    if unsure := int(inside.isna().sum()):
        scope.notes.append(
            f"{unsure:,} rows lack a value that the domain needs, so lie outside it."
        )
    return inside.to_numpy(dtype=bool, na_value=False), scope.notes


def design_weights(values: pd.Series, inside: Mask) -> Array:
    """Outside the domain, a weight that is blank or no valid number counts as 0."""
    if values.dtype.kind == "O":
        numbers(values[inside])  # refuses text
        values = pd.to_numeric(values.astype(object), "coerce")
    w = numbers(values)
    cure = "Correct them, set them to 0, or leave those rows out with domain=..."
    problems = {"missing": np.isnan(w), "infinite": np.isinf(w), "negative": w < 0}
    for problem, bad in problems.items():
        refuse_rows(bad & inside, values, problem, f"A weight cannot be. {cure}")
    return np.where(np.isfinite(w) & (w > 0), w, 0.0)


def _rows_of(value: Any, keep: Mask) -> Any:
    if isinstance(value, Coded):
        return replace(value, values=_rows_of(value.values, keep))
    return value if keep.all() else value[keep].reset_index(drop=True)


@dataclass
class Evaluated:
    """A formula's factors in the rows used."""

    used: Mask
    frame: pd.DataFrame  # their variables, as given
    values: dict[Node, Any]
    states: dict[Node, dict[Any, Any]]
    types: dict[Any, Any]
    notes: list[str]


def evaluate(factors: list[Node], data: pd.DataFrame, inside: Mask, w: Array) -> Evaluated:
    """As in R, factors are computed on the whole domain, and incomplete rows dropped afterwards."""
    given = {name: column(data, name, "term").array[inside] for name in variables(*factors)}
    frame = pd.DataFrame(given, data.index[inside], copy=False)
    columns = {n: tidy(pd.Series(v, frame.index, name=n, copy=False)) for n, v in given.items()}
    for variable in columns.values():  # the index served to name rows in errors
        variable.index = pd.RangeIndex(len(frame))
    scopes = {factor: Scope(columns, len(frame), data) for factor in factors}
    values, lacking = {}, {}
    for factor, scope in scopes.items():
        scope.is_whole = any(
            given[name].dtype.kind in "iu" and columns[name].dtype.kind == "f"
            for name in variables(factor)
        )
        values[factor] = columns[factor.value] if factor.op == "column" else value_of(factor, scope)
        lacking[factor] = is_missing(values[factor])

    keep = w[inside] > 0
    notes = [note for scope in scopes.values() for note in scope.notes]
    for factor, scope in scopes.items():
        if (lost := lacking[factor] & ~np.asarray(scope.undefined) & keep).any():
            keep &= ~lost
            read = variables(factor)
            if count := int(np.sum(lost & frame[read].notna().all(axis=1).to_numpy())):
                notes.append(
                    f"{label(factor)} gives {count:,} rows no value or category. They are left "
                    "out, and counted as missing."
                )
    if not keep.any():
        raise InputError(
            f"None of the {len(w):,} rows has a positive weight and values for all of "
            f"{listing(map(label, factors))}. Check those columns and the weights."
        )
    frame = frame if keep.all() else frame[keep]
    for factor, scope in scopes.items():
        if scope.follows_python and not keep.all():  # center(x) is centred in the rows used
            kept = {name: _rows_of(columns[name], keep) for name in variables(factor)}
            scopes[factor] = Scope(kept, len(frame), data, is_whole=scope.is_whole)
            again = value_of(factor, scopes[factor])
            if not is_missing(again).any():
                values[factor] = again
                continue
            scopes[factor] = scope
        values[factor] = _rows_of(values[factor], keep)
        if (bad := lacking[factor][keep]).any():
            refuse_undefined(bad, label(factor), frame.index)
    used = inside.copy()
    used[inside] = keep
    states = {factor: scope.state for factor, scope in scopes.items()}
    return Evaluated(used, frame, values, states, {n: c.dtype for n, c in columns.items()}, notes)


def refuse_undefined(bad: Mask, name: str, index: pd.Index) -> None:
    refuse_rows(bad, pd.Series(bad, index, name=name), "infinite or undefined", UNDEFINED)
