"""Opening each value of --sumstats with the reader of its format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, first_bytes, is_path, suffix_of
from placid_mr.io.layers import Named
from placid_mr.io.sumstats.besd import BESD_SUFFIXES, read_besd
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.folders import read_folder
from placid_mr.io.sumstats.frames import read_frame, read_parquet, read_spreadsheet
from placid_mr.io.sumstats.gwas_vcf import is_vcf, read_gwas_vcf
from placid_mr.io.sumstats.source import SumstatsFile, with_chromosomes_joined
from placid_mr.io.sumstats.text_tables import read_text

_PARQUET_MAGIC = b"PAR1"
_ZIP_MAGIC = b"PK"  # An .xlsx is a ZIP archive.


def _open_frame(frame: pd.DataFrame, number: int, choices: Choices) -> SumstatsFile:
    """Open a DataFrame. `number` says which of the values of --sumstats it is, counting from 1."""
    trait = str(frame.attrs.get("name", f"trait{number}"))
    return read_frame(frame, where=f"DataFrame {number} of sumstats", trait=trait, files=[], choices=choices)


def _open_path(value: Any, choices: Choices, *, journal: Journal, threads: int) -> list[SumstatsFile]:
    """Open a file, a folder, or the prefix of a .besd. The result is a list as a GWAS-VCF can hold several traits."""
    besd_of_prefix = Path(os.path.expanduser(f"{os.fspath(value)}.besd"))
    if besd_of_prefix.exists():
        return [read_besd(besd_of_prefix)]
    folder = Path(os.path.expanduser(value))
    if os.fspath(value) and folder.is_dir():
        return [read_folder(folder, partial(_open_path, choices=choices, journal=journal, threads=threads), journal)]
    path = existing_file(value)
    if suffix_of(value) in BESD_SUFFIXES:
        return [read_besd(path)]
    start = first_bytes(path)
    if start.startswith(_PARQUET_MAGIC):
        return [read_parquet(path, choices)]
    if start.startswith(_ZIP_MAGIC):
        return [read_spreadsheet(path, choices, journal)]
    if is_vcf(path):
        return read_gwas_vcf(path, choices, journal)
    return [read_text(path, choices, journal=journal, threads=threads)]


def _with_name(files: list[SumstatsFile], name: str) -> list[SumstatsFile]:
    """Give the files of one value its name: that of their layer, or of their trait. Several traits keep theirs too."""
    if not name:
        return files
    traits = [name] if len(files) == 1 else [f"{name}_{file.name}" for file in files]
    return [
        replace(file, layer=name) if file.has_genes else replace(file, name=trait)
        for file, trait in zip(files, traits, strict=True)
    ]


def _refuse_unnamed_among_layers(files: list[SumstatsFile]) -> None:
    unnamed = [file for file in files if file.has_genes and not file.layer]
    if unnamed and any(file.layer for file in files):
        raise InputError(
            f"{unnamed[0].where} has genes but no layer, and other files have one. Give it as --sumstats NAME=PATH."
        )


def open_sumstats(
    values: Sequence[Named], columns: Sequence[str], journal: Journal, threads: int
) -> list[SumstatsFile]:
    """Open the values of --sumstats, reading only the first rows of each. `columns` are those of --sumstats-columns."""
    choices = Choices(columns)
    files = []
    for number, (name, value) in enumerate(values, start=1):
        if isinstance(value, pd.DataFrame):
            files += _with_name([_open_frame(value, number, choices)], name)
        elif is_path(value):
            files += _with_name(_open_path(value, choices, journal=journal, threads=threads), name)
        else:
            raise InputError(f"sumstats must be paths or DataFrames, not a {type(value).__name__}.")
    choices.require_all_used()
    _refuse_unnamed_among_layers(files)
    return with_chromosomes_joined(files)
