"""Calls that gave right answers at a release, and a way to write their results down as data.

`python tests/released_calls.py` prints the results for the `lib` on the path.
tests/reference/calls_d121165.json holds that output for that commit. Add a call only by running
it there, and remove one only if its stored answer was wrong.
"""

import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from scipy.linalg import hadamard

import lib

TESTS = Path(__file__).parent

FORMULAS = [
    # As in R
    "y ~ age + I(age^2) + log(z, 2)",
    "y ~ (x + z + sex)^2 - x:z",
    "y ~ grp / x",
    "y ~ sex + grp %in% sex",
    "y ~ 0 + grp:sex",
    "y ~ old * x",
    "y ~ x:old",
    "y ~ 0 + I(age > 50)",
    "y ~ factor(race) + class + log(income.k)",
    "y ~ factor(race, levels=c(3, 1, 2), labels=c('c', 'a', 'b'))",
    "y ~ relevel(factor(grp), ref='white') + addNA(race)",
    "y ~ ordered(race) + C(grp, contr.sum)",
    "y ~ interaction(grp, sex) + rating",
    "y ~ poly(age, 2) + scale(z) + I(x - mean(x))",
    "y ~ ns(age, 3) + bs(x, knots=0, degree=1)",
    "y ~ cut(age, seq(20, 80, by=20), right=FALSE)",
    "y ~ cut(z, quantile(z, 0:4 / 4), include.lowest=TRUE)",
    "y ~ I(race == 1 | age > 60 & !old) + I(race %in% c(2, 5))",
    "y ~ ifelse(is.na(income.k), 0, income.k) + is.na(income.k)",
    "y ~ pmin(age, 50) + I(age %% 7) + as.numeric(old):x + offset(z)",
    "y ~ paste(sex, old) + grepl('w', grp) + as.numeric(rating)",
    "y ~ as.numeric(day) + I(day >= '2020-03-01')",
    "y / 10 ~ `hours worked` + sqrt(z)",
    # As in Python
    "np.log(z) ~ I(age**2) + {x + 1} + Q('hours worked')",
    "y ~ C(grp, contr.treatment('black')) + C(race)",
    "y ~ C(grp, levels=['white', 'asian', 'black']) * center(x) + standardize(z)",
    "y ~ bs(age, df=4) + cr(x, df=3, constraints='center')",
    "y ~ I(20 < age <= 60) + I(grp in ['asian', 'black']) + I(not old and x > 0)",
    "y ~ grp.str.upper() + race.fillna(0) + old.astype(int) + day.dt.month",
    "y ~ np.where(x > 0, x, 0) + I(age - age.mean()) + I(z if old else 0) + I(age // 10)",
    # As in Stata
    "y ~ i.race + c.age##c.age",
    "y ~ ib3.race + ln(z)",
    "y ~ i.grp##i.sex",
    "y ~ inlist(race, 1, 2) + inrange(age, 30, 50) + missing(income.k)",
]
DOMAINS = [
    "age >= 60 | race %in% c(1, 2)",
    "!(race == 1 & old)",
    "grp in ['asian', 'white'] and not old",
    "race.isin([1, 3]) | (x > 0)",
    "inrange(age, 25, 70) & !missing(race)",
    "day < '2020-03-01'",
]
FITS = [
    "fit('y ~ .', people[['y', 'x', 'sex', 'w', 'st', 'psu']])",
    "fit('old ~ x + sex', family='binomial')",
    "fit('sex ~ x', family='binomial')",
    "fit('I(race == 1) ~ age', family='binomial')",
    "fit('visits ~ x + offset(log(z))', family='poisson')",
    "fit('grp ~ x', family='categorical')",
    "fit('grp ~ 1', family='categorical')",
    "fit('rating ~ x + sex', family='ordinal')",
    "fit('y ~ x', variance='~ z')",
    "fit('y ~ x', strata=None, psu=None)",
    "fit('y ~ x', people[(people.st > 1) | (people.psu == 1)], lonely_psu='adjust')",
    "replicated('y ~ x', replicate_weights='brr*', replicate_type='brr')",
    "replicated('y ~ x', replicate_weights='fay*', replicate_type='fay', fay=0.5)",
    "replicated('y ~ x', replicate_weights=[f'brr{k}' for k in range(1, 17)], replicate_scale=0.1)",
    "schools(method='pseudo_mle', strata='stype', fpc='fpc')",
    "schools(method='unweighted')",
    "schools(method='jackknife')",
]
AFTER = [
    "linear.summary(level=0.8)",
    "logistic.summary(exponentiate=True)",
    "linear.predict({'age': [30, 50], 'sex': 'f', 'race': [1, 5], 'x': 0})",
    "linear.predict(people.iloc[[9, 3, 7]])",
    "logistic.predict({'z': [0.5, 3], 'grp': 'white', 'class': 1}, scale='link')",
    "counts.predict({'x': 0, 'old': [True, False], 'z': 2})",
    "ranked.predict({'x': [1], 'sex': ['m']})",
    "linear.margins()",
    "linear.margins('race')",
    "linear.margins('age')",
    "linear.margins('age', [50, 30], level=0.9)",
    "linear.margins(['sex', 'race'])",
    "linear.margins({'age': [30, 60], 'sex': None})",
    "linear.margins('sex', at={'x': [0]})",
    "logistic.margins('z')",
    "counts.margins('old')",
    "ranked.margins('sex')",
    "fit('y ~ addNA(race)').margins('race')",
    "linear.effects()",
    "linear.effects('age', step=10)",
    "logistic.effects()",
    "logistic.effects('grp', scale='ratio')",
    "counts.effects(['x', 'old'], ratio=True)",
    "ranked.effects('x')",
    "fit('y ~ I(age > 50) + sqrt(drinks)').effects()",
    "linear.test('race')",
    "linear.test('age', ddf=20)",
    "linear.test(['sex', 'sex:x'])",
    "fit('grp ~ x', family='categorical').test('x')",
    "linear.derive(lambda p: p['x'] + p['sex[T.m]:x'])[['estimate', 'sd']]",
    "counts.derive(lambda p: {'a': np.exp(p['x']), 'b': 2 * p['x']})[['estimate', 'sd']]",
    "pooled",
    "pooled.margins('sex')",
    "pooled.effects()",
    "pooled.predict({'x': [0, 1], 'sex': 'f'})",
    "pooled.test('x')",
]
READS = [
    "read(files / 'people.rds', ['id', 'count', 'size', 'country', 'insured', 'day', 'vote'])",
    "read(files / 'visits.rds')",
    "read(files / 'two_tables.RData', 'B', table='towns')",
    "read(files / 'write_table.txt')",
    "read(files / 'people.sas7bdat.gz')",
    "read(made / 'plain.csv')",
    "read(str(made / 'plain.csv'), ['AGE', 'id'], missing={'age': [99]}, text='id')",
    "read(made / 'plain.csv', missing=['Refused', 99])",
    "read(made / 'german.csv', sep=';', decimal=',', encoding='cp1252', header=2)",
    "read(made / 'bare.txt', header=['a', 'b'])",
    "read(made / 'book.xlsx', sheet='second')",
    "read(made / 'labelled.sav')",
    "read(made / 'labelled.sav', labels=False, missing=[9])",
    "read(made / 'labelled.dta', missing={'view': ['Refused'], 'age': 99})",
    "read(made / 'labelled.xpt')",
    "read(made / 'typed.parquet')",
    "fit('age ~ day', read(made / 'plain.csv'), weight='pay', strata=None, psu=None)",
]
EXACT = [
    *(f"fit({formula!r})" for formula in FORMULAS),
    *(f"fit('y ~ scale(z) + sex', domain={domain!r})" for domain in DOMAINS),
    *FITS,
    *AFTER,
    *READS,
]
# These rest on random draws or folds, so another processor may give other digits.
RANDOM = [
    "schools()",
    "schools(method='smoothed')",
    "schools(method='wky', prior={'meals': (-3, 0.2)})",
    "schools(method='ht_llb')",
    "schools(method='pseudo_posterior')",
    "schools(method='procedure_1', weight_model='lognormal')",
    "schools(method='procedure_2')",
    "schools(method='dml_bayes')",
    "fit('y ~ x + sex', method='auto').margins('sex')",
]


def _people():
    people = pd.read_csv(TESTS / "reference" / "formulas.csv")
    people["hours worked"] = people.age % 9 * 5
    people["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(people.age * 3 % 120, unit="D")
    people["rating"] = pd.cut(people.y, [0, 5.5, 6.5, 20], labels=["low", "mid", "high"])
    return people


def _half_samples(people):
    signs = hadamard(16)[people.st] * (2 * people[["psu"]].to_numpy() - 3)
    return people.assign(
        **{
            f"{name}{k + 1}": people.w * (1 + shift * signs[:, k])
            for name, shift in {"brr": 1, "fay": 0.5}.items()
            for k in range(16)
        }
    )


def _write_files(folder):
    (folder / "plain.csv").write_text(
        "id,age,pay,view,day,ok\n"
        '001,34,"1,200.5",Left,2020-01-31,TRUE\n002,99,800,Refused,2020-06-30,FALSE\n'
        "003,51,950,NA,2020-01-31,\n004,NA,700,Right,2020-06-30,TRUE\n"
        "005,28,640,Left,2020-06-30,TRUE\n006,45,910,Right,2020-01-31,FALSE\n"
    )
    german = "Erhebung 2020\nOrt;Größe;Tag\nKöln;1.234,5;31.01.2020\nUlm;7,25;01.02.2020\n"
    (folder / "german.csv").write_bytes(german.encode("cp1252"))
    (folder / "bare.txt").write_text("1  2.5\n3\t.\n")
    table = pd.DataFrame({"view": [1.0, 2, 3, 9, 1], "age": [30.0, 99, 41, 52, None]})
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        table.to_excel(book, sheet_name="first", index=False)
        table.assign(town=list("abcab")).to_excel(book, sheet_name="second", index=False)
    titles = {"column_labels": ["Political view", "Age in years"]}
    views = {1: "Left", 2: "Centre", 3: "Right", 8: "Unsure", 9: "Refused"}
    labels = {"variable_value_labels": {"view": views, "age": {99: "Not stated"}}}
    pyreadstat.write_sav(table, folder / "labelled.sav", **titles, **labels)
    pyreadstat.write_dta(table, folder / "labelled.dta", **titles, **labels)
    pyreadstat.write_xport(table, folder / "labelled.xpt", **titles)
    sizes = pd.Categorical(list("SMLSM"), ["S", "M", "L", "XL"], ordered=True)
    table.assign(size=sizes, small=np.int8(3)).to_parquet(folder / "typed.parquet")


def namespace(folder):
    """What the calls refer to. Their files are written into `folder`."""
    _write_files(folder)
    people = _people()

    def fit(formula, data=people, **keywords):
        usual = {"weight": "w", "strata": "st", "psu": "psu", "method": "pseudo_mle", "seed": 1}
        return lib.fit(formula, data, **usual | keywords)

    imputed = [people.fillna({"y": 6 + k * people.x}) for k in (0, 0.5, 1)]
    schools = lib.datasets.shipped("apistrat")
    return {
        "np": np,
        "people": people,
        "fit": fit,
        "replicated": partial(fit, data=_half_samples(people), strata=None, psu=None),
        "schools": partial(lib.fit, "api00 ~ meals", schools, weight="pw", seed=1),
        "linear": fit("y ~ ns(age, 2) + factor(race) + sex * x"),
        "logistic": fit("old ~ cut(z, c(0, 1, 2, Inf)) + grp + class", family="binomial"),
        "counts": fit("visits ~ x + old + offset(log(z))", family="poisson"),
        "ranked": fit("rating ~ x + sex", family="ordinal"),
        "pooled": lib.pool([fit("y ~ x + sex", data) for data in imputed]),
        "read": lib.read_survey,
        "files": TESTS / "files",
        "made": folder,
    }


def _plain(value):
    """A number to nine digits, and anything else as Python shows it, so that 1 is not '1'."""
    if isinstance(value, tuple):
        return repr(tuple(part.item() if isinstance(part, np.generic) else part for part in value))
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.9g}") if isinstance(value, float) and np.isfinite(value) else repr(value)


def described(result):
    """A result's types, labels and values, as a flat mapping to lists."""
    if isinstance(result, lib.Posterior):
        counts = [result.diagnostics[name] for name in ("rows_used", "rows_dropped")]
        shape = {"method": [result.method], "rows": counts, "parameters": list(result.draws)}
        return shape | described(result.summary())
    if isinstance(result, dict):
        return {name: [type(value).__name__, _plain(value)] for name, value in result.items()}
    assert isinstance(result, pd.DataFrame)
    found = {
        "index": list(map(_plain, result.index)),
        "index names": list(result.index.names),
        "columns": [f"{name}: {kind}" for name, kind in result.dtypes.items()],
    }
    for name, values in result.items():
        found[f"values of {name}"] = list(map(_plain, values))
        if values.dtype == "category":
            found[f"levels of {name}"] = [*map(_plain, values.cat.categories), values.cat.ordered]
    if "labels" in result.attrs:
        found["labels"] = [f"{name}: {label}" for name, label in result.attrs["labels"].items()]
        found["dates from text"] = result.attrs.get("dates_from_text", [])
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", lib.SurveyWarning)
    with tempfile.TemporaryDirectory() as folder:
        names = namespace(Path(folder))
        lines = [
            f"{json.dumps(call)}: {json.dumps(described(eval(call, names)))}"
            for call in EXACT + RANDOM
        ]
    print("{", ",\n".join(lines), "}", sep="\n")
