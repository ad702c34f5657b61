"""From the values of --sumstats to their readers."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, first_bytes, is_path, suffix_of
from placid_mr.io.sumstats.besd import read_besd
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.columns import KNOWN
from placid_mr.io.sumstats.gwas_vcf import is_vcf, read_gwas_vcf
from placid_mr.io.sumstats.source import SumstatsFile, trait_name, with_chromosomes_joined
from placid_mr.io.sumstats.tables import read_frame, read_parquet, read_text
from placid_mr.io.tables.tables import read_named_table


def _open(value: Any, number: int, choices: Choices, journal: Journal, threads: int) -> list[SumstatsFile]:
    """number: the place of the value among all, from 1."""
    if isinstance(value, pd.DataFrame):
        name = str(value.attrs.get("name", f"trait{number}"))
        return [read_frame(value, f"DataFrame {number} of sumstats", name, [], choices)]
    if not is_path(value):
        raise InputError(f"sumstats must be paths or DataFrames, not a {type(value).__name__}.")
    prefix = Path(os.path.expanduser(f"{os.fspath(value)}.besd"))
    if prefix.exists() or suffix_of(value) in {".besd", ".esi", ".epi"}:
        return [read_besd(prefix if prefix.exists() else existing_file(value))]
    path = existing_file(value)
    if first_bytes(path, 4) == b"PAR1":
        return [read_parquet(path, choices)]
    if first_bytes(path, 2) == b"PK":  # A spreadsheet, which is never large.
        table = read_named_table(path, "sumstats", tuple(KNOWN), journal)
        frame = pd.DataFrame([cells for _, cells in table.rows], columns=table.header)
        return [read_frame(frame, table.where, trait_name(path), [path], choices)]
    if is_vcf(path):
        return read_gwas_vcf(path, choices, journal)
    return [read_text(path, choices, journal, threads)]


def open_sumstats(values: Sequence[Any], columns: Sequence[str], journal: Journal, threads: int) -> list[SumstatsFile]:
    """Reads only the first rows of each. columns: the values of --sumstats-columns."""
    choices = Choices(columns)
    files = []
    for number, value in enumerate(values, 1):
        files += _open(value, number, choices, journal, threads)
    choices.require_all_used()
    return with_chromosomes_joined(files)
