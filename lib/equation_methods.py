"""The methods built on the estimating equation. Each takes a `Sample` and `Options`."""

from typing import Any

import numpy as np

from lib import bootstrap, factors, priors
from lib.errors import InputError
from lib.estimating import Equation, Factor, Root, find_root, pseudo_mle, unweighted_root
from lib.jackknife import design_deviations, jackknife_deviations, satterthwaite
from lib.likelihood import fit_weight_model
from lib.linear import Array, positive_inverse
from lib.options import Options
from lib.posterior import Posterior, from_draws, from_normal
from lib.sample import Sample
from lib.samplers import run_chains

ROWS_TO_CROSS_FIT = 4000  # by default, rows × splits is about this, within 1 to 20 splits


def normal_posterior(
    sample: Sample, options: Options, alpha: Array, covariance: Array, df: Array | float
) -> Posterior:
    """N(α̂, covariance) as the likelihood, times the prior if there is one."""
    rng = options.rng("draws")
    if not options.prior:
        return from_normal(sample, alpha, covariance, df, options.draws, rng)
    target = priors.calibrated_posterior(alpha, covariance, priors.log_prior(sample, options.prior))
    draws, diagnostics = run_chains(*target, options.sampler, options.chains, options.draws, rng)
    return from_draws(sample, draws, diagnostics, df)


def _bootstrapped(
    root: Root, options: Options, solver: bootstrap.Solver | None = None
) -> Posterior:
    sample = root.equation.sample
    df = sample.design.df
    if options.prior:
        posterior = normal_posterior(sample, options, root.alpha, root.sandwich, df)
    else:
        name = options.solve or bootstrap.default_solver(root)
        draws, unsolved = bootstrap.bootstrap(
            root, solver or bootstrap.SOLVERS[name](root), options.draws, options.rng("draws")
        )
        diagnostics = {"solve": "refit" if solver else name, "unsolved_draws": unsolved}
        posterior = from_draws(sample, draws, diagnostics, df)
    sandwich = from_normal(sample, root.alpha, root.sandwich, df, 0, options.rng("draws"))
    posterior.diagnostics["sandwich"] = sandwich.summary()
    return posterior


def unweighted(sample: Sample, options: Options) -> Posterior:
    """Ordinary maximum likelihood, ignoring the weights and the design."""
    root = unweighted_root(sample)
    alpha, covariance = root.alpha, positive_inverse(root.bread)
    if sample.is_plain_gaussian:
        correction = sample.n / (sample.n - len(sample.x.names))
        alpha, covariance = (
            np.r_[alpha[:-1], alpha[-1] + np.log(correction)],
            covariance * correction,
        )
    return normal_posterior(sample, options, alpha, covariance, np.inf)


def wky(sample: Sample, options: Options) -> Posterior:
    """The pseudo-MLE with its sandwich, which Wang, Kim and Yang (2018) take as a likelihood."""
    root = pseudo_mle(sample)
    deviations = design_deviations(root)
    return normal_posterior(
        sample, options, root.alpha, deviations.T @ deviations, sample.design.df
    )


def spread_of(sample: Sample, alpha: Array, deviations: Array) -> tuple[Array, Array, Array]:
    """An estimate with its covariance, and degrees of freedom for each reported parameter."""
    df = satterthwaite(deviations @ sample.report_jacobian(alpha).T, sample.design.df)
    return alpha, deviations.T @ deviations, df


def jackknife_estimate(sample: Sample) -> tuple[Array, Array, Array]:
    root = pseudo_mle(sample)
    return spread_of(sample, root.alpha, jackknife_deviations(root))


def jackknife(sample: Sample, options: Options) -> Posterior:
    """The design-based fall-back: the pseudo-MLE, with errors that allow for heavy weights."""
    alpha, covariance, df = jackknife_estimate(sample)
    posterior = normal_posterior(sample, options, alpha, covariance, df)
    posterior.diagnostics["df"] = dict(zip(sample.names, df.tolist(), strict=True))
    return posterior


def ht_llb(sample: Sample, options: Options) -> Posterior:
    """The bootstrap with q = 1."""
    return _bootstrapped(pseudo_mle(sample), options)


def _frozen_root(sample: Sample, factor: Factor) -> Root:
    """Section 4.2: with m_q held at the pseudo-MLE, the equation is a regression of a shifted y."""
    pilot = pseudo_mle(sample).alpha
    equation = Equation.build(sample, factor, pilot)
    nodes, tilt, _ = equation.tilted(pilot)
    shift = np.sum(nodes * tilt, axis=0) - sample.blocks.predictors(pilot)[0]
    return pseudo_mle(sample.changed(y=sample.y - shift, w=np.maximum(equation.weights, 1e-300)))


def procedure_2(sample: Sample, options: Options) -> Posterior:
    """Algorithm 1, with q = π̃ from a weight model, or any function."""
    centering = options.centering or ("frozen" if sample.is_plain_gaussian else "joint")
    if centering == "frozen" and not sample.is_plain_gaussian:
        raise InputError(
            "centering='frozen' is for a Gaussian model of constant variance. Use 'joint'."
        )
    if options.refit and (options.factor or options.prior):
        raise InputError(
            "refit=True refits the weight model in each draw; it takes no factor or prior."
        )

    def root_for(factor: Factor) -> Root:
        solve = _frozen_root if centering == "frozen" else find_root
        return solve(sample, factors.tempered(factor, options.temper))

    diagnostics: dict[str, Any] = {"centering": centering}
    if options.factor:
        posterior = _bootstrapped(root_for(factors.from_function(sample, options.factor)), options)
    else:
        model = options.weight_model_for(sample)
        eta = fit_weight_model(model)
        root = root_for(model.factor(eta))

        def refit(g: Array) -> Array:
            return root_for(model.factor(fit_weight_model(model, g, eta))).equation.solve(
                root.alpha, g
            )

        solver = bootstrap.one_at_a_time(root, refit) if options.refit else None
        posterior = _bootstrapped(root, options, solver)
        diagnostics |= {"weight_model": model.describe(eta), "notes": model.notes()}
    posterior.diagnostics |= diagnostics
    return posterior


def split_count(sample: Sample, options: Options) -> int:
    if options.splits is None and options.learner != "thin_plate":
        return 1  # other learners may be slow
    return options.splits or min(max(round(ROWS_TO_CROSS_FIT / sample.n), 1), 20)


def learned_factor(sample: Sample, options: Options) -> Factor:
    splits, rng = split_count(sample, options), options.rng("folds")
    return factors.cross_fitted(sample, options.learner, options.folds, splits, options.shade, rng)


def efficient_root(sample: Sample, options: Options) -> Root:
    """Steps 1 and 2 of Algorithm 2."""

    def solve() -> Root:
        given = options.factor and factors.from_function(sample, options.factor)
        factor = given or learned_factor(sample, options)
        return find_root(sample, factors.tempered(factor, options.temper))

    if options.factor or not isinstance(options.learner, str):
        key: Any = id(options)
    else:
        key = options.learner, options.seed, options.folds, options.splits, options.shade
    # Keeping the options alive keeps their id from being reused.
    return sample.once((key, options.temper), lambda: (solve(), options))[0]


def dml_bayes(sample: Sample, options: Options) -> Posterior:
    """Algorithm 2."""
    posterior = _bootstrapped(efficient_root(sample, options), options)
    posterior.diagnostics |= {"folds": options.folds, "splits": split_count(sample, options)}
    return posterior
