"""`Model`: a formula as it was fitted, with the levels, knots and centres that new rows need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype

from lib.core.linear import Array
from lib.errors import InputError, listing
from lib.formula.binding import variables
from lib.formula.categories import Coded, as_text
from lib.formula.columns import column, numbers, refuse_rows
from lib.formula.evaluation import value_of
from lib.formula.matrix import Layout
from lib.formula.syntax import Node
from lib.formula.values import TRUTH, Scope, is_date, is_labels, levels_of, number, tidy
from lib.prepare.estimable import Errorless

RECODERS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction")


@dataclass(frozen=True)
class Variable:
    kind: str  # "numeric", "categorical", "logical" or "date"
    levels: tuple[Any, ...] = ()  # as the data spell them, in the model's order


@dataclass(frozen=True)
class ModelTerm:
    columns: tuple[int, ...]  # of the model matrix
    factors: tuple[str, ...]  # such as "log(age)"
    variables: tuple[Any, ...]  # such as "age"


def is_missing(value: Any) -> Any:
    missing = pd.isna((value.values if isinstance(value, Coded) else value).values)
    return missing if missing.ndim == 1 else missing.any(axis=1)


def _is_recoded(node: Node, name: Any) -> bool:
    """Whether a factor only turns the values of a column into levels."""
    if node.op == "call" and node.value in RECODERS:
        return any(_is_recoded(arg, name) for arg in node.args)
    return (node.op, node.value) == ("column", name)


@dataclass
class Model:
    data: pd.DataFrame  # the formula's variables in the rows used, as they were given
    level: str | None  # of a binary outcome, the one whose probability is modelled
    mean: Layout
    offsets: list[Node]
    states: dict[Node, dict[Any, Any]]  # what each factor learned from the fit's rows
    types: dict[Any, Any]  # of the variables, as the formula read them
    errorless: list[Errorless | None]  # of the mean, and of the variance if it has a formula

    @cached_property
    def terms(self) -> dict[str, ModelTerm]:
        """The terms of the mean by name, such as "race" or "age:sex", without the intercept."""
        layout = self.mean
        return {
            layout.title(term): ModelTerm(
                tuple(j for j, owner in enumerate(layout.terms) if owner == term),
                tuple(layout.codings[factor].name for factor in term),
                tuple(variables(*term)),
            )
            for term in dict.fromkeys(layout.terms)
            if term
        }

    @cached_property
    def variables(self) -> dict[Any, Variable]:
        """The columns that the terms of the mean read. Codes under factor() are categorical."""
        factors = list(dict.fromkeys(factor for term in self.mean.terms for factor in term))
        return {name: self._variable(name, factors) for name in variables(*factors)}

    def _variable(self, name: Any, factors: list[Node]) -> Variable:
        values = self.as_fitted(self.data, name)
        coded = [f for f in factors if self.mean.codings[f].levels is not None]
        coded = [factor for factor in coded if _is_recoded(factor, name)]
        if not (coded or is_labels(values) or is_bool_dtype(values)):
            return Variable("date" if is_date(values) else "numeric")
        firsts = values.dropna().drop_duplicates().sort_values().index.to_numpy()
        if coded and len(variables(coded[0])) == 1:
            positions = self._read(self.data.iloc[firsts], coded[:1])[0][coded[0]]
            firsts = firsts[np.argsort(positions, kind="stable")]
        kind = "logical" if values.dtype == "boolean" else "categorical"
        return Variable(kind, tuple(self.data[name].iloc[firsts].tolist()))

    def bands(self, name: Any) -> dict[str, Any]:
        """For a number that enters only by way of cut() or the like, a value in each band."""
        factors = dict.fromkeys(f for term in self.mean.terms for f in term if name in variables(f))
        codings = [self.mean.codings[factor] for factor in factors]
        if not factors or any(c.levels is None for c in codings) or len(variables(*factors)) > 1:
            return {}
        rows = self.data[[name]].drop_duplicates()
        positions = np.column_stack(list(self._read(rows, list(factors))[0].values()))
        cells, firsts = np.unique(positions, axis=0, return_index=True)
        labels = (zip(codings, cell, strict=True) for cell in cells)
        names = [", ".join(str(np.asarray(c.levels)[k]) for c, k in pairs) for pairs in labels]
        return dict(zip(names, rows[name].iloc[firsts].tolist(), strict=True))

    def matrix(self, rows: pd.DataFrame, strict: bool = True) -> tuple[Array, Array | None]:
        """The model matrix and offset of new rows. A row that lacks a value is NaN throughout.

        A value for which a term is undefined is refused, or if not `strict` counts as lacking.
        """
        layout, offsets = self.mean, self.offsets
        if not isinstance(rows, pd.DataFrame) or not len(rows):
            raise InputError("The new rows must be a pandas DataFrame with at least one row.")
        factors = list(dict.fromkeys([*(f for term in layout.terms for f in term), *offsets]))
        read, missing = self._read(rows, factors, strict)
        matrix = layout.build(read, len(rows))
        matrix[missing] = np.nan
        return matrix, np.sum([read[f][:, 0] for f in offsets], axis=0) if offsets else None

    def _read(
        self, rows: pd.DataFrame, factors: list[Node], strict: bool = True
    ) -> tuple[dict[Node, Any], Any]:
        columns = {name: self.as_fitted(rows, name) for name in variables(*factors)}
        read, missing = {}, np.zeros(len(rows), dtype=bool)
        for factor in factors:
            coding, names = self.mean.codings[factor], variables(factor)
            value = value_of(factor, Scope(columns, len(rows), state=dict(self.states[factor])))
            read[factor] = coding.read(value)
            lacking = is_missing(value)
            missing |= lacking
            if coding.levels is None:
                lacking = ~np.isfinite(read[factor]).all(axis=1)
            bad = lacking & ~np.any([columns[n].isna() for n in names], axis=0)
            if strict and bad.any():
                found = (f"{n} = {listing(columns[n][bad].unique())}" for n in names)
                raise InputError(
                    f"{coding.name!r} has no level or value for {' and '.join(found)}. Keep to "
                    "values like those that were fitted."
                )
        return read, missing

    def as_fitted(self, rows: pd.DataFrame, name: Any) -> pd.Series:
        """A column in the type that it had in the fit, whatever a few new values look like."""
        values, dtype = column(rows, name, "term").reset_index(drop=True), self.types[name]
        if dtype.kind == "M":
            days = pd.to_datetime(values, errors="coerce", format="ISO8601")
            is_day = days.notna() & (values.dtype.kind not in "biuf")
            refuse_rows(values.notna() & ~is_day, values, "not a date", "Write '2020-01-31'.")
            return days
        if dtype == "boolean":
            if values.dtype.kind != "b":
                truth = values.astype(object).map(TRUTH | {0: False, 1: True})
                bad = values.notna() & truth.isna()
                refuse_rows(bad, values, "neither true nor false", "Give True or False.")
                values = truth
            return values.astype("boolean")
        if dtype == "str":
            return values.astype("str")
        if dtype != "category":
            is_number = values.dtype.kind in "biufm"
            return number(tidy(values)) if is_number else pd.Series(numbers(values))
        known = {as_text(level): level for level in dtype.categories}
        given = levels_of(values)
        if new := [level for level in given if as_text(level) not in known]:
            raise InputError(f"{name!r} has no level {listing(new)}. It has {listing(known, 12)}.")
        renamed = values.astype("category").cat.rename_categories(
            [known[as_text(k)] for k in given]
        )
        return renamed.cat.set_categories(dtype.categories, ordered=dtype.ordered)
