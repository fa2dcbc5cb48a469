"""Formats that declare their types: Parquet, and through ReadStat, Stata, SPSS and SAS."""

from contextlib import ExitStack
from pathlib import Path

from lib.errors import InputError
from lib.reading.options import Column, Options, Source, check_rows

SMALLEST_IBM_FLOAT = 16.0**-65  # what some readers and writers of XPT files make of zero


def open_parquet(path: Path, stack: ExitStack) -> Source:
    import pyarrow as pa
    from pyarrow import parquet

    file = stack.enter_context(parquet.ParquetFile(path))
    names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]

    def read(wanted: list[int]) -> dict[int, Column]:
        check_rows(file.metadata.num_rows)
        table, columns = file.read([names[at] for at in wanted]), {}
        for at in wanted:
            values = table[names[at]]
            if pa.types.is_nested(values.type):
                raise InputError(f"Column {names[at]!r} is nested. Leave it out of columns=.")
            if pa.types.is_decimal(values.type):
                values = values.cast(pa.string()).cast(pa.float64())  # rounds correctly
            columns[at] = Column(values.to_pandas().set_axis(range(1, len(values) + 1)))
        return columns

    return Source(names, read)


def open_readstat(path: Path, options: Options, kind: str) -> Source:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    _, meta = reader(path, metadataonly=True, encoding=options.encoding)
    names, labels = meta.column_names, meta.variable_value_labels
    # SAS keeps value labels in a catalogue beside the data.
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if kind == "sas7bdat" and (catalogue := next(filter(Path.exists, catalogues), None)):
        formats = pyreadstat.read_sas7bcat(catalogue, encoding=options.encoding)[1].value_labels
        formats = {style.rstrip("."): codes for style, codes in formats.items()}
        used = meta.variable_to_label.items()
        labels = {name: formats.get(style.rstrip("0123456789."), {}) for name, style in used}

    def read(wanted: list[int]) -> dict[int, Column]:
        rows, size = meta.number_rows or 0, path.stat().st_size
        if kind == "xport":  # it states no row count, but its records have a fixed length
            if size % 80:
                raise InputError(f"{path.name} is cut short. Copy or download it again.")
            rows = (size - 140 * len(names) - 880) // sum(meta.variable_storage_width.values())
        check_rows(rows)
        # By default, user-defined and extended missing codes come back as NaN.
        frame, _ = reader(path, usecols=[names[at] for at in wanted], encoding=options.encoding)
        check_rows(len(frame))
        frame.index += 1
        if kind == "xport":
            for name in frame.select_dtypes(float):
                frame[name] = frame[name].mask(frame[name].abs() <= SMALLEST_IBM_FLOAT, 0.0)
        return {at: Column(frame[names[at]], labels.get(names[at], {})) for at in wanted}

    return Source(names, read)
