"""Unpack a file and choose its reader, by content first: extensions often mislead."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lib.errors import InputError
from lib.reading.delimited import open_text
from lib.reading.excel import open_excel
from lib.reading.options import Options, Source, choose
from lib.reading.rfiles import open_r
from lib.reading.typed import open_parquet, open_readstat

MAX_UNPACKED = 4 << 30  # bytes; a small archive must not fill the disk
PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def open_source(path: Path, options: Options, stack: ExitStack, depth: int = 0) -> Source:
    with path.open("rb") as file:
        start = file.read(64)
    suffix = path.suffix.lower()
    if not start:
        raise InputError(f"{path.name} is empty.")
    stream, name = None, path.stem if suffix in (".gz", ".bz2", ".xz") else path.name
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        if "xl/workbook.xml" in archive.namelist():
            return open_excel(path, options, stack, legacy=False)
        if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
            raise InputError(f"{path.name} is a kind of document that is not read. Save it as CSV.")
        files = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        name = choose("table", options.table if len(files) > 1 else None, files)
        stream = archive.open(name)
        options = replace(options, table=None) if len(files) > 1 else options
    for magic, unpack in PACKED.items():
        if start.startswith(magic):
            stream = unpack(path)
    if stream is not None:
        stack.enter_context(stream)
        if depth == 2:  # two, because a zipped R file is itself compressed
            raise InputError(f"{path.name} is packed too many times over. Unpack it first.")
        folder = Path(stack.enter_context(TemporaryDirectory()))
        return open_source(_unpack(stream, folder / Path(name).name), options, stack, depth + 1)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return open_excel(path, options, stack, legacy=True)
    if start.startswith(b"PAR1") or suffix == ".parquet":
        return open_parquet(path, stack)
    if start.startswith((b"RDX2", b"RDX3", b"X\n\0")) or suffix in (".rds", ".rdata", ".rda"):
        return open_r(path, options, workspace=start.startswith(b"RD"))
    for signature, suffixes, kind in [
        (b"<stata_dta>", [".dta"], "dta"),
        (b"$FL2", [".sav"], "sav"),
        (b"$FL3", [".zsav"], "sav"),
        (b"HEADER RECORD*", [".xpt"], "xport"),
        (bytes(12) + b"\xc2\xea\x81\x60", [".sas7bdat"], "sas7bdat"),
    ]:
        if start.startswith(signature) or suffix in suffixes:
            return open_readstat(path, options, kind)
    return open_text(path, options)


def _unpack(stream: Any, target: Path) -> Path:
    with target.open("wb") as file:
        while block := stream.read(1 << 20):
            file.write(block)
            if file.tell() > MAX_UNPACKED:
                raise InputError(f"{target.name} unpacks to more than 4 GB. Unpack it first.")
    return target
