"""From a formula and a data frame to a `Sample`. All checks on the data start here, once."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from lib.core.design import Design
from lib.core.sample import SAME_WEIGHT, Columns, Sample
from lib.errors import MAX_ROWS, InputError, SurveyWarning, listing, unknown
from lib.formula.columns import column
from lib.formula.matrix import Coding, Layout
from lib.formula.syntax import Node
from lib.formula.terms import read_formula
from lib.formula.values import is_date
from lib.parts.designs import Stratified
from lib.parts.families import FAMILIES
from lib.prepare.design import replicate_columns, replicated, stratified
from lib.prepare.estimable import (
    check_errors,
    full_rank_triangle,
    refuse_one_psu,
    refuse_perfect_fit,
)
from lib.prepare.model import Model
from lib.prepare.outcome import MIN_CATEGORY, read_outcome
from lib.prepare.rows import Evaluated, design_weights, evaluate, in_domain, refuse_undefined


def prepare(
    formula: str,
    data: pd.DataFrame,
    *,
    weight: str | None = None,
    family: str = "gaussian",
    variance: str | None = None,
    strata: str | None = None,
    psu: str | None = None,
    fpc: str | None = None,
    lonely_psu: str | None = None,
    replicate_weights: str | Sequence[str] | None = None,
    replicate_type: str | None = None,
    replicate_scale: float | Sequence[float] | None = None,
    fay: float | None = None,
    domain: str | None = None,
) -> Sample:
    """The arguments are those of `lib.fit`."""
    if not isinstance(data, pd.DataFrame):
        raise InputError("data must be a pandas DataFrame. To read a file, use lib.read_survey.")
    if len(data) > MAX_ROWS:
        raise InputError(f"The data have {len(data):,} rows; the limit is {MAX_ROWS:,}.")
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if variance is not None and family != "gaussian":
        raise InputError("variance is for the Gaussian family, and has no outcome: write '~ x'.")
    roles = {"weight": weight, "strata": strata, "psu": psu, "fpc": fpc}
    named = {role: column(data, name, role) for role, name in roles.items() if name is not None}

    with _collected() as doubts:
        replicates = []
        if replicate_weights is not None:
            if strata or psu or fpc:
                raise InputError(
                    "Replicate weights stand in for strata, psu and fpc. Give one or the other."
                )
            replicates = replicate_columns(replicate_weights, data.columns)
            replicates = [name for name in replicates if name != weight]
        elif replicate_type or replicate_scale is not None or fay is not None:
            raise InputError("replicate_type, replicate_scale and fay need replicate_weights.")

        of_design = [*(values.name for values in named.values()), *replicates]
        left, mean, spread = read_formula(formula, variance, list(data.columns), of_design)
        if mean.offsets and family == "categorical":
            raise InputError("family='categorical' takes no offset. Make it a term.")
        sides = [mean, spread] if spread else [mean]
        spelt = [n for n in data.attrs.get("dates_from_text", ()) if is_date(data.get(n))]
        for side in sides:
            side.dates_as_categories(spelt)
        factors = list(dict.fromkeys(factor for side in sides for factor in side.factors))
        inside, notes = in_domain(data, domain)
        w = np.ones(len(data)) if weight is None else design_weights(named["weight"], inside)
        found = evaluate(list(dict.fromkeys([left, *factors])), data, inside, w)
        used, index = found.used, found.frame.index

        outcome = read_outcome(left, found.values[left], found.frame, family)
        design = Design(len(index))
        if replicate_weights is not None:
            design = replicated(data, w, used, replicates, replicate_type, replicate_scale, fay)
        elif strata or psu or fpc:
            design = stratified(data, w, used, strata, psu, fpc, lonely_psu)
        refuse_one_psu(design, domain)

        codings, read = _coded(factors, found)
        copies = [max(1, len(outcome.family.levels) - 1), 1]
        if (hidden := not outcome.family.reports_intercept) and not mean.has_intercept:
            mean.terms.insert(0, ())
            mean.notes.append("The thresholds act as an intercept, so it cannot be removed.")
        layouts = [
            Layout(side.terms, codings, design.n, k, hidden)
            for side, k in zip(sides, copies, strict=False)
        ]
        offset = np.sum([read[f][:, 0] for f in mean.offsets], axis=0) if mean.offsets else None
        matrices, errorless = [], []
        for layout in layouts:
            terms = tuple(tuple(codings[f].name for f in term) for term in layout.terms)
            matrices.append(x := Columns(layout.build(read, design.n), tuple(layout.names), terms))
            triangle, counts = full_rank_triangle(x), np.count_nonzero(x.values, axis=0)
            if family == "gaussian" and layout is layouts[0]:
                y = outcome.y if offset is None else outcome.y - offset
                refuse_perfect_fit(x, triangle, y, outcome.name)
            errorless.append(check_errors(x, triangle, counts, layout, read, design))
            found.notes += layout.notes
            if rare := [x.names[j] for j in np.flatnonzero(counts < MIN_CATEGORY)]:
                few = f"under {MIN_CATEGORY} rows each, too few for a sound interval"
                found.notes.append(f"{listing(rare)}: {few}.")

    weighted = int(np.sum(inside & (w > 0)))
    sample = Sample(
        outcome.y,
        w[used],
        matrices[0],
        outcome.family,
        design,
        outcome.name,
        index,
        variance=matrices[1] if spread else None,
        dropped={
            "outside_domain": int(np.sum(~inside)),
            "zero_weight": int(inside.sum()) - weighted,
            "missing": weighted - design.n,
        },
        offset=offset,
        warnings=tuple(dict.fromkeys(doubts)),
        model=Model(
            found.frame,
            outcome.level,
            layouts[0],
            mean.offsets,
            found.states,
            found.types,
            errorless,
        ),
    )
    notes += [note for side in sides for note in side.notes]
    notes += _weight_notes(sample) if weight is not None else ()
    return sample.changed(notes=tuple(dict.fromkeys([*outcome.notes, *notes, *found.notes])))


@contextmanager
def _collected() -> Iterator[list[str]]:
    """Keeps the messages of SurveyWarnings, for the diagnostics. Other warnings pass on."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SurveyWarning)
        yield doubts
    for warning in caught:
        if issubclass(warning.category, SurveyWarning):
            doubts.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=4)


def _coded(factors: list[Node], found: Evaluated) -> tuple[dict[Node, Coding], dict[Node, Any]]:
    """Each factor's coding, and its values as numbers or as positions among its levels."""
    codings, read = {}, {}
    for factor in factors:
        value = found.values.pop(factor)
        if isinstance(value, pd.Series) and value.dtype == "str":
            value = value.astype("category")  # once, for both steps
        codings[factor] = coding = Coding.of(factor, value)
        read[factor] = coding.read(value)
        if coding.levels is None and not np.isfinite(read[factor]).all():
            refuse_undefined(~np.isfinite(read[factor]).all(axis=1), coding.name, found.frame.index)
        if isinstance(value, pd.Series) and getattr(value.dtype, "ordered", False):
            found.notes.append(
                f"Each level of the ordered {coding.name!r} is compared with the first. For R's "
                f"polynomial contrasts write C({factor.text}, contr.poly)."
            )
    return codings, read


def _weight_notes(sample: Sample) -> tuple[str, ...]:
    w, design = sample.w, sample.design
    if sample.has_equal_weights:
        return ("All weights are equal, so weighting changes nothing.",)
    if isinstance(design, Stratified):
        by_stratum = pd.Series(w).groupby(design.stratum[design.psu])
        if (by_stratum.max() - by_stratum.min()).max() <= SAME_WEIGHT * w.max():
            return ("The weights are constant within each stratum.",)
    return ()
