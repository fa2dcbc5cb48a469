"""The functions that an expression may call. Each takes the `Scope`, then R's arguments."""

import builtins
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from pandas.api.types import is_bool_dtype
from scipy import special

from lib.formula import bases, categories
from lib.formula.categories import as_text
from lib.formula.values import Scope, compare, is_date, is_labels, logical, member, number

Function = Callable[..., Any]


def _each(function: Function) -> Function:
    return lambda scope, x: function(number(x))


def _summary(function: Function) -> Function:
    """Missing values are always passed over, as with na.rm=TRUE."""

    def summarize(scope: Scope, x: Any, *more: Any, na_rm: bool = True, **options: Any) -> Any:
        return scope.learn(lambda: function(pd.Series(number(x)).dropna(), *more, **options))

    return summarize


def _quantile(x: pd.Series, probs: Any = (0, 0.25, 0.5, 0.75, 1), names: bool = True) -> Any:
    return np.quantile(x, probs)


def _weighted_mean(scope: Scope, x: Any, w: Any, na_rm: bool = True) -> Any:
    x, w = number(x), number(w)
    return scope.learn(lambda: (x * w).sum() / w[x.notna()].sum())


def _extreme(function: Function, skipping: Function) -> Function:
    return lambda scope, *values, na_rm=False: reduce(
        skipping if na_rm else function, map(number, values)
    )


def _log(scope: Scope, x: Any, base: float | None = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(base)


def _vector(scope: Scope, *items: Any) -> Any:
    flat = [value for item in items for value in np.ravel(np.asarray(item, dtype=object))]
    return np.array(flat, dtype=object if any(isinstance(v, str) for v in flat) else None)


def _sequence(
    scope: Scope, from_: float = 1, to: float = 1, by: Any = None, length_out: Any = None
) -> Any:
    by = by or (1 if to >= from_ else -1)
    count = length_out or int((to - from_) / by + 1e-10) + 1
    if count > 1_000_000:
        raise ValueError("the sequence is too long. Compare with < and > instead.")
    return np.linspace(from_, to, count) if length_out else from_ + by * np.arange(count)


def _ifelse(scope: Scope, test: Any, yes: Any, no: Any) -> pd.Series:
    test, sides = logical(scope.spread(test)), [scope.spread(yes), scope.spread(no)]
    given = [side for side in sides if side.notna().any()]
    if any(is_labels(side) for side in given):
        sides = [_as_character(scope, side) for side in sides]
    elif all(is_bool_dtype(side) for side in given):
        sides = [logical(side) for side in sides]
    elif not any(is_date(side) for side in given):
        sides = [number(side) for side in sides]
    chosen = test.to_numpy(dtype=bool, na_value=False)
    for value, rows in ((yes, chosen), (no, ~chosen)):
        if not isinstance(value, pd.Series):  # ifelse(x > 0, log(x), NA) takes no log of x ≤ 0
            scope.undefined = scope.undefined & ~rows
    return scope.blank(sides[0].where(chosen, sides[1]), test.isna())


def _as_character(scope: Scope, x: Any) -> pd.Series:
    x = scope.spread(x).astype("category")
    texts = np.array([*map(as_text, x.cat.categories), None], dtype=object)
    return pd.Series(texts[x.cat.codes], dtype="str")


def _as_numeric(scope: Scope, x: Any) -> Any:
    if is_date(x):
        return (x - pd.Timestamp(0, tz=getattr(x, "dt", x).tz)) / pd.Timedelta(days=1)
    if not is_labels(x):
        return number(x)
    if x.dtype != "category":
        return pd.to_numeric(x.astype(object), errors="coerce").astype(float)
    scope.notes.append(
        f"{scope.at.text} numbers the categories 1, 2, ... in their order, as R does. For the "
        "numbers in their labels write as.numeric(as.character(x))."
    )
    return scope.blank(x.cat.codes.astype("int64") + 1, x.isna())


def _as_date(scope: Scope, x: Any, format: str = "ISO8601") -> Any:
    if isinstance(x, str):
        return pd.to_datetime(x, format=format)
    return (x if is_date(x) else pd.to_datetime(x.astype("str"), format=format)).dt.normalize()


def _between(scope: Scope, x: Any, left: Any, right: Any) -> Any:
    return compare(">=", x, left, scope) & compare("<=", x, right, scope)


def _is_missing(scope: Scope, *values: Any) -> Any:
    return reduce(np.logical_or, map(pd.isna, values))


def _paste(scope: Scope, *parts: Any, sep: str = " ") -> pd.Series:
    return reduce(lambda a, b: a + sep + b, (_as_character(scope, part) for part in parts))


def _text(method: Function) -> Function:
    return lambda scope, x, *args: method(_as_character(scope, x).str, *args)


def _grepl(
    scope: Scope, pattern: str, x: Any, ignore_case: bool = False, fixed: bool = False
) -> Any:
    found = _as_character(scope, x).str.contains(pattern, case=not ignore_case, regex=not fixed)
    return scope.blank(scope.spread(found), x.isna())


ELEMENTWISE: dict[str, Function] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "abs", "sign", "floor", "trunc")},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "expm1", "exp2")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "tanh")},
    **dict.fromkeys(("ceiling", "ceil"), np.ceil),
    **dict.fromkeys(("qlogis", "logit"), special.logit),
    **dict.fromkeys(("plogis", "invlogit"), special.expit),
    **{"qnorm": special.ndtri, "pnorm": special.ndtr, "ln": np.log, "is.finite": np.isfinite},
    **{f"arc{n}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "exp10": lambda x: 10.0**x,
}
SUMMARIES: dict[str, Function] = {
    **{name: getattr(pd.Series, name) for name in ("mean", "median", "var")},
    **{"min": lambda x: x.min(), "max": lambda x: x.max(), "sum": lambda x: x.sum()},
    **{"sd": pd.Series.std, "quantile": _quantile, "unique": pd.unique},
    "IQR": lambda x: np.ptp(_quantile(x, (0.25, 0.75))),
}
FUNCTIONS: dict[str, Function] = {
    "I": lambda scope, x: x,
    "log": _log,
    "factor": categories.factor,
    "relevel": categories.relevel,
    "cut": categories.cut,
    "poly": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
    "scale": bases.scale,
    "offset": lambda scope, x: number(x),
    "C": categories.coded,
    "interaction": categories.interaction,
    "hashed": categories.hashed,
    "as.factor": categories.as_factor,
    "droplevels": lambda scope, x: categories.factor(scope, x),
    "addNA": categories.add_na,
    **dict.fromkeys(("ordered", "as.ordered"), partial(categories.factor, ordered=True)),
    **dict.fromkeys(("ifelse", "if_else", "cond"), _ifelse),
    **dict.fromkeys(("is.na", "missing", "mi"), _is_missing),
    **dict.fromkeys(("as.numeric", "as.double"), _as_numeric),
    **dict.fromkeys(("between", "inrange"), _between),
    "complete.cases": lambda scope, *values: ~_is_missing(scope, *values),
    "as.integer": lambda scope, x: np.trunc(_as_numeric(scope, x)),
    "as.logical": lambda scope, x: logical(x),
    "as.character": _as_character,
    "as.Date": _as_date,
    "inlist": lambda scope, x, *values: member(x, list(values), scope),
    "xor": lambda scope, x, y: logical(x) ^ logical(y),
    "round": lambda scope, x, digits=0: np.round(number(x), digits),
    "weighted.mean": _weighted_mean,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "c": _vector,
    "seq": _sequence,
    "paste": _paste,
    "paste0": partial(_paste, sep=""),
    "toupper": _text(lambda text: text.upper()),
    "tolower": _text(lambda text: text.lower()),
    "trimws": _text(lambda text: text.strip()),
    "substr": _text(lambda text, start, stop: text[start - 1 : stop]),
    "grepl": _grepl,
    **{name: _each(function) for name, function in ELEMENTWISE.items()},
    **{name: _summary(function) for name, function in SUMMARIES.items()},
    **{n: partial(bases.transform, n) for n in ("center", "standardize", "cr", "cs", "cc")},
}
# Python's own objects, whose attributes and methods an expression may use.
PYTHON: dict[str, Any] = {
    **{n: TRANSFORMS[n] for n in ("np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{n: getattr(builtins, n) for n in ("int", "float", "str", "bool", "len", "pow")},
    **{n: getattr(builtins, n) for n in ("range", "list", "tuple", "set", "dict", "sorted")},
    "arctan2": np.arctan2,
    "lag": lambda x, offset=1: x.shift(offset),
}
INSTEAD = {
    "cbind": (
        "Join terms with +. For successes and failures, give each its own row with an outcome of "
        "1 or 0, multiply its weight by the count, and keep the two in one PSU."
    ),
    "Surv": "For a rate, write events ~ x + offset(log(time)) with family='poisson'.",
    **dict.fromkeys(("s", "te", "lo", "rcs", "pspline"), "For a curve, write ns(x, df=4)."),
    **dict.fromkeys(("Error", "cluster"), "Name the clusters with psu=... instead."),
    "strata": "Name the strata with strata=... instead.",
    **dict.fromkeys(("pd.cut", "pd.qcut", "ntile"), "Write cut(x, c(0, 40, 100))."),
    **dict.fromkeys(("case_when", "recode"), "Write ifelse(test, yes, no), nested as needed."),
    **dict.fromkeys(("fct_relevel", "reorder"), "Write relevel(factor(x), ref='a')."),
    **dict.fromkeys(("i.", "c."), "Mark each variable, as in i.race + i.sex."),
}
