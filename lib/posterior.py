"""`Posterior`, what every method returns, and the two ways of making one."""

import re
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, logit, stdtrit

from lib.errors import InputError
from lib.linear import Array, square_root
from lib.sample import Sample


@dataclass(repr=False, eq=False)
class Posterior:
    """The result of `lib.fit`.

    Attributes:
        draws: a row for each draw, a column for each parameter. Markov chains follow one another.
        diagnostics: rows used and dropped, convergence, checks, notes and warnings.
        method: the name of the method that was run.
        weight_model_draws: under Procedure I and LN&S, the weight model's draws, row for row.
    """

    draws: pd.DataFrame
    diagnostics: dict[str, Any] = field(default_factory=dict)
    method: str = ""
    weight_model_draws: pd.DataFrame | None = None
    _wald: pd.DataFrame | None = None  # estimate, sd, df and link, where intervals are ± t × sd

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: `estimate`, `sd`, and an interval from `lower` to `upper`.

        These are the mean, SD and quantiles of the draws. Methods with an exact standard error,
        and all methods under a complex design, give estimate ± t × sd instead (on the log scale
        for a variance, the logit scale for a proportion).
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        if self._wald is None:
            values = self.draws.to_numpy()
            estimate, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
            ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
        else:
            estimate, sd, df, links = (self._wald[name].to_numpy() for name in self._wald)
            margins = np.array([[-1], [1]]) * stdtrit(df, (1 + level) / 2) * sd
            ends = np.column_stack(list(map(_interval, estimate, margins.T, links)))
        columns = {"estimate": estimate, "sd": sd, "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(columns, index=self.draws.columns)

    def plot(self, parameters: list[str] | str | None = None) -> Any:
        """Draw each parameter's density with its 95% interval. Returns the matplotlib figure."""
        from lib.plots import posterior_panels

        return posterior_panels(self, [parameters] if isinstance(parameters, str) else parameters)

    def to_arviz(self) -> Any:
        """The draws as an `xarray.DataTree` with a `posterior` group, ArviZ's data format."""
        import xarray

        chains = self.diagnostics.get("chains", 1)
        length = len(self.draws) // chains
        coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}
        variables = {}
        for name, values in self.draws.items():
            key = str(name).replace("/", "÷")  # a slash would name a subgroup of the tree
            while key in coordinates or key in variables:
                key += "_"
            variables[key] = (
                ("chain", "draw"),
                values.to_numpy()[: chains * length].reshape(chains, -1),
            )
        return xarray.DataTree.from_dict({"posterior": xarray.Dataset(variables, coordinates)})

    def _lines(self) -> list[str]:
        found = self.diagnostics
        rows = f"{found.get('rows_used', 0):,} rows used, {found.get('rows_dropped', 0):,} left out"
        reason = [found["reason"]] if "reason" in found else []
        warnings = [f"Warning: {text}" for text in found.get("warnings", [])]
        return [f"{self.method}: {rows}", *reason, *found.get("notes", []), *warnings]

    def __repr__(self) -> str:
        title, *remarks = self._lines()
        return "\n".join([title, self.summary().to_string(float_format="{:.4g}".format), *remarks])

    def _repr_html_(self) -> str:
        title, *remarks = (f"<p>{escape(line)}</p>" for line in self._lines())
        table = self.summary().to_html(float_format="{:.4g}".format, border=0)
        return without_maths(title + table + "".join(remarks))


def without_maths(html: str) -> str:
    """Jupyter would typeset what follows a dollar sign or a backslash in a column's name."""
    body = re.sub(r"[$\\]", r"<span>\g<0></span>", html)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _interval(estimate: float, margins: Array, link: str) -> Array:
    if link == "log":
        return estimate * np.exp(np.minimum(margins / estimate, 700))
    if link == "logit":
        return expit(logit(estimate) + margins / (estimate * (1 - estimate)))
    return estimate + margins


def _wald_table(sample: Sample, estimate: Array, sd: Array, df: Array | float) -> pd.DataFrame:
    return pd.DataFrame({"estimate": estimate, "sd": sd, "df": df, "link": sample.links})


def from_draws(
    sample: Sample, alpha: Array, diagnostics: dict[str, Any], df: Array | float = np.inf
) -> Posterior:
    """From draws of the working parameters. A finite `df` widens the intervals, not the draws."""
    values = sample.report(alpha)
    posterior = Posterior(pd.DataFrame(values, columns=sample.names), diagnostics)
    if np.isfinite(df).any():
        posterior._wald = _wald_table(sample, values.mean(axis=0), values.std(axis=0, ddof=1), df)
    return posterior


def standard_errors(sample: Sample, alpha: Array, covariance: Array) -> Array:
    jacobian = sample.report_jacobian(alpha)
    return np.linalg.norm(jacobian @ square_root(covariance), axis=1)


def from_normal(
    sample: Sample, alpha: Array, covariance: Array, df: Array | float, draws: int, rng: Generator
) -> Posterior:
    """From an estimate and its covariance. The summary is exact; the draws are normal or t."""
    errors = rng.standard_normal((draws, len(alpha))) @ square_root(covariance).T
    if np.isfinite(typical := max(float(np.median(df)), 3)):
        errors *= np.sqrt(typical / rng.chisquare(typical, (draws, 1)))
    table = _wald_table(
        sample, sample.report(alpha), standard_errors(sample, alpha, covariance), df
    )
    return Posterior(pd.DataFrame(sample.report(alpha + errors), columns=sample.names), _wald=table)
