"""The methods built on a likelihood. Each takes a `Sample` and `Options`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from lib import likelihood, priors
from lib.design import Stratified
from lib.equation_methods import ht_llb
from lib.errors import InputError
from lib.estimating import pseudo_mle
from lib.linear import Array, square_root
from lib.options import Options
from lib.posterior import Posterior, from_draws
from lib.sample import Sample
from lib.samplers import run_chains


def _draw(
    target: likelihood.Target, options: Options, rng: Generator
) -> tuple[Array, dict[str, Any]]:
    laplace = target.laplace()
    return run_chains(
        target.log_density, laplace, options.sampler, options.chains, options.draws, rng
    )


def procedure_1(sample: Sample, options: Options) -> Posterior:
    """The joint posterior (3.7), or with `cut` the plug-in posterior."""
    if sample.design.is_clustered:
        raise InputError(
            "Procedure I and LN&S assume independently sampled units, so they cannot allow for "
            "psu or replicate_weights. Use method='auto', 'dml_bayes' or 'procedure_2', which do."
        )
    model = options.weight_model_for(sample)
    if options.weight_model == "saturated" and not options.cut:
        # θₖ ∝ (sample share of k) × (mean weight in k). A Dirichlet posterior for the shares and a
        # Bayesian bootstrap for the means make exactly the draws of HT-LLB.
        return ht_llb(sample, options)
    prior, rng = priors.log_prior(sample, options.prior), options.rng("draws")
    estimate = likelihood.fit_weight_model(model)
    start, eta = pseudo_mle(sample).alpha, None

    if options.cut:
        alpha, diagnostics = _draw(
            likelihood.cut_posterior(model, start, estimate, prior), options, rng
        )
    elif likelihood.factorizes(model) and not options.prior and options.sampler == "auto":
        eta, diagnostics = _draw(
            replace(likelihood.weight_posterior(model), start=estimate), options, rng
        )
        alpha = likelihood.factorized_draws(model, eta, rng)
        diagnostics["sampler"] = f"exact for θ, {diagnostics['sampler']} for η"
    else:
        both, diagnostics = _draw(
            likelihood.joint_posterior(model, start, estimate, prior), options, rng
        )
        alpha, eta = np.split(both, [len(start)], axis=1)

    notes = model.notes()
    if isinstance(sample.design, Stratified):
        notes.append(
            "This posterior treats the units as independent. It makes no finite-population "
            "correction, and strata enter only through weight_model='stratified'."
        )
    posterior = from_draws(sample, alpha, diagnostics)
    posterior.diagnostics |= {"weight_model": model.describe(estimate), "notes": notes}
    posterior.weight_model_draws = None if eta is None else pd.DataFrame(model.report(eta))
    return posterior


def lns(sample: Sample, options: Options) -> Posterior:
    """After León-Novelo and Savitsky (2019), with log π ~ N(κᵀ(1, x, y), s²)."""
    return procedure_1(sample, replace(options, weight_model="lognormal"))


def pseudo_posterior(sample: Sample, options: Options) -> Posterior:
    """Equation (2.3); with `rescale`, stretched to the sandwich (Williams and Savitsky, 2021)."""
    root, prior = pseudo_mle(sample), priors.log_prior(sample, options.prior)
    target = likelihood.pseudo_posterior(sample, root.alpha, prior)
    alpha, diagnostics = _draw(target, options, options.rng("draws"))
    if not options.rescale:
        note = "The raw pseudo-posterior ignores the design's variance; rescale=True allows for it."
        return from_draws(sample, alpha, diagnostics | {"notes": [note]})
    bread = root.bread * sample.n / root.equation.weights.sum()
    stretch = square_root(root.sandwich) @ np.linalg.inv(square_root(np.linalg.inv(bread)))
    centre = alpha.mean(axis=0)
    return from_draws(sample, centre + (alpha - centre) @ stretch.T, diagnostics, sample.design.df)
