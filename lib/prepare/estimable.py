"""Whether the data can estimate each coefficient, and whether the design can estimate its error."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from lib.core.design import Codes, Design
from lib.core.linear import Array, triangle_of
from lib.core.sample import Columns
from lib.errors import InputError, SurveyWarning, listing
from lib.formula.matrix import Layout
from lib.formula.syntax import Node
from lib.parts.designs import Replicated, Stratified

SAME_RATIO = 0.01  # replicate weights are published rounded
NOISE_SEED = 0x9E3779B97F4A7C15  # with a common seed, the noise could be a simulated covariate


@dataclass(frozen=True)
class Errorless:
    """Tells which functions of the coefficients the design leaves without any variance."""

    errors: Array  # a root of their covariance under the design, for an outcome of pure noise
    usual: Array  # the same for independent rows
    is_certain: bool  # the variance is truly zero, rather than beyond estimation

    def among(self, gradient: Array) -> Any:
        errors, usual = (np.linalg.norm(gradient @ r, axis=1) for r in (self.errors, self.usual))
        return errors < 1e-7 * usual


def full_rank_triangle(x: Columns) -> Array:
    """R of the QR decomposition, of columns that are not collinear."""
    triangle = triangle_of(x.values)
    lengths = np.linalg.norm(triangle, axis=0)
    if empty := [name for name, length in zip(x.names, lengths, strict=True) if length == 0]:
        raise InputError(
            f"The terms {listing(empty)} are zero in every row used: an empty cell or category. "
            "Merge categories, or drop the term."
        )
    unit = triangle / lengths
    for j in np.flatnonzero(np.abs(np.diag(unit)) < 1e-10)[:1]:
        combination = np.abs(np.linalg.solve(unit[:j, :j], unit[:j, j]))
        others = [x.names[k] for k in np.flatnonzero(combination > 1e-6)]
        raise InputError(
            f"The terms are collinear: {x.names[j]!r} is a linear combination of {listing(others)} "
            "in the rows used. Drop one of them; in an interaction, look for an empty cell."
        )
    return triangle


def _residual(x: Columns, triangle: Array, y: Array) -> Array:
    for _ in range(2):  # the second pass removes the rounding error of the first
        y = y - x.values @ cho_solve((triangle, False), y @ x.values, check_finite=False)
    return y


def refuse_perfect_fit(x: Columns, triangle: Array, y: Array, outcome: str) -> None:
    if np.linalg.norm(_residual(x, triangle, y)) <= 1e-6 * y.std() * np.sqrt(len(y)):
        raise InputError(
            f"The terms {listing(x.names)} predict {outcome!r} exactly, leaving no error to model. "
            "Drop the term that is a copy of the outcome."
        )


def _is_one_psu(design: Design, rows: Codes) -> bool:
    """Whether the design never moves these rows against one another."""
    if len(rows) > 20 and not _is_one_psu(design, rows[:: len(rows) // 10]):
        return False
    if isinstance(design, Stratified):
        psu = design.psu[rows]
        return bool(np.ptp(psu) == 0 and design.unsampled[design.stratum[psu[0]]] > 0)
    if isinstance(design, Replicated):
        ratios = design.ratios[:, rows]
        dropped = ratios == 0  # calibration varies the other ratios, but not these
        together = dropped.any() and np.all(dropped == dropped[:, :1])
        return bool(together or np.ptp(ratios, axis=1).max() < SAME_RATIO)
    return len(rows) == 1


def _one_psu(design: Design) -> str:
    if isinstance(design, Replicated):
        return "one PSU, as far as the replicate weights tell"
    return "one PSU" if design.is_clustered else "one row, which is its own PSU"


def refuse_one_psu(design: Design, domain: str | None) -> None:
    if _is_one_psu(design, np.arange(design.n)):
        what = f"The rows of the domain {domain!r}" if domain else "The rows used"
        raise InputError(
            f"{what} lie within {_one_psu(design)}, so their sampling error cannot be estimated. "
            "Widen the domain to take in several PSUs."
        )


def _cells(layout: Layout, read: Mapping[Node, Any]) -> Iterator[tuple[str, Codes]]:
    """The rows of each level or cell that has a coefficient to itself, the reference included."""
    for term in dict.fromkeys(layout.terms):
        levels = {f: held for f in term if (held := layout.codings[f].levels) is not None}
        if not levels:
            continue
        shape = [len(held) for held in levels.values()]
        cell = np.ravel_multi_index([read[factor] for factor in levels], shape)
        order = np.argsort(cell.astype(np.min_scalar_type(cell.max())), kind="stable")
        for rows in filter(len, np.split(order, np.cumsum(np.bincount(cell)))):
            parts = (
                f"{layout.codings[f].name} = {held[read[f][rows[0]]]}" for f, held in levels.items()
            )
            yield " and ".join(parts), rows


def _indicators(x: Columns, layout: Layout, counts: Codes) -> Iterator[tuple[str, Codes]]:
    """The same for columns of numbers: the rows that are not zero, and the zeros of a 0/1."""
    for j, term in enumerate(layout.terms):
        if counts[j] < len(x.values) and any(layout.codings[f].levels is None for f in term):
            column = x.values[:, j].copy()
            yield f"{x.names[j]} ≠ 0", np.flatnonzero(column)
            if column.sum() == counts[j]:
                yield f"{x.names[j]} = 0", np.flatnonzero(column == 0)


def check_errors(
    x: Columns, triangle: Array, counts: Codes, layout: Layout, read: Any, design: Design
) -> Errorless | None:
    """Residuals sum to zero within a fitted cell, so one PSU's cell adds nothing to the variance.

    What is then left with no variance at all is found by giving an outcome of pure noise to least
    squares, since it does not depend on the outcome.
    """
    groups = [*_cells(layout, read), *_indicators(x, layout, counts)]
    alone = list(dict.fromkeys(name for name, rows in groups if _is_one_psu(design, rows)))
    if not alone and type(design) is Design:
        return None
    noise = _residual(x, triangle, np.random.default_rng(NOISE_SEED).standard_normal(design.n))
    root = np.linalg.inv(triangle)
    errors = design.deviations(x.values * noise[:, None]) @ root @ root.T
    found = Errorless(np.asarray(np.linalg.qr(errors, mode="r")).T, root, is_certain=not alone)
    is_zero = found.among(np.eye(len(root)))
    certain = _certain(design)
    if alone:
        cause = f"The rows with {listing(alone)} lie within {_one_psu(design)}"
        cause += f"{' each' * (len(alone) > 1)}, so their sampling error cannot be estimated"
    elif not is_zero.any():
        return found if certain.any() else None
    elif not certain.any() or found.among(x.values[~certain]).any():
        found = replace(found, is_certain=False)
        cause = "Some rows lie in too few PSUs, so their sampling error cannot be estimated"
    else:
        whole = [name for name, rows in groups if certain[rows].all()]
        message = (
            f"{f'The rows with {listing(whole)}' if whole else 'Some rows'} were taken with "
            "certainty. What rests on them alone has no sampling error in the weighted fit, so its "
            "SD there is 0. Methods that model the weights can add an error of their own."
        )
        warnings.warn(message, SurveyWarning, stacklevel=2)
        return found
    cure = "Merge that category with another, or drop the term."
    if is_zero.all():
        raise InputError(f"{cause}, and that leaves no coefficient with one. {cure}")
    message = (
        f"{cause}. An error that rests on them alone is given as NaN, and other intervals that "
        f"involve them are too narrow. {cure}"
    )
    warnings.warn(message, SurveyWarning, stacklevel=2)
    return found


def _certain(design: Design) -> Any:
    """Which rows were sure to be sampled."""
    if isinstance(design, Stratified):
        return design.unsampled[design.stratum[design.psu]] == 0
    if isinstance(design, Replicated):
        return np.ptp(design.ratios, axis=0) < 1e-9
    return np.zeros(design.n, dtype=bool)
