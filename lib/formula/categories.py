"""Functions that make categories. A value that is given no category becomes missing."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, PolyContrasts
from pandas.api.types import is_bool_dtype, is_scalar

from lib.errors import unknown
from lib.formula.bases import refuse_width
from lib.formula.values import Scope, is_date, is_labels, levels_of, number


@dataclass(frozen=True)
class Coded:
    """Categories, with the contrasts that were asked for."""

    values: pd.Series
    contrasts: Contrasts | None
    spans_intercept: bool = True


def as_text(value: Any) -> str:
    """As R prints it: 2 for 2.0, TRUE for True."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _from_codes(codes: Any, labels: list[Any], ordered: bool = False) -> pd.Series:
    """Levels with the same label merge."""
    merged, distinct = pd.factorize(pd.Index(labels))
    return pd.Series(pd.Categorical.from_codes(np.r_[merged, -1][codes], distinct, ordered))


def _codes(x: pd.Series, levels: list[Any]) -> Any:
    x = x.astype("category")
    return np.r_[pd.Index(levels).get_indexer(x.cat.categories), -1][x.cat.codes]


def _listed(values: Any) -> list[Any]:
    return [values] if is_scalar(values) else list(values)


def _levels(scope: Scope, x: pd.Series, given: Any) -> list[Any]:
    if given is None:
        return scope.learn(lambda: levels_of(x.astype("category").cat.remove_unused_categories()))
    if is_labels(x) and all(isinstance(level, str) for level in levels_of(x)):
        return [scope.label(as_text(level), x) for level in _listed(given)]
    held = {as_text(level): level for level in levels_of(x)}
    return scope.learn(lambda: [held.get(as_text(level), level) for level in _listed(given)])


def factor(
    scope: Scope,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = np.nan,
    ordered: bool = False,
) -> Any:
    x = scope.spread(x)
    excluded = [] if exclude is None else _listed(exclude)
    left_out = [as_text(scope.label(item, x)) for item in excluded]
    kept = [level for level in _levels(scope, x, levels) if as_text(level) not in left_out]
    codes, names = _codes(x, kept), kept if labels is None else _listed(labels)
    if len(names) != len(kept):
        raise ValueError(f"it has {len(kept)} levels but {len(names)} labels.")
    if levels is None and not any(map(pd.isna, excluded)):  # missing is then a level, as in R
        codes, names = np.where(x.isna(), len(kept), codes), [*names, "NA"]
    coded = _from_codes(codes, [as_text(name) for name in names], ordered)
    return Coded(coded, PolyContrasts()) if ordered else coded


def as_factor(scope: Scope, x: Any) -> Any:
    return x if getattr(x, "dtype", None) == "category" else factor(scope, x)


def add_na(scope: Scope, x: Any, ifany: bool = False) -> pd.Series:
    x = as_factor(scope, x)
    return x.cat.set_categories([*dict.fromkeys([*x.cat.categories, "NA"])]).fillna("NA")


def relevel(scope: Scope, x: Any, ref: Any) -> pd.Series:
    """As in R, a number counts the levels, and text names one."""
    if not is_labels(x):
        raise ValueError("it needs categories. Write relevel(factor(x), ref='2').")
    levels = scope.learn(lambda: levels_of(x))
    names = [as_text(level) for level in levels]
    if isinstance(ref, str) and ref not in names:
        raise unknown("level", ref, names)
    if not isinstance(ref, str) and ref not in range(1, len(levels) + 1):
        raise ValueError(f"a number counts its {len(levels)} levels. Name one: ref={names[-1]!r}.")
    at = names.index(ref) if isinstance(ref, str) else int(ref) - 1
    if not isinstance(ref, str) and names[at] != as_text(ref):
        scope.notes.append(f"In {scope.at.text}, level number {ref} is {names[at]!r}.")
    levels = [levels[at], *levels[:at], *levels[at + 1 :]]
    return _from_codes(_codes(x, levels), levels)


def coded(
    scope: Scope,
    x: Any,
    contrasts: Any = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
    contr: Any = None,
    base: int | None = None,
) -> Coded:
    """C() of formulaic and of R. Its levels keep their type, and print as Python prints them."""
    x, contrasts = scope.spread(x), contr if contrasts is None else contrasts
    if is_bool_dtype(x) and scope.at.args[0].op == "column":
        x = number(x).astype(float)
    elif scope.is_whole and x.dtype.kind == "f" and (x.dropna() % 1 == 0).all():
        x = x.astype("Int64")
    x = factor(scope, x) if is_date(x) else x.astype("category")
    if levels is not None:
        found = _levels(scope, x, levels)
        x = _from_codes(_codes(x, found), found if is_labels(x.cat.categories) else _listed(levels))
    if base is not None:
        x = relevel(scope, x, base)
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if not (contrasts is None or isinstance(contrasts, Contrasts)):
        contrasts = CustomContrasts(contrasts)
    return Coded(x, contrasts, spans_intercept)


def hashed(
    scope: Scope, x: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
) -> Coded:
    """formulaic's: each value's MD5 hash picks one of `levels` categories."""
    bins = pd.Series(np.asarray(TRANSFORMS["hashed"](x, levels)), dtype="category").mask(x.isna())
    return coded(scope, bins, contrasts, spans_intercept=spans_intercept)


def cut(
    scope: Scope,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Any:
    x = np.asarray(number(x), dtype=float)

    def edges() -> Any:
        if np.size(breaks) > 1:
            return np.sort(np.asarray(breaks, dtype=float))
        refuse_width(int(breaks), 1, repr(scope.at.text))
        low, high = np.nanmin(x), np.nanmax(x)
        margin = (high - low) / 1000
        return np.r_[low - margin, np.linspace(low, high, int(breaks) + 1)[1:-1], high + margin]

    at = scope.learn(edges)
    if np.any(np.diff(at) <= 0) or len(at) < 2:
        raise ValueError("its breaks are not distinct. Use fewer, or unique().")
    codes = np.searchsorted(at, x, side="left" if right else "right") - 1
    codes[codes == len(at) - 1] = -1
    if include_lowest:
        codes[x == at[0 if right else -1]] = 0 if right else len(at) - 2
    if labels is False:
        return scope.blank(pd.Series(codes + 1), codes < 0)
    labels = _intervals(at, dig_lab, right, include_lowest) if labels is None else _listed(labels)
    if len(labels) != len(at) - 1:
        raise ValueError(f"it has {len(at) - 1} intervals but {len(labels)} labels.")
    found = _from_codes(codes, [as_text(label) for label in labels], ordered_result)
    return Coded(found, PolyContrasts()) if ordered_result else found


def _intervals(edges: Any, least_digits: int, right: bool, closed: bool) -> list[str]:
    for digits in range(least_digits, 18):
        shown = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(shown)) == len(shown):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(shown)]
    if closed:
        names[0 if right else -1] = f"[{names[0 if right else -1][1:-1]}]"
    return names


def interaction(scope: Scope, *parts: Any, drop: bool = False, sep: str = ".") -> pd.Series:
    """The combinations that occur, with the first variable changing fastest."""
    cells = [scope.spread(part).astype("category") for part in parts]
    is_known = np.all([cell.notna() for cell in cells], axis=0)
    found, codes = np.unique(
        np.column_stack([cell.cat.codes for cell in cells[::-1]])[is_known],
        axis=0,
        return_inverse=True,
    )
    names = [[as_text(level) for level in cell.cat.categories] for cell in cells]
    labels = [sep.join(n[k] for n, k in zip(names, row[::-1], strict=True)) for row in found]
    if len(set(labels)) < len(labels):
        raise ValueError("two combinations get the same name. Give sep='_'.")
    spread = np.full(scope.rows, -1)
    spread[is_known] = codes.ravel()
    return _from_codes(spread, labels)
