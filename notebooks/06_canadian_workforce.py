# %% [markdown]
# # 6. The Canadian Workforce data
#
# **The question.** One workplace employs 1% more people than another. How much larger is its
# payroll, and how much of the answer is owed to the way we handle the survey weights?
#
# **What you need.** The pseudo-MLE of [notebook 1](01_setup.ipynb), Procedure I from
# [notebook 2](02_procedure_1.ipynb), Procedure II from [notebook 3](03_procedure_2.ipynb) and
# DML-Bayes from [notebook 4](04_dml_bayes.ipynb).
#
# **In the paper.** Section 7 and Appendix C.

# %% tags=["parameters"]
seed: int = 1  # of the draws and the fold splits
draws: int = 10000  # posterior draws for each row of the main table
splits: int = 30  # single fold splits to compare, for each number of folds
figure_dir: str = ""  # folder to save figures in; empty for none

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
import statsmodels.api as sm

import lib
from lib.compendium.notebook import Notebook, say
from lib.plots import colour, forest, label

notebook = Notebook(globals())

# %%
if splits < 2:
    raise lib.InputError(f"splits must be 2 or more, to show a spread; got {splits}.")
data = notebook.workforce()
real = not notebook.is_look_alike  # only the real rows are compared with the paper

# %% [markdown]
# ## The data
#
# The Workforce data are Table 6.3 of Fuller (2009), *Sampling Statistics*, as the R package
# `robsurvey` distributes it. **They are not records of actual businesses.** Fuller generated them
# to resemble Statistics Canada's 1999 Workplace and Employee Survey. Learn about methods from
# them, and nothing about Canada.
#
# With $x$ the log of employment and $y$ the log of payroll in dollars, the model is
#
# $$y = \theta_0 + \theta_1 x + \varepsilon, \qquad \varepsilon \sim N(0, \sigma^2),$$
#
# and the slope $\theta_1$ answers our question: 1% more staff, $\theta_1$% more payroll. The file
# also records each workplace's stratum. The paper's copy did not, so we leave that column alone
# until [notebook 7](07_categories_and_strata.ipynb).
#
# Begin with two straight lines, one that ignores the weights and one that uses them.

# %%
x, y = np.log(data[["employment", "payroll"]].to_numpy()).T
w = data["weight"].to_numpy(dtype=float)
X = np.column_stack([np.ones(len(x)), x])


def least_squares(outcome, weights):
    return np.linalg.solve(X.T * weights @ X, X.T * weights @ outcome)


lines = {"unweighted": least_squares(y, 1), "pseudo_mle": least_squares(y, w)}

# %%
fig, ax = plt.subplots()
ax.scatter(x, y, s=150 * w / w.max() + 2, color="black", alpha=0.3, linewidth=0)
ends = np.array([x.min(), x.max()])
for method, (intercept, slope) in lines.items():
    ax.plot(ends, intercept + slope * ends, color=colour(method), lw=2, label=label(method))
ax.set(xlabel="log employment", ylabel="log payroll")
ax.legend()
caption = """A circle's area grows with its weight. The weighted line follows the large circles,
each of which stands for very many workplaces."""
notebook.figure(fig, "06_payroll_and_weights", caption)

# %% [markdown]
# Unequal weights waste information. Kish's effective sample size, $(\sum w)^2 / \sum w^2$, says
# roughly how many equally weighted units would do as well.


# %%
def effective_size(weights):
    return weights.sum() ** 2 / (weights @ weights)


say(f"""The {len(w)} weights run from {w.min():,.0f} to {w.max():,.0f}, for an effective size of
{effective_size(w):.0f}. Weighting moves the slope from {lines["unweighted"][1]:.3f} to
{lines["pseudo_mle"][1]:.3f}, and the intercept from {lines["unweighted"][0]:.2f} to
{lines["pseudo_mle"][0]:.2f}.""")

# %% [markdown]
# ## A model for the weights
#
# Both procedures need $\tilde\pi(x, y) = 1 / E_s(W \mid x, y)$, and so a regression for the mean
# weight. Here it is a Gamma GLM,
#
# $$\log E_s(W \mid x, y) = \beta_0 + \beta_1 x + \beta_2 y .$$
#
# If $\beta_2$ were zero, the weights would say nothing about payroll that employment does not.
# `lib` has its own code for this model, so we check it against statsmodels.

# %%
FORMULA, SLOPE = "log(payroll) ~ log(employment)", "log(employment)"


def fit(method, **changes):
    settings = {"data": data, "seed": seed, "draws": draws, "check": False} | changes
    return lib.fit(FORMULA, weight="weight", method=method, **settings)


gamma = fit("procedure_2").diagnostics["weight_model"]
glm = sm.GLM(w, np.column_stack([X, y]), sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)

# %%
beta = np.array([gamma["Intercept"], gamma[SLOPE], gamma["log(payroll)"]])
fits = {"lib": [*beta, gamma["pearson_dispersion"]], "statsmodels": [*glm.params, glm.scale]}
np.testing.assert_allclose(fits["lib"], fits["statsmodels"], rtol=1e-4)
if real:
    fits["the paper"] = [14.478, -0.520, -0.560, 1.118]
names = ["intercept", "log employment", "log payroll", "Pearson dispersion"]
notebook.table(pd.DataFrame(fits, index=names).T, "The Gamma regression of the weights.")
say(f"""The coefficient of log payroll lies {abs(beta[2]) / glm.bse[2]:.1f} standard errors from
zero. The dispersion shown is Pearson's moment estimate. Maximum likelihood gives a Gamma shape
of {gamma["shape"]:.2f}, whose inverse is a dispersion of {1 / gamma["shape"]:.2f}.""")

# %%
pi_tilde = np.exp(-X @ beta[:2] - beta[2] * y)
fig, ax = plt.subplots()
ax.loglog(1 / pi_tilde, w, "o", ms=4, color=colour("procedure_2"), alpha=0.7)
ax.axline((100, 100), (1000, 1000), color="black", ls="--", lw=1)
ax.set(xlabel="fitted mean weight", ylabel="design weight")
caption = f"""The weights against their fitted means (correlation
{np.corrcoef(w, 1 / pi_tilde)[0, 1]:.2f}). They lie in bands, the mark of a stratified design,
which a Gamma density with a log-linear mean can only approximate."""
notebook.figure(fig, "06_weight_model", caption)

# %% [markdown]
# ## Both procedures by hand
#
# This $\tilde\pi$ is proportional to $e^{-\beta_2 y}$. Multiply a normal density by that and
# complete the square: the result is normal again, with the same variance and a mean moved by
# $-\beta_2\sigma^2$. So the *sampled* workplaces follow
#
# $$y \mid x \sim N(\theta_0 - \beta_2\sigma^2 + \theta_1 x,\ \sigma^2),$$
#
# a line parallel to the population's. Each procedure undoes that shift in its own way.
#
# - **Procedure I** believes this density. It fits the unweighted line and adds $\beta_2\sigma^2$
#   to the intercept. It cannot change the slope.
# - **Procedure II** adds $\beta_2\sigma^2$ to every $y$, with $\sigma^2$ from the pseudo-MLE, and
#   regresses with the weights $w\tilde\pi$. What the weight model misses stays in those weights.

# %%
sigma2_sample = np.sum((y - X @ lines["unweighted"]) ** 2) / (len(y) - 2)
sigma2_weighted = np.average((y - X @ lines["pseudo_mle"]) ** 2, weights=w)
by_hand = {
    "procedure_1": least_squares(y + beta[2] * sigma2_sample, 1),
    "procedure_2": least_squares(y + beta[2] * sigma2_weighted, w * pi_tilde),
}
rows = {label(m): [*by_hand[m], *fit(m).summary()["estimate"].iloc[:2]] for m in by_hand}
columns = pd.MultiIndex.from_product([["by hand", "posterior mean"], ["intercept", "slope"]])
notebook.table(pd.DataFrame(rows, index=columns).T, "Plug-in estimates beside the posteriors.")
say(f"""Multiplying the weights by $\\tilde\\pi$ takes their effective size from
{effective_size(w):.0f} to {effective_size(w * pi_tilde):.0f}.""")

# %% [markdown]
# ## Every method in one table
#
# DML-Bayes replaces the Gamma GLM with a cross-fitted smooth surface for $\bar\pi$. The paper
# uses one split into $K$ folds and takes the surface as fitted, which is
# `splits=1, shade=False`. By default `lib` averages several splits; we come to the reason soon.

# %%
AS_IN_PAPER = {"splits": 1, "shade": False}
methods = ["unweighted", "pseudo_mle", "procedure_1", "procedure_2", "ht_llb"]
posteriors = {method: fit(method) for method in methods}
posteriors |= {f"dml_bayes_K={k}": fit("dml_bayes", folds=k, **AS_IN_PAPER) for k in (2, 5)}
COLUMNS = ["intercept", "intercept SD", "slope", "slope SD", "lower", "upper", "σ²"]


def table_row(posterior):
    summary = posterior.summary().to_numpy()
    return [*summary[0, :2], *summary[1], summary[2, 0]]


ours = pd.DataFrame([table_row(p) for p in posteriors.values()], list(posteriors), COLUMNS)

# %%
sources = {"ours": ours}
if real:
    paper = lib.datasets.shipped("paper_workforce")
    paper.index = paper.pop("method") + paper.pop("folds").map({2: "_K=2", 5: "_K=5"}).fillna("")
    sources["paper"] = paper = paper.set_axis(COLUMNS, axis=1)
table = pd.concat(sources, names=["source", "method"]).swaplevel().loc[list(ours.index)]
unconverged = sum(not p.diagnostics["converged"] for p in posteriors.values())
caption = f"""Log payroll on log employment; lower and upper are the ends of the slope's 95%
interval. Fits that did not converge: {unconverged}."""
notebook.table(table.rename(index=label, level="method"), caption, name="06_workforce_table")

# %% [markdown]
# What should count as agreement? The first two rows involve no random numbers, so they must match
# to the printed digits. The next three are means of draws: allow three Monte Carlo errors, ours
# and the paper's combined, plus rounding. The DML rows also depend on the split, and get their own
# yardstick below.

# %%
if real:
    gap = (ours - paper).abs()
    exact = gap.loc[methods[:2]].max(axis=None) <= 0.0005
    paper_draws = pd.Series({"procedure_1": 20_000, "procedure_2": 5_000, "ht_llb": 5_000})
    error = (ours["slope SD"] * np.sqrt(1 / draws + 1 / paper_draws)).dropna()
    close = gap["slope"][error.index] <= 3 * error + 0.0005
    say(f"""The unweighted and pseudo-MLE rows {"match" if exact else "do not match"} the paper's
    to the last digit. Of the next three slopes, {close.sum()} agree by that rule. The largest
    gap is {gap["slope"][error.index].max():.4f}, and one Monte Carlo error is up to
    {error.max():.4f}.""")
else:
    say("These rows are simulated, so there is nothing to agree with.")

# %%
fig, ax = plt.subplots()
for k, style in {2: "-", 5: "--"}.items():
    name = f"dml_bayes_K={k}"
    sns.kdeplot(x=posteriors[name].draws[SLOPE], color=colour(name), ls=style, label=label(name))
ax.axvline(ours["slope"]["pseudo_mle"], color=colour("pseudo_mle"), ls=":", label="Pseudo-MLE")
ax.set(xlabel="slope of log payroll on log employment", ylabel="posterior density")
ax.set_xlim(ours["lower"].min() - 0.02, ours["upper"].max() + 0.06)
ax.legend()
caption = """The DML-Bayes posterior of the slope, from one split into two folds and one into five.
Compare the distance to the pseudo-MLE with the width of the curves."""
notebook.figure(fig, "06_dml_densities", caption)

# %% [markdown]
# ## How much is the luck of the split?
#
# Two folds leave half of a small sample for learning a surface. Another deal of the units gives
# another surface and another slope, and the posterior, which holds the surface fixed, shows none
# of that. So deal again, with consecutive seeds, and keep every result. Beside the single splits
# we put `lib`'s default, which averages the log surface over several.


# %%
def over_seeds(count, method, **changes):
    fits = [fit(method, seed=seed + j, draws=2000, **changes) for j in range(count)]
    rows = [{**p.summary().loc[SLOPE], "converged": p.diagnostics["converged"]} for p in fits]
    return pd.DataFrame(rows)


reruns = {
    "one split, K=2": over_seeds(splits, "dml_bayes", folds=2, **AS_IN_PAPER),
    "one split, K=5": over_seeds(splits, "dml_bayes", folds=5, **AS_IN_PAPER),
    "averaged splits, K=2": over_seeds(max(splits // 2, 2), "dml_bayes"),
}

# %%
fig, ax = plt.subplots(figsize=(7.5, 3.4))
for height, rerun in enumerate(reruns.values()):
    jitter = np.linspace(-0.2, 0.2, len(rerun))
    ax.plot(rerun["estimate"], height + jitter, "o", ms=4, color=colour("dml_bayes"), alpha=0.6)
if real:
    ax.plot(paper["slope"].iloc[-2:], [0, 1], "k*", ms=13, label="the paper")
ax.axvline(ours["slope"]["pseudo_mle"], color=colour("pseudo_mle"), ls=":", label="Pseudo-MLE")
ax.set_yticks(range(len(reruns)), list(reruns))
ax.set(xlabel="posterior mean of the slope", ylabel="cross-fitting", ylim=(2.5, -0.5))
ax.set_xlim(ax.get_xlim()[0] - 0.003)
fig.legend(loc="outside lower center", ncols=2)
notebook.figure(fig, "06_fold_splits", "Each dot is DML-Bayes on the same data with a new seed.")


# %%
def spread(rerun):
    low, median, high = rerun["estimate"].quantile([0.05, 0.5, 0.95])
    sds = {"SD over seeds": rerun["estimate"].std(), "posterior SD": rerun["sd"].median()}
    counts = {"fits": len(rerun), "unconverged": int((~rerun["converged"]).sum())}
    return {"5%": low, "median": median, "95%": high, **sds, **counts}


spreads = pd.DataFrame([spread(rerun) for rerun in reruns.values()], index=list(reruns))
notebook.table(spreads, "The slope over seeds, with its median posterior SD for scale.")

# %%
noise = spreads["SD over seeds"] / spreads["posterior SD"]
say(f"""With one split into two folds, the seed moves the slope by {noise.iloc[0]:.0%} of a
posterior SD. With averaged splits it moves it by {noise.iloc[2]:.0%}.""")
if real:
    single = spreads.iloc[:2]
    two, five = (paper["slope"].to_numpy()[-2:] - single["median"]) / single["SD over seeds"]
    verdict = "is enough" if max(abs(two), abs(five)) < 2.5 else "may not be enough"
    say(f"""Counted in SDs over seeds, the paper's slopes lie {two:+.1f} (two folds) and
    {five:+.1f} (five) from our medians. The luck of the split {verdict} to explain that. The paper
    gives neither its split nor the size of its spline basis, and both move the answer.""")

# %% [markdown]
# ## May we trust the shorter interval?
#
# Procedure II and DML-Bayes forgive a wrong *weight* model. They do not forgive a wrong model for
# $y$: their centering integrates over the whole normal density, constant variance included. The
# pseudo-MLE needs none of that. `method="auto"` therefore tests the density first, and uses the
# efficient estimate only as far as the test allows
# ([notebook 9](09_when_models_fail.ipynb) explains how).

# %%
auto = fit("auto", check=True)
check, informative = auto.diagnostics["model_check"], auto.diagnostics["informativeness"]
p_values = pd.DataFrame([check["p_values"] | {"all together": check["p_value"]}], ["p-value"])
notebook.table(p_values, "The check of the normal linear model, aspect by aspect.", digits=2)
p_text = "below 0.001" if informative["p_value"] < 0.001 else f"{informative['p_value']:.3f}"
say(f"""`auto` reports: "{auto.diagnostics["reason"]}" A separate test asks whether the weights
say anything about payroll once employment is known; its p-value is {p_text}.""")

# %%
auto_spread = spread(over_seeds(max(splits // 2, 2), "auto"))
auto_noise = auto_spread["SD over seeds"] / auto_spread["posterior SD"]
final = {method: fit(method).summary().loc[SLOPE] for method in [*methods, "dml_bayes"]}
final |= {"jackknife": fit("jackknife").summary().loc[SLOPE], "auto": auto.summary().loc[SLOPE]}
fig, ax = plt.subplots(figsize=(7.5, 3.6))
forest(ax, final)
ax.set(xlabel="slope of log payroll on log employment", ylabel="method")
caption = "Estimates and 95% intervals, with each method at its default settings."
notebook.figure(fig, "06_slopes", caption)
say(f"""Over {auto_spread["fits"]} seeds, `auto`'s slope has an SD of
{auto_spread["SD over seeds"]:.4f}, which is {auto_noise:.0%} of its posterior SD.""")

# %% [markdown]
# ## The answer

# %%
best, slopes = final["auto"], pd.DataFrame(final).T
one = "includes" if best["lower"] < 1 < best["upper"] else "excludes"
say(f"""By `auto`, 1% more staff goes with **{best["estimate"]:.2f}% more payroll**, with a 95%
interval from {best["lower"]:.2f} to {best["upper"]:.2f}. That {one} 1, the value at which pay
per head does not depend on size.

The methods' slopes span {np.ptp(slopes["estimate"]):.3f}, or
{np.ptp(slopes["estimate"]) / slopes["sd"]["pseudo_mle"]:.1f} standard errors of the pseudo-MLE.
The SD they report is {slopes["sd"]["pseudo_mle"]:.3f} for the pseudo-MLE,
{slopes["sd"]["dml_bayes"]:.3f} for DML-Bayes, and {best["sd"]:.3f} for `auto`. Procedure I's slope
is the unweighted one by construction, so their agreement is evidence for neither.""")

# %% [markdown]
# ## Limits
#
# - One sample with an unknown truth cannot show that a shorter interval is a better one. With few
#   heavy units, an SD can also be small by luck.
# - A model check on so few effective units has little power. Passing it is weak comfort.
# - Every interval here treats the workplaces as independently drawn, though the design was
#   stratified.
#
# [Notebook 7](07_categories_and_strata.ipynb) puts the strata back, and tests the short intervals
# on a population whose slope is known.
#
# ## Exercises

# %% [markdown]
# **1. On paper.** Someone shuffles the column of weights. What happens to the slope and to the
# intercept of Procedure I? Which term in $\log\tilde\pi$ would let the weights reach the slope?

# %% [markdown] tags=["solution"]
# <details><summary>Solution</summary>
#
# The slope stays where it was, because it is the unweighted slope whatever the weights are. The
# intercept moves towards the unweighted one, since $\beta_2$ is now zero but for noise. A term
# $\beta_3 xy$ in the log mean weight would make the shift $-(\beta_2 + \beta_3 x)\sigma^2$, which
# depends on $x$ and so tilts the line.
#
# </details>

# %% tags=["solution"]
shuffled = data.assign(weight=np.random.default_rng(seed).permutation(w))
slope = fit("procedure_1", data=shuffled).summary().loc[SLOPE]
assert abs(slope["estimate"] - lines["unweighted"][1]) < 4.5 * slope["sd"] / np.sqrt(draws)

# %% [markdown]
# **2. On paper, then in code.** Least squares of $\log w$ on $(1, x, y)$ looks like an easier way
# to get $\tilde\pi$. With the right $\tilde\pi$, the sample mean of $w\tilde\pi$ is near 1. Show
# that the Gamma GLM makes it exactly 1, and that the short cut always makes it larger.

# %% [markdown] tags=["solution"]
# <details><summary>Solution</summary>
#
# The GLM's score equation for its intercept is $\sum_i (w_i\tilde\pi_i - 1) = 0$. Least squares
# instead makes the mean of $\log(w_i\tilde\pi_i)$ zero. That sets the geometric mean to 1, and the
# arithmetic mean is larger unless the fit is perfect.
#
# </details>

# %% tags=["solution"]
short_cut = np.exp(-sm.OLS(np.log(w), np.column_stack([X, y])).fit().fittedvalues)
say(f"The mean is {np.mean(w * pi_tilde):.3f} by the GLM and {np.mean(w * short_cut):.3f} by logs.")
assert np.isclose(np.mean(w * pi_tilde), 1, atol=1e-4) and np.mean(w * short_cut) > 1.01

# %% [markdown]
# **3. In code.** Write Procedure II's bootstrap with `least_squares`: multiply the weights
# $w\tilde\pi$ by fresh Dirichlet weights in each draw. Does the slope's SD agree with the table?

# %% tags=["solution"]
dirichlet = np.random.default_rng(seed).dirichlet(np.ones(len(w)), 4000)
shifted = y + beta[2] * sigma2_weighted
my_sd = np.std([least_squares(shifted, g * w * pi_tilde)[1] for g in dirichlet])
say(f"By hand the SD is {my_sd:.3f}; the table has {ours['slope SD']['procedure_2']:.3f}.")
# An SD from B draws has a relative error of about 1 / sqrt(2B).
assert abs(my_sd / ours["slope SD"]["procedure_2"] - 1) < 5 * np.sqrt(1 / 8000 + 1 / (2 * draws))
