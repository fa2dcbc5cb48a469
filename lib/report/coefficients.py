"""The model's table: terms and levels by name, with reference categories, ratios and tests."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from lib.errors import FitError, InputError
from lib.formula.matrix import Block, Coding
from lib.formula.syntax import Node
from lib.posterior import Posterior
from lib.report.page import Groups
from lib.report.words import Words, interval, p_value, value_text

MEASURES = {"gaussian": "coefficient", "poisson": "rate ratio"}
REFERENCE, CURVE = "reference", "a curve: see the adjusted means"


@dataclass
class Term:
    name: str  # as `Posterior.test` knows it
    title: str
    rows: dict[str, str]  # from a column of the model matrix to its level
    reference: str = ""
    is_curve: bool = False
    is_contrast: bool = True  # unlike levels that take the place of the intercept


def _levels(coding: Coding, reduced: bool) -> list[str]:
    if coding.is_logical and reduced:
        return ["true"]
    inside = [name.removeprefix(coding.name)[1:-1] for name in coding.names(reduced)]
    return [text.removeprefix("T." * reduced) for text in inside]


def _reference(coding: Coding, shown: list[str]) -> str:
    if coding.is_logical:
        return "false" * (len(shown) == 1)
    others = [level for level in coding.levels if str(level) not in shown]  # type: ignore[union-attr]
    return value_text(others[0]) if len(others) == 1 else ""


def _rows(words: Words, block: Block) -> Iterator[str]:
    codings = words.sample.model.mean.codings
    parts = [_levels(codings[factor], reduced) for factor, reduced in block]
    for levels in product(*parts[::-1]):
        yield " × ".join(level or "per unit" for level in levels[::-1])


def terms(words: Words) -> list[Term]:
    layout = words.sample.model.mean
    found: dict[tuple[Node, ...], Term] = {}
    columns = iter(layout.names)
    for term, block in layout.blocks:
        rows = {next(columns): level for level in _rows(words, block)}
        if term:
            title = " × ".join(map(words.factor, term))
            found.setdefault(term, Term(layout.title(term), title, {})).rows |= rows
    for term, entry in found.items():
        codings = [layout.codings[factor] for factor in term]
        entry.is_curve = any(len(coding.fields or ()) > 1 for coding in codings)
        if len(term) == 1 and codings[0].levels is not None:
            entry.is_contrast = len(entry.rows) < len(codings[0].levels)
            entry.reference = _reference(codings[0], list(entry.rows.values()))
    return list(found.values())


def tested(posterior: Posterior, term: str | list[str]) -> float:
    """NaN where a term has more columns than the design has degrees of freedom."""
    try:
        return float(posterior.test(term)["p_value"])
    except (InputError, FitError):
        return np.nan


def prefixes(words: Words) -> dict[str, str]:
    """For each set of coefficients, its category and how the names of its parameters begin."""
    if words.family != "categorical":
        return {"": ""}
    return {k: f"{words.sample.outcome}[{k}]: " for k in words.sample.family.levels[1:]}


def cell(words: Words, summary: pd.DataFrame, parameter: str) -> str:
    row = summary.loc[parameter]
    if words.family == "gaussian":
        return interval(row, coarsest=(row["upper"] - row["lower"]) / 4)
    ratio = np.exp(row.clip(-700, 700))
    return interval(ratio, coarsest=min(0.9, 10 * ratio["lower"]))


def table(words: Words, posterior: Posterior) -> tuple[list[str], Groups]:
    summary, sets = posterior.summary(), prefixes(words)
    groups = []
    for term in terms(words):
        rows = [[term.reference, *[REFERENCE] * len(sets)]] * bool(term.reference)
        rows += [
            [level, *(cell(words, summary, start + column) for start in sets.values())]
            for column, level in term.rows.items()
        ]
        rows = [[CURVE, *[""] * len(sets)]] if term.is_curve else rows
        p = p_value(tested(posterior, term.name)) if term.is_contrast else ""
        groups.append((term.title, p, rows))
    has_intercept = "Intercept" in words.sample.x.names
    if has_intercept and words.family == "gaussian":
        row = ["all at the reference, or zero", cell(words, summary, "Intercept")]
        groups.append(("Intercept", "", [row]))
    measure = MEASURES.get(words.family, "odds ratio") if has_intercept else "estimate"
    return ["", *(category or f"{measure} (95% interval)" for category in sets)], groups


def legend(words: Words) -> str:
    """How to read the table."""
    sample, model = words.sample, words.sample.model
    levels = sample.family.levels
    if words.family == "binomial":
        what = f"multiplies the odds that {words.state()}"
    elif words.family == "categorical":
        what = (
            f"is an odds ratio, with its 95% interval: it multiplies the odds that {words.outcome} "
            f"is the column's category rather than {words.level(levels[0])}"
        )
    elif words.family == "ordinal":
        order = " < ".join(map(words.level, levels))
        what = f"multiplies the odds of a later category of {words.outcome}, in the order {order}"
    elif words.is_rate:
        what = f"multiplies the rate of {words.outcome} per unit of {words.exposure}"
    else:
        verb = "is added to" if words.family == "gaussian" else "multiplies"
        what = f"{verb} the {words.quantity()}"
    text = [f"Each entry {what}, against the reference or for one unit more."]
    if len(model.terms) > 1:
        text.append("The other terms are held fixed.")
    if "Intercept" not in sample.x.names:
        kind = {"gaussian": "means", "poisson": "rates"}.get(words.family, "odds")
        text.append(
            f"There is no intercept, so levels without a reference give the {kind} themselves, "
            "where the other terms are zero."
        )
    if any(len(term.factors) > 1 for term in model.terms.values()):
        text.append(
            "Where two variables interact, the entries of each alone hold only where the other is "
            "at its reference, or zero."
        )
    return " ".join([*text, "The p-value is that of a Wald test of the whole term."])
