"""Turn a column as stored into a column for analysis: its type, missing values and labels."""

from collections import Counter
from typing import Any

import pandas as pd

from lib.errors import listing
from lib.reading.numbers import ABSENT, MANY_LEVELS, to_numbers
from lib.reading.options import Column, warn


def finish(
    name: str, column: Column, missing: list[Any], decimal: str | None, labels: bool, verbatim: bool
) -> pd.Series:
    values = column.values.infer_objects()
    words = [str(code).strip() for code in missing]
    codes = [*pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna(), *words]
    codes += [code for code, label in column.labels.items() if label in words]
    if values.dtype == "str":
        values = values.str.strip()
        values = values.mask(values.isin(["", *words]))
        if not (verbatim or column.labels or _declared_text(values, column)):
            values = _infer(name, values, column, decimal)
    elif values.dtype.kind in "iuf" and values.dtype.itemsize < 8:
        values = values.astype(
            float if values.dtype.kind == "f" else "int64"
        )  # x**2 would overflow
    elif values.dtype == object and pd.api.types.infer_dtype(values) == "boolean":
        values = values.astype("boolean")
    if missing or column.labels:
        values = values.mask(values.isin(codes))
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_unused_categories()  # an empty level has no coefficient
    elif labels and column.labels:
        values = _label(name, values, column.labels)
    if verbatim and values.dtype != "str":
        return values.astype("str").str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    if not column.typed and values.dtype.kind in "if" and len(values) > 5:
        last, rest = values.iloc[-1], values.iloc[:-1].astype(float)
        if last > 1.5 * rest.max() > 0 and abs(rest.sum() - last) < 1e-6 * last:
            warn(
                f"The last value of {name!r} is the sum of the others. If it is a total, delete "
                "its row from the file."
            )
    return values


def _declared_text(values: pd.Series, column: Column) -> bool:
    return column.typed and (values.nunique() <= MANY_LEVELS or values.str.match("0[0-9]").any())


def _infer(name: str, values: pd.Series, column: Column, decimal: str | None) -> pd.Series:
    if (numbers := to_numbers(name, values.dropna(), column, decimal)) is not None:
        return numbers.reindex(values.index)
    if column.typed:
        return values
    words = values.mask(values.str.fullmatch(ABSENT, case=False))
    present = words.dropna()
    if present.str.fullmatch("true|false", case=False).all():
        truth = present.str.lower() == "true"
        return truth if len(truth) == len(words) else truth.astype("boolean").reindex(words.index)
    if (values == "NA").any() and present.str.fullmatch("[A-Z]{2}").all():
        warn(
            f"Column {name!r} holds two-letter codes, so 'NA' was kept as one (Namibia, North "
            f"America). Pass missing=['NA'] if it means missing, or text=[{name!r}] if not."
        )
        return words.mask(values == "NA", "NA")
    return words


def _label(name: str, values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    seen = sorted(values.dropna().unique())
    named = {code: (labels.get(code) or "").strip() for code in seen}
    # A label that repeats its code, such as 18 = "18", describes a number.
    named = {code: word for code, word in named.items() if word not in ("", _code(code))}
    if named and len(named) == len(seen):
        uses = Counter(named.values())  # two codes with one label stay two categories
        levels = [w if uses[w] == 1 else f"{w} ({_code(code)})" for code, w in named.items()]
        return values.astype(pd.CategoricalDtype(seen)).cat.rename_categories(levels)
    if named:
        warn(
            f"Column {name!r} is only partly labelled, so it keeps its codes, among them "
            f"{listing(f'{_code(code)} = {word}' for code, word in named.items())}. List any that "
            "mean no answer in missing=."
        )
    return values


def _code(code: Any) -> str:
    return str(code).removesuffix(".0")
