"""The numbers on the outcome's scale: weighted means, and adjusted ones for each variable."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lib.after.averages import step_for_slope
from lib.after.law import pooled_rows, t_rows
from lib.after.variables import banded, levels
from lib.core.linear import Array
from lib.core.sample import Sample
from lib.errors import FitError, InputError
from lib.formula.binding import variables
from lib.posterior import Posterior
from lib.report.coefficients import tested
from lib.report.words import value_text

PERCENTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
MOST_LEVELS, MOST_CROSSED = 60, 6
# An adjusted mean is a pass over the data. These many cells take some twenty seconds.
BUDGET, CELLS_PER_PASS = 1.5e9, 4e5


@dataclass
class Adjusted:
    """One variable. Its tables are by the outcome's category, or under None if it has none."""

    name: Any
    values: dict[str, Any]  # from each label to the value that everyone is set to
    is_number: bool
    bands_of: str  # the term, such as cut(age, 3), that makes levels of a number
    count: int  # of its levels, shown or not
    p_value: float  # of all the terms that hold it
    means: dict[Any, pd.DataFrame] = field(default_factory=dict)
    effects: dict[Any, pd.DataFrame] = field(default_factory=dict)  # against the first, or a slope
    obstacle: str = ""
    partner: "Adjusted | None" = None  # with which it interacts most clearly
    p_partner: float = math.nan
    crossed: dict[Any, pd.DataFrame] = field(default_factory=dict)  # by its label, then partner's


def outcomes(sample: Sample) -> Array:
    """y as a column, or an indicator for each category."""
    count = len(sample.family.levels)
    return sample.y[:, None] == np.arange(count) if count else sample.y[:, None]


def weighted_mean(samples: list[Sample], per_exposure: bool = False) -> pd.DataFrame:
    """With its linearized error, as from R's svymean or svyratio. A row for each category."""
    tables = []
    for sample in samples:
        y, w = outcomes(sample), sample.w
        base = np.exp(sample.offset) if per_exposure else np.ones(sample.n)  # type: ignore[arg-type]
        mean = w @ y / (w @ base)
        shares = w[:, None] * (y - np.outer(base, mean)) / (w @ base)
        sd = np.linalg.norm(sample.design.deviations(shares), axis=0)
        tables.append(t_rows(mean, sd, sample.design.df, sample.family.mean_link, 0.95))
    return pooled_rows(tables, 0.95).set_axis(pd.Index(samples[0].family.levels or (None,)))


def observed(samples: list[Sample], name: Any, values: list[Any]) -> Array:
    """For each value: its rows, their sum of y, and their weighted mean. Imputations average."""
    found = []
    for sample in samples:
        at = pd.Index(values).get_indexer(sample.model.data[name]) + 1
        rows, cases, total, weighted = (
            np.bincount(at, part, len(values) + 1)[1:]
            for part in (None, sample.y, sample.w, sample.w * sample.y)
        )
        found.append([rows, cases, weighted / (total + 1e-300)])
    return np.mean(found, axis=0).T


def _percentiles(sample: Sample, name: Any) -> list[Any]:
    """Weighted, and rounded, so that they read well and are nobody's own value."""
    values = sample.model.as_fitted(sample.model.data, name).dropna().sort_values()
    below = np.cumsum(sample.w[values.index])
    chosen = values.iloc[np.searchsorted(below, below[-1] * PERCENTILES)]
    if chosen.nunique() == 1:
        chosen = values.iloc[[0, -1]]
    if values.dtype.kind != "M":
        digits = 1 - math.floor(math.log10(chosen.max() - chosen.min()))
        low, high = values.iloc[0], values.iloc[-1]

        def rounded(value: float) -> float:
            """Within the range of the data: log(x) cannot take a value that was rounded to 0."""
            nearby = (round(value, digits + more) for more in range(12))
            return next((near for near in nearby if low <= near <= high), value)

        return list(dict.fromkeys(map(rounded, chosen.tolist())))
    return list(dict.fromkeys(chosen.tolist()))


def _tested(posterior: Posterior, sample: Sample, terms: list[str], names: list[Any]) -> float:
    """NaN where the levels have no reference: zero coefficients then do not mean no difference."""
    layout = sample.model.mean
    coded = (pair for term, block in layout.blocks if layout.title(term) in terms for pair in block)
    for factor, reduced in coded:
        if (
            layout.codings[factor].spans_intercept
            and not reduced
            and {*variables(factor)} & {*names}
        ):
            return math.nan
    return tested(posterior, terms)


def _variable(posterior: Posterior, sample: Sample, name: Any) -> Adjusted:
    model = sample.model
    found = levels(model, name, 2)
    count, is_number = len(found), not found
    if is_number:
        found = levels(model, name, len(PERCENTILES)) or {v: v for v in _percentiles(sample, name)}
    elif count > MOST_LEVELS:
        common = set(model.data[name].value_counts().index[:MOST_LEVELS])
        found = {label: value for label, value in found.items() if value in common}
    terms = [label for label, term in model.terms.items() if name in term.variables]
    values = {value_text(label): value for label, value in found.items()}
    factors = {f: None for label in terms for f in model.mean.terms[model.terms[label].columns[0]]}
    own = [model.mean.codings[f].name for f in factors if name in variables(f)]
    bands_of = ", ".join(own) if banded(model, name) else ""
    p_value = _tested(posterior, sample, terms, [name])
    return Adjusted(name, values, is_number, bands_of, count, p_value)


def _by_category(table: pd.DataFrame, sample: Sample, index: Any) -> dict[Any, pd.DataFrame]:
    categories = sample.family.levels or (None,)
    return {k: table.iloc[j :: len(categories)].set_axis(index) for j, k in enumerate(categories)}


def _adjust(posterior: Posterior, sample: Sample, one: Adjusted) -> None:
    means = posterior.margins({one.name: list(one.values.values())})
    if one.count <= MOST_LEVELS:
        index = [""] if one.is_number else list(one.values)[1:]
        step = step_for_slope(posterior._fits[0], one.name) if one.is_number else None
        one.effects = _by_category(posterior.effects(one.name) / (step or 1), sample, index)
    one.means = _by_category(means, sample, list(one.values))


def _cross(posterior: Posterior, sample: Sample, a: Adjusted, b: Adjusted) -> None:
    def few(one: Adjusted) -> list[str]:
        labels = list(one.values)
        return labels[::2] if one.is_number and len(labels) == 5 else labels[:MOST_CROSSED]

    table = posterior.margins({one.name: [one.values[k] for k in few(one)] for one in (a, b)})
    a.crossed = _by_category(table, sample, pd.MultiIndex.from_product([few(a), few(b)]))


def adjusted(posterior: Posterior, samples: list[Sample]) -> list[Adjusted]:
    sample, model = samples[0], samples[0].model
    found = {name: _variable(posterior, sample, name) for name in model.variables}
    passes = BUDGET / (sample.n * sample.blocks.size + CELLS_PER_PASS) / len(samples)
    for one in found.values():
        if len(one.values) < 2:
            one.obstacle = "The model does not tell its values apart."
            continue
        if (cost := 2 * len(one.values) + 2 * one.is_number) > passes:
            one.obstacle = "At this size that is slow; posterior.margins in Python computes them."
            continue
        passes -= cost
        try:
            _adjust(posterior, sample, one)
        except (InputError, FitError) as error:
            one.obstacle = str(error)

    for one in (one for one in found.values() if one.means):
        shared: dict[Any, list[str]] = {}
        for label, term in model.terms.items():
            for other in term.variables if one.name in term.variables else ():
                if other != one.name and len(term.factors) > 1:
                    shared.setdefault(other, []).append(label)
        if p_values := {
            k: _tested(posterior, sample, terms, [one.name, k]) for k, terms in shared.items()
        }:
            name = min(p_values, key=lambda other: np.nan_to_num(p_values[other], nan=2))
            one.partner, one.p_partner = found[name], p_values[name]
            if found[name].crossed and found[name].partner is one:
                one.crossed = {k: table.swaplevel() for k, table in found[name].crossed.items()}
            elif found[name].means and passes > MOST_CROSSED**2:
                try:
                    _cross(posterior, sample, one, found[name])
                except InputError:  # some combination has no column in the model
                    continue
                passes -= len(next(iter(one.crossed.values())))
    return list(found.values())
