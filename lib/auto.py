"""`method="auto"`: the efficient estimate where the model stands, the fall-back where it does not.

Choosing by a test fails at violations too small to detect. Two things soften that. The efficient
estimate is first corrected for part of the bias that the departures in the data would cause. And
trust in it fades smoothly as the check's p-value falls, so no threshold flips the answer.
"""

import numpy as np

from lib.equation_methods import efficient_root, jackknife_estimate, normal_posterior, spread_of
from lib.errors import FitError
from lib.linear import Array
from lib.model_check import ModelCheck
from lib.options import Options
from lib.posterior import Posterior
from lib.sample import Sample

FULL_TRUST, NO_TRUST = 0.05, 0.001  # p-values of the model check
# How much of each bias is removed. More guards better against small violations and costs
# precision: little for the variance, much for the mean.
CORRECTED = {"variance": 0.8, "mean": 0.4}
MIN_ROWS, MIN_ROWS_PER_PARAMETER = 50, 10

FALL_BACK = (
    "The answer is the weighted fit with jackknife errors, which needs no model for the errors."
)


def model_check(sample: Sample, options: Options) -> ModelCheck:
    root = efficient_root(sample, options)
    return sample.once(("check", id(root)), lambda: ModelCheck(root))


def _corrected(sample: Sample, check: ModelCheck) -> tuple[Array, Array, Array]:
    """A normal prior on the violation shrinks the correction by a share, and adds that share of
    the correction's variance: hence the square root."""
    alpha, influence = check.root.alpha, check.root.influence
    for aspect in [aspect for aspect in CORRECTED if aspect in check.by_aspect]:
        bias = check.bias(aspect)
        alpha = alpha - CORRECTED[aspect] * bias.sum(axis=0)
        influence = influence - np.sqrt(CORRECTED[aspect]) * bias
    return spread_of(sample, alpha, sample.design.deviations(influence))


def _trust(sample: Sample, options: Options) -> tuple[float, str]:
    """The efficient estimate's share of the answer, and why."""
    if np.ptp(sample.w) <= 1e-9 * sample.w.max():
        return 0, f"With equal weights there is no efficiency to win. {FALL_BACK}"
    if sample.n < max(MIN_ROWS, MIN_ROWS_PER_PARAMETER * sample.blocks.size):
        return 0, f"There are too few rows to check the model. {FALL_BACK}"
    try:
        check = model_check(sample, options)
    except FitError:
        return 0, f"The efficient equation has no root. {FALL_BACK}"
    message = check.summary()["message"]
    share = np.log(max(check.p_value, NO_TRUST) / NO_TRUST) / np.log(FULL_TRUST / NO_TRUST)
    if share == 0 or not check.by_aspect:
        return 0, f"{message} {FALL_BACK}"
    if share >= 1:
        return (
            1,
            f"{message} The answer is DML-Bayes, corrected for small departures from the model.",
        )
    return share, (
        f"{message} The evidence is moderate, so the answer blends DML-Bayes ({share:.0%}) with "
        f"the weighted fit and its jackknife errors ({1 - share:.0%})."
    )


def auto(sample: Sample, options: Options) -> Posterior:
    share, reason = _trust(sample, options)
    alpha, covariance, df = jackknife_estimate(sample)
    if share > 0:
        efficient, its_covariance, its_df = _corrected(sample, model_check(sample, options))
        # The mean and covariance of a mixture of the two posteriors.
        gap = efficient - alpha
        alpha = alpha + share * gap
        covariance = share * its_covariance + (1 - share) * (
            covariance + share * np.outer(gap, gap)
        )
        df = 1 / (share / its_df + (1 - share) / df)
    posterior = normal_posterior(sample, options, alpha, covariance, df)
    posterior.diagnostics |= {
        "chosen": "jackknife" if share == 0 else "dml_bayes" if share == 1 else "blend",
        "efficient_share": float(share),
        "reason": reason,
        "df": dict(zip(sample.names, df.tolist(), strict=True)),
    }
    return posterior
