"""From a value of --sumstats to its reader."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from placid_mr.errors import InputError
from placid_mr.io.files import existing_file, first_bytes, is_path, suffix_of
from placid_mr.io.sumstats.besd import read_besd
from placid_mr.io.sumstats.columns import KNOWN
from placid_mr.io.sumstats.source import SumstatsFile, trait_name
from placid_mr.io.sumstats.tables import read_frame, read_parquet, read_text
from placid_mr.io.tables.tables import read_named_table
from placid_mr.journal import Journal

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def open_sumstats(value: Any, number: int, journal: Journal, threads: int) -> SumstatsFile:
    """Reads no more than the header. number: its place among the values, from 1."""
    if isinstance(value, pd.DataFrame):
        return read_frame(value, f"DataFrame {number} of sumstats", str(value.attrs.get("name", f"trait{number}")), [])
    if not is_path(value):
        raise InputError(f"sumstats must be paths or DataFrames, not a {type(value).__name__}.")
    prefix = Path(os.path.expanduser(f"{os.fspath(value)}.besd"))
    if prefix.exists() or suffix_of(value) in {".besd", ".esi", ".epi"}:
        return read_besd(prefix if prefix.exists() else existing_file(value))
    path = existing_file(value)
    if first_bytes(path, 4) == b"PAR1":
        return read_parquet(path)
    if first_bytes(path, 4) == _ZSTANDARD:
        raise InputError(f"{path} is compressed with Zstandard. Unpack it with zstd -d, or plink2 --zst-decompress.")
    if first_bytes(path, 2) == b"PK":  # A spreadsheet, which is never large.
        table = read_named_table(path, "sumstats", tuple(KNOWN), journal)
        frame = pd.DataFrame([cells for _, cells in table.rows], columns=table.header)
        return read_frame(frame, table.where, trait_name(path), [path])
    return read_text(path, journal, threads)
