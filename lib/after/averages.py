"""Margins and effects: weighted averages of predictions, with every unit's covariates changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lib.after.fit import Fit
from lib.after.law import TINY
from lib.core.linear import Array
from lib.errors import InputError
from lib.formula.binding import variables
from lib.parts.designs import Replicated

# From some of the fitted rows to changed model matrices, their offsets, and what each counts for.
Change = Callable[[pd.DataFrame], list[tuple[Array, Array | None, Array | float]]]

AS_IN_R = ("pseudo_mle", "wky")  # like svypredmeans, they add the two variances and no covariance
NUDGE = 1e-5  # of a variable's size, for its slope
PROBED = 2000  # rows, to see whether a variable has a slope


@dataclass(frozen=True)
class Average:
    """A population mean for each category of the outcome, and its two sources of error."""

    value: Array
    gradient: Array  # in the parameters
    units: Array  # how far each unit moves it by being sampled, with the parameters held

    def mixed(self, value: Array, own: Any, other: "Average", its: Any) -> "Average":
        """A function of two averages, given its value and its derivative in each."""
        own, its = np.reshape(own, (-1, 1)), np.reshape(its, (-1, 1))
        gradient = own * self.gradient + its * other.gradient
        return Average(value, gradient, own * self.units + its * other.units)


def average(fit: Fit, change: Change) -> Average:
    sample = fit.sample
    share, outcomes = sample.w / sample.w.sum(), max(len(sample.family.levels), 1)
    values, gradient = np.zeros((outcomes, sample.n)), np.zeros((outcomes, len(fit.law.centre)))
    for part in fit.parts(sample.n):
        for x, offset, multiple in change(fit.model.data.iloc[part]):
            blocks, predictors = fit.at(x, offset)
            means, slopes = sample.family.mean(predictors)
            values[:, part] += multiple * means
            gradient += blocks.gradient(slopes.swapaxes(0, 1) * (multiple * share[part]))
    if not np.isfinite(value := values @ share).all():
        raise InputError(
            "The formula has no finite value for some units after this change. Keep to values "
            "like those that were fitted."
        )
    return Average(value, gradient, share * (values - value[:, None]))


def _rows(fit: Fit, found: Average, link: str, level: float) -> pd.DataFrame:
    """The two errors are taken to be as correlated as they are for the weighted fit."""
    design = fit.sample.design
    sampling = design.deviations(found.units.T)
    if isinstance(design, Replicated):  # each replicate's mean has its own total weight
        totals = design.ratios @ fit.sample.w / fit.sample.w.sum()
        sampling /= np.where(totals > 0, totals, 1)[:, None]
    sd = np.linalg.norm(sampling, axis=0)
    if fit.method in AS_IN_R:
        return fit.rows(found.value, found.gradient, link, level, sd)
    fitting = design.deviations(fit.influence @ found.gradient.T)
    both = sd * np.linalg.norm(fitting, axis=0) + TINY
    correlation = np.clip(np.sum(sampling * fitting, axis=0) / both, -1, 1)
    return fit.rows(found.value, found.gradient, link, level, sd, correlation)


def _with(rows: pd.DataFrame, values: Mapping[Any, Any]) -> pd.DataFrame:
    rows = rows.copy(deep=False)
    for name, value in values.items():
        rows[name] = value
    return rows


def _set_to(fit: Fit, values: Mapping[Any, Any]) -> Average:
    return average(fit, lambda rows: [(*fit.model.matrix(_with(rows, values)), 1.0)])


def margins(fit: Fit, grid: Sequence[Mapping[Any, Any]], index: Any, level: float) -> pd.DataFrame:
    link = fit.sample.family.mean_link
    rows = [_rows(fit, _set_to(fit, values), link, level) for values in grid]
    return fit.by_outcome(pd.concat(rows), index)


def _compared(fit: Fit, new: Average, old: Average, ratio: bool, level: float) -> pd.DataFrame:
    if not ratio:
        link = "difference" if fit.sample.family.mean_link == "logit" else "identity"
        return _rows(fit, new.mixed(new.value - old.value, 1, old, -1), link, level)
    _refuse_signs(new, old)
    value = new.value / old.value
    return _rows(fit, new.mixed(value, 1 / old.value, old, -value / old.value), "log", level)


def _refuse_signs(*means: Average) -> None:
    if any(np.any(mean.value <= 0) for mean in means):
        raise InputError("A ratio needs positive mean outcomes. Ask for differences instead.")


def contrasts(fit: Fit, name: Any, values: Sequence[Any], ratio: bool, level: float) -> list[Any]:
    """Everyone at each later value, against everyone at the first."""
    first = _set_to(fit, {name: values[0]})
    return [_compared(fit, _set_to(fit, {name: v}), first, ratio, level) for v in values[1:]]


def _raised(fit: Fit, rows: pd.DataFrame, name: Any, by: Any) -> pd.DataFrame:
    values = fit.model.as_fitted(rows, name)
    step = pd.to_timedelta(by, unit="D") if values.dtype.kind == "M" else by
    return _with(rows, {name: (values + step).array})


def stepped(
    fit: Fit, name: Any, step: float, ratio: bool, level: float, strict: bool = True
) -> pd.DataFrame:
    """Everyone `step` higher, against everyone as they are.

    Unless `strict`, those who would leave the range of a term, such as cut()'s, stay as they are.
    """

    def change(rows: pd.DataFrame) -> list[Any]:
        x, offset = fit.model.matrix(_raised(fit, rows, name, step), strict)
        if not strict and (beyond := ~np.isfinite(x).all(axis=1)).any():
            x, offset = fit.model.matrix(_raised(fit, rows, name, step * ~beyond))
        return [(x, offset, 1.0)]

    return _compared(fit, average(fit, change), _set_to(fit, {}), ratio, level)


def _nudged(
    fit: Fit, rows: pd.DataFrame, name: Any, spread: float | None, by: float = NUDGE
) -> tuple[Array, Array, Array]:
    """The model matrix with its offset, how far a small rise moves it, and that rise.

    A date has no `spread`, and rises by a day.
    """

    def joined(rows: pd.DataFrame) -> Array:
        x, offset = fit.model.matrix(rows, strict=False)
        return np.column_stack([x, np.zeros(len(x)) if offset is None else offset])

    nudge = np.ones(len(rows))
    if spread is not None:
        size = np.abs(fit.model.as_fitted(rows, name).to_numpy(float))
        nudge = by * np.where(size > 1e-6 * spread, np.minimum(size, spread), spread)
    here = joined(rows)
    up, down = (sign * (joined(_raised(fit, rows, name, sign * nudge)) - here) for sign in (1, -1))
    # At a jump, or at the edge of a function's range, only one side has a slope.
    rise, fall = (np.nan_to_num(np.abs(d).sum(axis=1), nan=np.inf) for d in (up, down))
    return here, np.where((rise <= fall)[:, None], up, down), nudge


def step_for_slope(fit: Fit, name: Any) -> float | None:
    """A step to take where slopes mislead: they are infinite, as for sqrt(0), or all zero."""
    model, values = fit.model, fit.model.as_fitted(fit.model.data, name).dropna()
    factors = {f for term in model.mean.terms for f in term if name in variables(f)}
    if values.dtype.kind not in "iufM" or all(factor.op == "column" for factor in factors):
        return None
    probed = [values.idxmin(), values.idxmax(), *values.index[:: len(values) // PROBED + 1]]
    if values.dtype.kind == "M":
        return None if _nudged(fit, model.data.iloc[probed], name, None)[1].any() else 1.0
    rows = model.data.iloc[[*probed, values.abs().idxmin()]]
    spread = float(values.std())
    (here, near, _), (_, far, _) = (_nudged(fit, rows, name, spread, k * NUDGE) for k in (1, 10))
    moves = np.abs(near) > 1e-9 * np.abs(here).max(axis=0)
    is_steep = (np.abs(near) > 10 * NUDGE * here.std(axis=0)) & (np.abs(far) < 5 * np.abs(near))
    if moves.any() and not (moves & is_steep).any():
        return None
    return 1.0 if (values % 1 == 0).all() else float(10 ** np.floor(np.log10(spread)))


def slope(fit: Fit, name: Any, ratio: bool, level: float) -> pd.DataFrame:
    """The mean's derivative as everyone's value rises. As a ratio, exp of that of its logarithm."""
    model = fit.model
    is_date = model.variables[name].kind == "date"
    spread = None if is_date else float(model.as_fitted(model.data, name).std())

    def change(rows: pd.DataFrame) -> list[Any]:
        here, move, nudge = _nudged(fit, rows, name, spread)
        ends = [(here + sign * move, sign / (2 * nudge)) for sign in (1, -1)]
        return [(end[:, :-1], end[:, -1], multiple) for end, multiple in ends]

    found = average(fit, change)
    if not ratio:
        return _rows(fit, found, "identity", level)
    _refuse_signs(mean := _set_to(fit, {}))
    value = np.exp(rate := found.value / mean.value)
    found = found.mixed(value, value / mean.value, mean, -value * rate / mean.value)
    return _rows(fit, found, "log", level)
