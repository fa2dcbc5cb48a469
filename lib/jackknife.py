"""Errors for the pseudo-MLE that hold up when a few weights dominate.

The sandwich is too small then, because a heavy unit pulls the fit towards itself, and too
unsteady for a normal interval. The jackknife mends the first, Satterthwaite's degrees of
freedom the second.
"""

import numpy as np

from lib.bootstrap import full
from lib.design import Replicated, Stratified
from lib.errors import FitError
from lib.estimating import Root
from lib.linear import Array, positive_inverse

MAX_PSUS = 2000  # with more, no single PSU has leverage worth a matrix inverse of its own
ALMOST = 0.99  # of a unit is deleted, so that the only member of a category leaves a fit


def design_deviations(root: Root) -> Array:
    """Rows D with DᵀD the usual design variance: by linearization, or by refitting replicates."""
    design = root.equation.sample.design
    if not isinstance(design, Replicated):
        return design.deviations(root.influence)
    shifts = full(root)(design.ratios)
    if not np.isfinite(shifts).all():
        raise FitError(
            "A replicate has no estimate, probably because it drops a whole category. Merge "
            "rare categories, or use method='ht_llb', which linearizes such replicates."
        )
    return shifts * np.sqrt(design.scales)[:, None]


def jackknife_deviations(root: Root) -> Array:
    """The same for the delete-one-PSU jackknife, with one scoring step for each refit."""
    sample = root.equation.sample
    design, blocks = sample.design, sample.blocks
    if isinstance(design, Replicated):
        return design_deviations(root)
    predictors = np.broadcast_arrays(sample.y, *blocks.predictors(root.alpha))[1:]
    information = root.equation.weights * sample.family.information(predictors)
    bread = blocks.hessian(information)
    if isinstance(design, Stratified) and design.is_clustered and len(design.stratum) <= MAX_PSUS:
        influence, sizes = root.influence.copy(), design.sizes
        members = np.split(
            np.argsort(design.psu),
            np.cumsum(np.bincount(design.psu, minlength=len(design.stratum)))[:-1],
        )
        for h in np.flatnonzero(sizes > 1):
            psus = [members[j] for j in np.flatnonzero(design.stratum == h)]
            parts = np.array([blocks.hessian(information, rows) for rows in psus])
            # The stratum's other PSUs are weighted up to stand in for the deleted one.
            losses = (sizes[h] * parts - parts.sum(axis=0)) / (sizes[h] - 1)
            for rows, loss in zip(psus, losses, strict=True):
                influence[rows] = root.contributions[rows] @ positive_inverse(bread - ALMOST * loss)
        return design.deviations(influence)

    # Deleting one unit changes the bread by a matrix of low rank: Woodbury's identity applies.
    inverse = positive_inverse(bread)
    parts_of = list(zip(blocks.matrices, blocks.slices, strict=True))
    reach = [[np.sum(a @ inverse[i, j] * b, axis=1) for b, j in parts_of] for a, i in parts_of]
    leverage = np.einsum("abn,bcn->nac", information, reach)
    score = np.linalg.solve(np.eye(len(parts_of)) - ALMOST * leverage, root.terms[1].T[..., None])
    return design.deviations(blocks.unit_gradients(score[..., 0].T) @ inverse)


def satterthwaite(deviations: Array, most: float) -> Array:
    """Degrees of freedom of each column's sum of squares: few when a few rows dominate it."""
    shares = deviations**2 / (np.sum(deviations**2, axis=0) + 1e-300)
    concentration = np.sum(shares**2, axis=0) - 1 / len(shares)
    return np.clip(2 / np.maximum(concentration, 1e-12), 1, min(most, max(len(shares) - 1, 1)))
