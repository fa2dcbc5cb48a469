"""The values of expressions, and R's rules for them.

A variable is a Series of numbers, text, categories, dates or logicals. Logicals have pandas'
"boolean" type, whose three values follow R: NA | TRUE is true, and NA & FALSE is false.
"""

import operator
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype, is_scalar

from lib.errors import InputError, listing, unknown
from lib.formula.columns import KEEP_CODES, numbers

MOST_CODES = 12  # text with more distinct numbers than this is a column of numbers
TRUTH = {"True": True, "TRUE": True, "False": False, "FALSE": False}
# Spellings of a date that cannot be misread: 31.01.2020, 31jan2020, 31/1/2020; 1/31/2020.
PAST_12 = "(1[3-9]|[23][0-9])"
DAY_FIRST = rf"(\d\d?\.\d\d?\.|\d\d?[- ]?[A-Za-z]{{3}}[- ]?|{PAST_12}[-/]\d\d?[-/])\d{{4}}"
MONTH_FIRST = rf"\d\d?[-/]{PAST_12}[-/]\d{{4}}"
ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
COMPARE = {"==": operator.eq, "!=": operator.ne, **ORDER}
ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
ARITHMETIC |= {"%%": np.mod, "%/%": np.floor_divide}


@dataclass
class Scope:
    """The rows on which an expression is evaluated, and what evaluating it finds out."""

    columns: dict[Any, pd.Series]
    rows: int
    file: pd.DataFrame | None = None  # whose labels count as known; None for new rows
    state: dict[Any, Any] = field(default_factory=dict)  # knots, centres and levels
    notes: list[str] = field(default_factory=list)
    at: Any = None  # the call being evaluated
    undefined: Any = False  # rows where a function had no value, such as log(-1)
    is_whole: bool = False  # integers became floats only to hold a missing value
    follows_python: bool = False  # a Python function summarized the rows
    _listed: tuple[Any, dict[Any, Any]] = (None, {})

    def learn(self, compute: Callable[[], Any]) -> Any:
        """A summary of the fit's rows, which new rows reuse."""
        if self.at not in self.state:
            self.state[self.at] = compute()
        return self.state[self.at]

    def spread(self, value: Any) -> pd.Series:
        if is_scalar(value) or value is None:
            value = np.full(self.rows, np.nan if value is None else value)
        if np.ndim(value) != 1 or len(value) != self.rows:
            raise ValueError("it does not give one value for each row.")
        return standard(pd.Series(value, copy=False))

    def blank(self, values: pd.Series, missing: Any) -> pd.Series:
        if not np.any(missing):
            return values
        self.is_whole |= values.dtype.kind == "i"
        return values.mask(missing)

    def label(self, wanted: Any, values: pd.Series) -> Any:
        """A constant as `values` spell it. One that they cannot hold is refused."""
        if pd.isna(wanted) or wanted == "":
            return wanted
        if is_date(values):
            return date(wanted, values)
        name = next((name for name, held in self.columns.items() if held is values), None)
        what = "the expression" if name is None else repr(name)
        if not is_labels(values):
            if isinstance(wanted, str) and is_bool_dtype(values) and wanted in TRUTH:
                return TRUTH[wanted]
            if isinstance(wanted, str):
                raise InputError(
                    f"The text {wanted!r} is compared with {what}, which holds numbers. Write a "
                    "number, without quotes."
                )
            return wanted
        if values is not self._listed[0]:  # one variable may be asked for a thousand labels
            whole = values if name is None or self.file is None else standard(self.file[name])
            self._listed = values, {_plain(level): level for level in levels_of(whole)}
        known = self._listed[1]
        # A number may name a level of factor(race), but not a column's text.
        for form in (_plain(wanted), *[str(wanted)] * (name is None)):
            if form in known:
                return known[form]
        held = list(known.values())
        if self.file is None:
            return wanted
        if not isinstance(wanted, str) and len(held) and isinstance(held[0], str):
            raise InputError(
                f"The number {wanted} is compared with {what}, which holds the categories "
                f"{listing(held)}. Name one in quotes, such as {held[0]!r}. {KEEP_CODES}"
            )
        raise unknown(f"category of {what} called", wanted, held)


def _plain(label: Any) -> Any:
    label = str(label) if isinstance(label, pd.Interval | pd.Period) else label
    return (
        TRUTH.get(label, unicodedata.normalize("NFC", label)) if isinstance(label, str) else label
    )


def is_labels(values: Any) -> bool:
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype | pd.StringDtype)


def is_date(values: Any) -> bool:
    return isinstance(values, pd.Timestamp) or (
        isinstance(values, pd.Series) and values.dtype.kind == "M"
    )


def levels_of(values: pd.Series) -> list[Any]:
    return list(values.astype("category").cat.categories)


def standard(values: pd.Series) -> pd.Series:
    """One type for each kind of value, however it was stored."""
    kind = values.dtype.kind
    if is_labels(values) or kind == "m" or isinstance(values.dtype, pd.DatetimeTZDtype):
        return values
    if kind == "b":
        return values.astype("boolean")
    if kind in "iu" and not values.hasnans:
        return values.astype("int64")  # narrow integers overflow when squared
    if kind in "iuf":
        is_plain = isinstance(values.dtype, np.dtype)
        return values if is_plain else pd.Series(numbers(values), values.index, name=values.name)
    if kind == "M" or infer_dtype(values) in ("date", "datetime"):
        return pd.to_datetime(values if kind == "M" else values.astype(object))
    if infer_dtype(values) in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(values)
    return values.astype("str")


def tidy(values: pd.Series) -> pd.Series:
    """A formula's variable. Numbers stored as text are numbers, unless they are a few codes."""
    is_text = values.dtype == object or isinstance(values.dtype, pd.StringDtype)
    if is_text and infer_dtype(values) not in ("date", "datetime"):
        distinct = pd.to_numeric(pd.Series(values.dropna().unique(), dtype=object), errors="coerce")
        if distinct.notna().sum() <= max(MOST_CODES, len(distinct) / 2):
            return values.astype("str")
        return pd.Series(numbers(values), values.index, name=values.name)
    values = standard(values)
    return values.astype(float) if values.dtype in (np.float16, np.float32) else values


def date(value: Any, like: pd.Series) -> pd.Timestamp:
    if isinstance(value, str) and re.fullmatch(DAY_FIRST, value):
        value = pd.to_datetime(value, dayfirst=True)
    elif isinstance(value, str) and re.fullmatch(MONTH_FIRST, value):
        value = pd.Timestamp(value)
    if not (is_date(value) or (isinstance(value, str) and re.match(r"\d{4}(\D|$|\d{4})", value))):
        raise ValueError(f"{value!r} is not a date. Write one in quotes, such as '2020-01-31'.")
    stamp = pd.Timestamp(value)
    return stamp if stamp.tz else stamp.tz_localize(like.dt.tz)


def number(value: Any) -> Any:
    """For arithmetic, where TRUE is 1 and a span of time is its days."""
    if is_labels(value):
        raise ValueError(
            f"the categories {listing(levels_of(value))} are not numbers. Compare them with ==, "
            f"or use as.numeric(). {KEEP_CODES}"
        )
    if isinstance(value, str) or is_date(value):
        raise ValueError("text and dates are not numbers. Convert them with as.numeric().")
    if not isinstance(value, pd.Series):
        return np.asarray(value) * 1 if isinstance(value, list | bool | np.bool_) else value
    if value.dtype.kind == "m":
        return value / pd.Timedelta(days=1)
    return standard(value.astype("Int64")) if is_bool_dtype(value) else value


def logical(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return value
    if not isinstance(value, pd.Series):
        raise ValueError(
            f"{value!r} is neither true nor false. For one of several values write x %in% c(1, 2)."
        )
    if is_labels(value) and set(map(str, levels_of(value))) <= set(TRUTH):
        return value.astype("str").map(TRUTH).astype("boolean")
    if is_bool_dtype(value):
        return value
    return (number(value) != 0).astype("boolean").mask(value.isna())


def arithmetic(op: str, a: Any, b: Any) -> Any:
    if op in "+-" and is_date(a):
        if isinstance(b, str):
            b = date(b, a)
        return (operator.add if op == "+" else operator.sub)(
            a, b if is_date(b) else pd.to_timedelta(number(b), unit="D")
        )
    if op == "^" and is_bool_dtype(a) and is_bool_dtype(b):
        return a ^ b  # nobody means the power of two logicals
    a, b = number(a), number(b)
    result = ARITHMETIC[op](a * 1.0, b)  # in floats, which cannot overflow in silence
    are_integers = all(np.asarray(side).dtype.kind == "i" for side in (a, b))
    if are_integers and op != "/" and np.all((abs(result) < 2**53) & (result % 1 == 0)):
        return result.astype("int64")
    return result


def compare(op: str, a: Any, b: Any, scope: Scope) -> Any:
    if op in ("in", "not in") or (op in ("==", "!=") and isinstance(b, list)):
        found = scope.blank(member(a, b, scope), a.isna())
        return found if op in ("in", "==") else ~found
    if not isinstance(a, pd.Series) and isinstance(b, pd.Series):
        return compare(op.translate(str.maketrans("<>", "><")), b, a, scope)
    if not isinstance(a, pd.Series):
        return COMPARE[op](a, b)
    if isinstance(b, np.ndarray | list):
        raise ValueError("for one of several values write x %in% c(1, 2).")
    missing = a.isna()
    if isinstance(b, pd.Series):
        missing = missing | b.isna()
        if is_labels(a) != is_labels(b) and not is_numeric_dtype(
            pd.Series(levels_of(a) + levels_of(b))
        ):
            raise ValueError(f"it compares categories with numbers. {KEEP_CODES}")
        if is_labels(a) != is_labels(b) or (is_labels(a) and op not in ORDER):
            a, b = (side.astype(object).where(~missing) for side in (a, b))
    elif pd.isna(b):
        raise ValueError("nothing equals a missing value. Write is.na(x) or !is.na(x).")
    elif a.dtype.kind == "m":
        a, b = (a, pd.Timedelta(b)) if isinstance(b, str) else (number(a), b)
    elif not (op in ORDER and a.dtype == "str" and isinstance(b, str)):
        b = scope.label(b, a)
    if op in ORDER and a.dtype == "category" and not a.cat.ordered:
        raise ValueError(f"the categories have no order. List them with %in%. {KEEP_CODES}")
    return COMPARE[op](a, b).astype("boolean").mask(missing)


def member(values: pd.Series, among: Any, scope: Scope) -> pd.Series:
    """R's %in%, which is never missing."""
    if isinstance(among, pd.Series):
        return values.isin(among).astype("boolean")
    wanted = [scope.label(item, values) for item in ([among] if is_scalar(among) else among)]
    found = values.isin([item for item in wanted if not pd.isna(item)])
    return (found | (values.isna() & any(map(pd.isna, wanted)))).astype("boolean")
