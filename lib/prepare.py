"""From a formula and a data frame to a `Sample`. All checks on the data happen here, once."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lib import prepare_design
from lib.columns import (
    column,
    factor_variables,
    formula_variables,
    names_in,
    numbers,
    parse,
    refuse_rows,
    tidy,
)
from lib.design import Design, Stratified
from lib.errors import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, InputError, listing, unknown
from lib.families import FAMILIES, Categorical, Family
from lib.linear import Array
from lib.prepare_design import Mask
from lib.sample import Columns, Sample

MIN_CATEGORY, MAX_CATEGORIES = 5, 20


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
    if not isinstance(formula, str) or not hasattr(parsed := parse(formula), "lhs"):
        raise InputError(
            f"The formula must be text with an outcome, like 'y ~ x'; got {formula!r}."
        )
    if variance is not None and (family != "gaussian" or hasattr(parse(variance), "lhs")):
        raise InputError("variance is for the Gaussian family, and has no outcome: write '~ x'.")

    names = formula_variables(formula, data.columns) + formula_variables(
        variance or "1", data.columns
    )
    frame = pd.DataFrame({name: column(data, name, "term").array for name in names}, data.index)
    w = (
        np.ones(len(data))
        if weight is None
        else prepare_design.read_weights(column(data, weight, "weight"))
    )
    used, dropped = _rows_in_use(frame, w, _in_domain(data, domain))
    frame = frame[used]

    law, y, outcome, notes = _outcome(parsed.lhs, frame, family)
    x = _model_matrix(parsed.rhs, frame, max(1, len(law.levels) - 1))
    log_variance = _model_matrix(parse(variance), frame) if variance is not None else None
    if log_variance and log_variance.is_intercept:
        log_variance = None
    if family == "gaussian":
        _refuse_perfect_fit(x, y, outcome)

    design = Design(len(y))
    if replicate_weights is not None:
        if strata or psu or fpc:
            raise InputError(
                "Replicate weights stand in for strata, psu and fpc. Give one or the other."
            )
        columns = prepare_design.replicate_columns(replicate_weights, data.columns)
        columns = [name for name in columns if name != weight]
        design = prepare_design.replicated(
            data, w, used, columns, replicate_type, replicate_scale, fay
        )
    elif replicate_type or replicate_scale is not None or fay is not None:
        raise InputError("replicate_type, replicate_scale and fay need replicate_weights.")
    elif strata or psu or fpc:
        design = prepare_design.stratified(data, w, used, strata, psu, fpc, lonely_psu)
    notes += _weight_notes(w[used], design) if weight is not None else ()
    counts = np.count_nonzero(x.values, axis=0)
    if rare := [name for name, count in zip(x.names, counts, strict=True) if count < MIN_CATEGORY]:
        notes += (
            f"{listing(rare)}: under {MIN_CATEGORY} rows each, too few for a sound interval.",
        )
    return Sample(y, w[used], x, law, design, outcome, frame.index, log_variance, dropped, notes)


def _in_domain(data: pd.DataFrame, domain: str | None) -> Mask:
    if domain is None:
        return np.ones(len(data), dtype=bool)
    if not isinstance(domain, str):
        raise InputError('domain must be an expression in quotes, such as "race == 3".')
    frame = pd.DataFrame({name: column(data, name, "domain").array for name in names_in(domain)})
    try:
        inside = frame.eval(domain, engine="python", local_dict={}, global_dict={})
    except Exception as error:  # the expression is the user's code
        raise InputError(f"Cannot evaluate the domain {domain!r}: {error}") from None
    if not (isinstance(inside, pd.Series) and pd.api.types.is_bool_dtype(inside)):
        raise InputError(
            f'The domain {domain!r} must be true or false for each row, like "race == 3".'
        )
    inside = (inside.fillna(False) & frame.notna().all(axis=1)).to_numpy(dtype=bool)
    if not inside.any():
        raise InputError(f"No row is in the domain {domain!r}. Check its values and their type.")
    return inside


def _rows_in_use(frame: pd.DataFrame, w: Array, in_domain: Mask) -> tuple[Mask, dict[str, int]]:
    complete = frame.notna().all(axis=1).to_numpy()
    dropped = {
        "outside_domain": int(np.sum(~in_domain)),
        "zero_weight": int(np.sum(in_domain & (w == 0))),
        "missing": int(np.sum(in_domain & (w > 0) & ~complete)),
    }
    used = in_domain & (w > 0) & complete
    if not used.any():
        raise InputError(
            f"None of the {len(w):,} rows has a positive weight and values for all of "
            f"{listing(frame.columns)}. Check those columns and the weights."
        )
    return used, dropped


def _evaluate(terms: Any, frame: pd.DataFrame) -> pd.DataFrame:
    factors = [factor for term in terms for factor in term.factors]
    names = {name for factor in factors for name in factor_variables(factor, frame.columns)}
    values = {name: tidy(frame[name]).array for name in names}
    try:
        with np.errstate(all="ignore"):  # reported below, with the rows
            matrix = terms.get_model_matrix(
                pd.DataFrame(values, index=pd.RangeIndex(len(frame))),
                context={},
                na_action="ignore",
            )
        matrix = pd.DataFrame(matrix.to_numpy(dtype=float), frame.index, matrix.columns)
    except Exception as error:  # the formula is the user's code
        raise InputError(f"Cannot evaluate {str(terms)!r} on these data: {error}") from None
    cure = (
        "The usual cause is the log of zero or of a negative number: shift the variable, "
        "or leave those rows out with domain=..."
    )
    for _, values in matrix.items():
        refuse_rows(~np.isfinite(values), values, "infinite or undefined", cure)
    return matrix


def _outcome(
    lhs: Any, frame: pd.DataFrame, family: str
) -> tuple[Family, Array, str, tuple[str, ...]]:
    if len(lhs) != 1 or len(lhs[0].factors) != 1:
        raise InputError(
            f"The formula must have one outcome, not {str(lhs)!r}. For a sum, write I(a + b)."
        )
    name = re.sub(r"^C\(`?([^`,()]+)`?\)$", r"\1", lhs[0].factors[0].expr)
    values = frame.get(name)
    if values is None:
        matrix = _evaluate(lhs, frame)
        if matrix.shape[1] != 1:
            raise InputError(f"The outcome {name!r} must be a single column of numbers.")
        values = matrix.iloc[:, 0]
    if values.nunique() < 2:
        raise InputError(
            f"The outcome {name!r} is constant in the rows used; there is nothing to fit."
        )
    if family == "categorical":
        return (*_categories(values), name, ())

    notes: tuple[str, ...] = ()
    if not pd.api.types.is_numeric_dtype(values) and (labels := tidy(values)).dtype == "category":
        levels = labels.cat.categories
        if family == "binomial" and len(levels) == 2:
            notes = (f"The model is for the probability that {name!r} is {str(levels[1])!r}.",)
            values = labels.cat.codes.rename(name)
        elif pd.to_numeric(levels.astype(str), errors="coerce").isna().all():
            raise InputError(
                f"The outcome {name!r} holds the categories {listing(levels)}. Use "
                "family='categorical', or family='binomial' for two."
            )
    y = numbers(values)
    refuse_rows(np.isinf(y), values, "infinite", "Correct those values, or mark them as missing.")
    if family == "binomial":
        cure = f"For family='binomial' recode it, for instance as I({name} == 2)."
        refuse_rows((y != 0) & (y != 1), values, "neither 0 nor 1", cure)
    if family == "poisson":
        cure = "family='poisson' needs whole numbers from 0 up."
        refuse_rows((y < 0) | (y != np.round(y)), values, "not a count", cure)
    return FAMILIES[family](), y, name, notes


def _categories(values: pd.Series) -> tuple[Family, Array]:
    if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all():
        values = values.astype("int64")
    labels = values.astype("category")
    counts = labels.value_counts(sort=False)
    if len(counts) > MAX_CATEGORIES:
        raise InputError(
            f"{values.name!r} has {len(counts):,} categories. Merge them into {MAX_CATEGORIES}."
        )
    if len(few := counts[counts < MIN_CATEGORY]):
        found = ", ".join(
            f"{str(k)!r} " + (f"has {c}" if c else "is empty") for k, c in few.items()
        )
        raise InputError(
            f"Each category of {values.name!r} needs {MIN_CATEGORY} or more sampled units, but "
            f"{found}. Merge it with a neighbour, or remove a category that cannot occur."
        )
    levels = tuple(str(level) for level in labels.cat.categories)
    return Categorical(levels), labels.cat.codes.to_numpy(dtype=float)


def _count_columns(terms: Any, frame: pd.DataFrame) -> dict[str, int]:
    """About how many columns each term will have, found without building them."""

    def width(factor: Any) -> int:
        names = factor_variables(factor, frame.columns)
        if factor.expr.startswith("C(") and factor.expr.count("(") == 1:
            return max(1, frame[names[0]].nunique() - 1) if len(names) == 1 else 1
        if factor.expr in frame and (values := tidy(frame[factor.expr])).dtype == "category":
            if values.nunique() == 1:
                raise InputError(f"{factor.expr!r} is constant in the rows used. Drop the term.")
            return values.nunique() - 1
        return 1

    return {str(term): math.prod(width(factor) for factor in term.factors) for term in terms}


def _refuse_size(widths: dict[str, int], rows: int, copies: int) -> None:
    total = sum(widths.values()) * copies
    largest = listing(sorted(widths, key=lambda term: -widths[term]), 3)
    if total > MAX_COLUMNS or total * rows > MAX_CELLS:
        raise InputError(
            f"The model has {total:,} columns and {rows:,} rows; the limits are {MAX_COLUMNS} "
            f"columns and {MAX_CELLS:,} cells. The largest terms are {largest}: drop them or "
            "merge their categories."
        )
    if rows < total + 3:
        raise InputError(
            f"Too few rows: {rows} for the {total} columns of {largest}. At least {total + 3} are "
            "needed; drop terms or widen the domain."
        )


def _model_matrix(terms: Any, frame: pd.DataFrame, copies: int = 1) -> Columns:
    if len(terms) == 0:
        raise InputError("The formula has no terms. For a mean alone, write 'y ~ 1'.")
    _refuse_size(_count_columns(terms, frame), len(frame), copies)
    matrix = _evaluate(terms, frame)
    x = Columns(np.ascontiguousarray(matrix.to_numpy()), tuple(matrix.columns))
    _refuse_size(dict.fromkeys(x.names, 1), len(frame), copies)
    if "sigma2" in x.names:
        raise InputError("'sigma2' is the name of the error variance. Rename that column.")

    lengths = np.linalg.norm(x.values, axis=0)
    if empty := [name for name, length in zip(x.names, lengths, strict=True) if length == 0]:
        raise InputError(
            f"The terms {listing(empty)} are zero in every row used: an empty cell or category. "
            "Merge categories, or drop the term."
        )
    triangle = np.asarray(np.linalg.qr(x.values / lengths, mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10)[:1]:
        combination = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        others = [x.names[k] for k in np.flatnonzero(combination > 1e-6)]
        raise InputError(
            f"The terms are collinear: {x.names[j]!r} is a linear combination of {listing(others)} "
            "in the rows used. Drop one of them; in an interaction, look for an empty cell."
        )
    return x


def _refuse_perfect_fit(x: Columns, y: Array, outcome: str) -> None:
    triangle = np.asarray(np.linalg.qr(np.column_stack([x.values, y]), mode="r"))
    if abs(triangle[-1, -1]) < 1e-8 * y.std() * np.sqrt(len(y)):
        raise InputError(
            f"The terms {listing(x.names)} predict {outcome!r} exactly, leaving no error to model. "
            "Drop the term that is a copy of the outcome."
        )


def _weight_notes(w: Array, design: Design) -> tuple[str, ...]:
    if np.ptp(w) <= 1e-9 * w.max():
        return ("All weights are equal, so weighting changes nothing.",)
    if isinstance(design, Stratified):
        by_stratum = pd.Series(w).groupby(design.stratum[design.psu])
        if (by_stratum.max() - by_stratum.min()).max() <= 1e-9 * w.max():
            return ("The weights are constant within each stratum.",)
    return ()
