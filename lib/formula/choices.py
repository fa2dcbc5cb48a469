"""What a model's variables are, and which of their values it tells apart.

It is found from what the terms do to the fitted rows, so that the spelling does not matter.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype

from lib.errors import InputError
from lib.formula.categories import Coded, missing_label
from lib.formula.evaluation import columns_read, value_of
from lib.formula.matrix import Coding
from lib.formula.scope import Scope
from lib.formula.syntax import Node
from lib.formula.terms import label
from lib.formula.values import as_text, is_date, is_labels

RECODERS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction")
NUMBERED_BANDS = ("cut", "digitize")

Part = tuple[Node, pd.Series]  # of an expression, with its value at each value of the variable


@dataclass(frozen=True)
class Variable:
    kind: str  # "numeric", "categorical", "logical" or "date"
    choices: dict[Any, Any]  # its values or bands, the reference first, each with a value in it
    aliases: dict[str, Any]  # the other labels that are printed for its values
    of_rows: Any = None  # the position of each fitted row among the choices
    banded_by: str = ""  # such as "age >= 65", if the choices are bands
    is_condition: bool = False  # the bands are only true or false

    @property
    def levels(self) -> tuple[Any, ...]:
        """Of categories, as the data spell them."""
        known = (value for value in self.choices.values() if not pd.isna(value))
        return tuple(known) if self.kind in ("categorical", "logical") else ()

    @property
    def labels(self) -> dict[str, Any]:
        """Each label that stands for a value which it does not spell."""
        if not self.banded_by:
            return self.aliases
        return self.choices | {k.upper(): v for k, v in self.choices.items() if self.is_condition}


def recodes(node: Node, name: Any) -> bool:
    """Whether a factor only turns the values of a column into levels."""
    if node.op == "call" and node.value in RECODERS:
        return any(recodes(arg, name) for arg in node.args)
    return (node.op, node.value) == ("column", name)


def _coarse_parts(
    node: Node, name: Any, state: Any, value: Callable[[Node, Any], Any]
) -> list[Part] | None:
    """The conditions and bands by which a variable enters; None if it also counts as a number."""
    read = columns_read(node, state)
    if node.op == "column" or name not in read:
        return None if name in read else []
    held = value(node, state) if read == [name] else None
    function = node.args[0].value if node.op == "apply" else node.value
    if held is not None and (is_labels(held) or is_bool_dtype(held) or function in NUMBERED_BANDS):
        return [(node, held)]
    inner = [_coarse_parts(arg, name, state, value) for arg in node.args]
    parts = None if None in inner else [part for found in inner for part in found or ()]
    if held is not None and held.nunique() == 2 and len(parts or ()) != 1:
        return [(node, held)]
    return parts


def _ranks(held: pd.Series, coding: Coding | None = None) -> Any:
    """The order of a factor's values, with its reference first."""
    if coding is None or coding.levels is None:
        return held.astype("category").cat.codes.to_numpy()
    return np.where((at := coding.read(held)) == coding.reference, -1, at)


def describe(
    name: Any, given: pd.Series, typed: pd.Series, codings: Mapping[Node, Coding], states: Any
) -> Variable:
    """`codings` has the factors that read the column, which is `typed` as they read it."""
    cell_of_row = pd.factorize(typed, sort=True, use_na_sentinel=False)[0]
    firsts = np.unique(cell_of_row, return_index=True)[1]
    distinct = typed.iloc[firsts].reset_index(drop=True)

    def value(node: Node, state: Any) -> Any:
        with suppress(InputError):  # such as x.str, which has no value of its own
            found = value_of(node, Scope({name: distinct}, len(distinct), state=dict(state)))
            found = found.values if isinstance(found, Coded) else found
            return found if isinstance(found, pd.Series) else None

    recoders = [
        f for f, coding in codings.items() if coding.levels is not None and recodes(f, name)
    ]
    kind = "date" if is_date(typed) else "numeric"
    if recoders or is_labels(typed) or is_bool_dtype(typed):
        kind = "logical" if is_bool_dtype(typed) and not is_labels(typed) else "categorical"
    found = [_coarse_parts(factor, name, states[factor], value) for factor in codings]
    parts = {} if None in found else {node: held for each in found for node, held in each or ()}
    if not (parts or kind in ("categorical", "logical") or distinct.count() == 2):
        return Variable(kind, {}, {})

    # The factors of this variable alone say which of its values is the reference.
    own = {f: value(f, states[f]) for f in [*recoders, *codings]}
    own = {f: held for f, held in own.items() if held is not None}
    keys = [
        _ranks(held, codings[f])
        for f, held in own.items()
        if codings[f].levels is not None or distinct.count() > 2 or held.isin([0, 1]).all()
    ]
    keys = keys if parts or kind != "numeric" or len(own) == 1 else []
    bands = np.unique([_ranks(held) for held in parts.values()], axis=-1, return_inverse=True)[1]
    if kind in ("categorical", "logical"):  # they have bands only if all that counts is a value
        is_banded = bool(parts) and distinct.hasnans and bands.max() == 1
        is_banded = is_banded and np.sum(bands == bands[-1]) == 1
    else:  # and two numbers keep their own names, unless a term names them
        is_named = all(coding.levels is not None for coding in codings.values())
        is_banded = bool(parts) and (is_named or len(distinct) > 2 or distinct.hasnans)

    values = given.iloc[firsts].tolist()
    if is_banded:
        shown = [", ".join(map(str, row)) for row in zip(*parts.values(), strict=True)]
        keys.append(bands.ravel())
    else:
        shown = [missing_label(values) if pd.isna(held) else held for held in values]
        keys = [distinct.isna().to_numpy(), *keys, np.arange(len(values))]
    choices: dict[Any, Any] = {}
    for at in np.lexsort(keys[::-1]):
        choices.setdefault(shown[at], values[at])
    place = {choice: at for at, choice in enumerate(choices)}
    of_rows = np.array([place[choice] for choice in shown], dtype=np.int32)[cell_of_row]

    named = [zip(own[f], values, strict=True) for f in recoders if f in own]
    aliases = {str(level): held for pairs in named for level, held in pairs}
    aliases |= {choice: held for choice, held in choices.items() if pd.isna(held)}
    spelt = {form(held) for held in values for form in (as_text, str)}
    aliases = {text: held for text, held in aliases.items() if text not in spelt}
    by = ", ".join(map(label, parts)) if is_banded else ""
    is_condition = is_banded and all(map(is_bool_dtype, parts.values()))
    return Variable(kind, choices, aliases, of_rows, by, is_condition)
