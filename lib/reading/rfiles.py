"""R's .rds and .RData files.

The parsed tree is walked here because rdata's own conversion handles every object and column,
merges columns of the same name and drops haven's labels. No R code is run.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lib.errors import InputError
from lib.reading.options import Column, Options, Source, check_rows, choose


def open_r(path: Path, options: Options, workspace: bool) -> Source:
    from rdata.parser import parse_file

    parsed = parse_file(path, extension=".rda" if workspace else ".rds")
    native = options.encoding or parsed.extra.encoding or "utf-8"
    native = "utf-8" if native == "ANSI_X3.4-1968" else native  # saved in the C locale

    def vector(node: Any) -> Any:
        if node is None or node.info.type.name != "STR":
            return [] if node is None else node.value
        flags = {0: native, 4: "cp1252", 8: "utf-8"}  # each string marks its own encoding
        return [(s.value and s.value.decode(flags[s.info.gp & 12])) or None for s in node.value]

    def column(name: str, node: Any, rows: int) -> Column:
        attributes = _pairs(node.attributes)
        classes, kind = vector(attributes.get("class")), node.info.type.name
        if kind not in ("LGL", "INT", "REAL", "STR") or len(node.value) != rows:
            raise InputError(f"Column {name!r} is a list or a matrix. Leave it out of columns=.")
        # A masked array, which is how R's integer NA arrives, becomes NaN here.
        values = pd.Series(vector(node), range(1, rows + 1))
        if "factor" in classes:
            levels = vector(attributes["levels"])
            known = pd.Series(levels).dropna().unique()
            values = values.map(dict(enumerate(levels, 1))).astype(
                pd.CategoricalDtype(known, "ordered" in classes)
            )
        elif "integer64" in classes:  # integers in the bits of doubles
            bits = pd.Series(np.asarray(node.value).view(np.int64), values.index)
            values = bits.astype("Int64").mask(bits == np.iinfo(np.int64).min).astype("str")
            return Column(values, typed=False)
        elif "Date" in classes or "POSIXct" in classes:
            values = pd.to_datetime(values, unit="D" if "Date" in classes else "s")
        values = values.mask(values.isin(vector(attributes.get("na_values"))))
        if "na_range" in attributes:
            values = values.mask(values.between(*vector(attributes["na_range"])))
        if (codes := attributes.get("labels")) is None:
            return Column(values)
        words = vector(_pairs(codes.attributes).get("names"))
        return Column(values, dict(zip(vector(codes), words, strict=False)))

    objects = _pairs(parsed.object) if workspace else {path.stem: parsed.object}
    frames = [
        name
        for name, node in objects.items()
        if "data.frame" in vector(_pairs(node.attributes).get("class"))
    ]
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save as.data.frame(x) from R.")
    frame = objects[choose("table", options.table if workspace else None, frames)]
    attributes = _pairs(frame.attributes)
    names = [name or "" for name in vector(attributes["names"])]

    def read(wanted: list[int]) -> dict[int, Column]:
        index = attributes["row.names"].value
        rows = abs(int(index[1])) if np.ma.is_masked(index) else len(index)  # compact: NA, -n
        check_rows(rows)
        return {at: column(names[at], frame.value[at], rows) for at in wanted}

    return Source(names, read)


def _pairs(node: Any) -> dict[str, Any]:
    """The named entries of a pair list, R's form for attributes and workspaces."""
    entries = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        entries[symbol.value.value.decode(errors="replace")], node = node.value
    return entries
