"""From the names that a user types to the model's variables, their values, and its terms."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from lib.after import averages
from lib.after.fit import Fit
from lib.after.law import pooled_rows
from lib.errors import InputError, unknown
from lib.formula.binding import variables
from lib.formula.categories import as_text
from lib.formula.terms import read_formula
from lib.names import locate
from lib.prepare.model import Model

FEW_VALUES = 10  # up to which a number's margins are at each of its values


def listed(given: Any) -> list[Any]:
    return list(given) if is_list_like(given) else [given]


def _squeezed(text: Any) -> str:
    return "".join(str(text).split())


def variable(model: Model, name: Any, offsets: bool = False) -> Any:
    """The column that a name stands for: itself, or the only one in a term like factor(race)."""
    known = list(dict.fromkeys([*model.variables, *(variables(*model.offsets) if offsets else ())]))
    if not known:
        raise InputError(f"The formula has no variables, so there is no {name!r} to change.")
    for label, term in model.terms.items():
        if name not in known and _squeezed(label) == _squeezed(name) and len(term.variables) == 1:
            return term.variables[0]
    return known[locate(name, known, "variable")]


def levels(model: Model, name: Any, most: int) -> dict[Any, Any]:
    """Each level's label and a value that gives it. A number with over `most` values has none."""
    if bands := banded(model, name):
        return bands
    known = model.variables.get(name)
    values = list(known.levels) if known else []
    if not values:
        distinct = model.data[name].dropna().drop_duplicates()
        values = distinct.sort_values().tolist() if len(distinct) <= most else []
    found = {value: value for value in values}
    if found and model.data[name].hasnans:  # kept by addNA() or the like
        found["NA" if "NA" not in found else "<NA>"] = np.nan
    return found if len(found) > 1 else {}


def banded(model: Model, name: Any) -> dict[str, Any]:
    """The bands of a number. Categories have them only if all that counts is having a value."""
    known = model.variables.get(name)
    if not (known and known.levels):
        return model.bands(name)
    if len(known.levels) < 2 or not model.data[name].hasnans:
        return {}
    bands = model.bands(name)
    return bands if len(bands) == 2 and sum(map(pd.isna, bands.values())) == 1 else {}


def _subject(model: Model, name: Any) -> Any:
    """What is true or false is the condition, such as I(age > 50), and not the number."""
    terms = model.mean.terms
    codings = {f: model.mean.codings[f] for term in terms for f in term if name in variables(f)}
    if all(coding.is_logical for coding in codings.values()) and banded(model, name):
        return ", ".join(coding.name for coding in codings.values())
    return name


def _quartiles(fit: Fit, name: Any) -> dict[Any, Any]:
    values = fit.model.as_fitted(fit.model.data, name).dropna().sort_values()
    below = np.cumsum(fit.sample.w[values.index])
    chosen = values.iloc[np.searchsorted(below, below[-1] * np.array([0.25, 0.5, 0.75]))]
    return {value: value for value in chosen.tolist()}


def margins(fits: Sequence[Fit], names: Any, values: Any, level: float) -> pd.DataFrame:
    """`names` is a variable, several, or a mapping from each to its values."""
    if names is None:
        names, values = values or {}, None
    asked = dict(names) if isinstance(names, Mapping) else dict.fromkeys(listed(names))
    if isinstance(values, Mapping):
        asked |= values
    elif values is not None:
        if len(asked) != 1:
            raise InputError("Say whose values these are, as in margins({'age': [30, 50]}).")
        asked = dict.fromkeys(asked, values)

    first, settings = fits[0], {}
    for typed, given in asked.items():
        name = variable(first.model, typed, offsets=True)
        if given is None:
            chosen = levels(first.model, name, FEW_VALUES) or _quartiles(first, name)
            settings[name] = list(chosen), list(chosen.values())
        elif not listed(given) or (
            any(map(pd.isna, listed(given))) and not first.model.data[name].hasnans
        ):
            raise InputError(f"Give one or more values for {name!r}, none of them missing.")
        else:
            settings[name] = listed(given), listed(given)
    grid = [
        dict(zip(settings, at, strict=True)) for at in product(*(v for _, v in settings.values()))
    ]
    labels = [pd.Index(shown, name=name) for name, (shown, _) in settings.items()]
    index = (
        pd.MultiIndex.from_product(labels) if len(labels) > 1 else [*labels, pd.Index(["all"])][0]
    )
    return pooled_rows([averages.margins(fit, grid, index, level) for fit in fits], level)


def effects(fits: Sequence[Fit], names: Any, ratio: bool, step: Any, level: float) -> pd.DataFrame:
    model = fits[0].model
    chosen = [variable(model, n) for n in listed(model.variables if names is None else names)]
    if not chosen:
        raise InputError("There is no variable to have an effect. For the mean, use margins().")
    if isinstance(step, Mapping):
        steps = {variable(model, name): size for name, size in step.items()}
    else:
        steps = dict.fromkeys(chosen, step)

    labels: list[str] = []
    tables: list[list[pd.DataFrame]] = [[] for _ in fits]
    for name in chosen:
        values, size = levels(model, name, 2), steps.get(name)
        if size is not None and not (
            isinstance(size, int | float | np.number) and np.isfinite(size)
        ):
            raise InputError(f"step must be a number, such as 10; got {size!r}.")
        if values:
            reference, *others = (str(v) if isinstance(v, bool) else as_text(v) for v in values)
            labels += [f"{_subject(model, name)}: {other} vs {reference}" for other in others]
        else:
            size = averages.step_for_slope(fits[0], name) if size is None else size
            labels.append(str(name) if size is None else f"{name}: {size:+g}")
        for fit, table in zip(fits, tables, strict=True):
            if values:
                table += averages.contrasts(fit, name, list(values.values()), ratio, level)
            elif size is None:
                table.append(averages.slope(fit, name, ratio, level))
            else:
                is_asked = steps.get(name) is not None
                table.append(averages.stepped(fit, name, float(size), ratio, level, is_asked))
    index = pd.Index(labels, name="effect")
    return pooled_rows([fits[0].by_outcome(pd.concat(table), index) for table in tables], level)


def term_columns(model: Model, typed: Any) -> list[int]:
    """The model matrix's columns for a term: by its label, or else by the variables in it."""
    terms = model.terms
    if not terms:
        raise InputError("The formula has no term to test. summary() has the intercept's interval.")
    text = _squeezed(typed).removeprefix("~")
    for spelling in (lambda term: term.factors, lambda term: term.variables):
        found = [
            term
            for term in terms.values()
            if sorted(":".join(map(_squeezed, spelling(term))).split(":"))
            == sorted(text.split(":"))
        ]
        if found:
            return [j for term in found for j in term.columns]
    try:  # other spellings, and sums of terms
        right = str(typed).strip().removeprefix("~")
        outcome = "__outcome__"
        side = read_formula(f"{outcome} ~ {right}", None, [*model.data.columns, outcome])[1]
    except InputError:
        raise unknown("term", typed, terms) from None
    columns: list[int] = []
    for wanted in filter(None, side.terms):
        same = [j for j, term in enumerate(model.mean.terms) if set(term) == set(wanted)]
        if not same and all(factor.op == "column" for factor in wanted):
            reads = set(variables(*wanted))
            same = [j for j, term in enumerate(model.mean.terms) if set(variables(*term)) == reads]
        if not same:
            raise unknown("term", typed, terms)
        columns += same
    if not columns:
        raise unknown("term", typed, terms)
    return columns
