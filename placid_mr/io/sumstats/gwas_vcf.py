"""GWAS-VCF, as OpenGWAS publishes it. Each sample column is a trait, and its effects are of ALT."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.scales import LOG_ODDS, RISK
from placid_mr.io.files import text_blocks, text_lines
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.source import SumstatsFile, trait_name
from placid_mr.io.sumstats.tables import read_frames

_BLOCK_CHARACTERS = 2**23
_FIXED = ["CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
# The keys of FORMAT, and the names of their columns in a table. The sample size is SS or, in later versions, NS.
_COLUMN_OF_KEY = {"ES": "ES", "SE": "SE", "LP": "LP", "AF": "AF", "EZ": "EZ", "SS": "N", "NS": "N", "ID": "RSID"}
_NUMBERS = ["POS", "ES", "SE", "LP", "AF", "EZ", "N"]
# For a common variant, n se² / 2 is about 1 / k(1 − k) in a logistic model and k(1 − k) in a linear one, for a share k
# of cases. So it is above 4 or below a quarter.
_COMMON_QUANTILE, _LEAST_LOGISTIC = 0.1, 2
_COLUMNS = ["CHROM", "ID", "RSID", "REF", "ALT", "ERRCODE", *_NUMBERS]


def is_vcf(path: Path) -> bool:
    return next(text_lines(path, Journal()), (0, ""))[1].startswith("##fileformat=VCF")


def _read_header(path: Path, journal: Journal) -> tuple[int, dict[str, dict[str, str]]]:
    """The number of its last line, and what it says of each study."""
    described, has_effects = {}, False
    for number, line in text_lines(path, journal):
        has_effects |= line.startswith(("##FORMAT=<ID=ES,", "##FORMAT=<ID=EZ,"))
        if line.startswith("##SAMPLE=<"):
            fields = dict(re.findall(r"(\w+)=\"?([^,>\"]*)", line.removeprefix("##SAMPLE=<")))
            described[fields.get("ID", "")] = fields
        elif line.startswith("#CHROM") and has_effects and (studies := line.split("\t")[len(_FIXED) :]):
            return number, {study: described.get(study, {}) for study in studies}
        elif not line.startswith("##"):
            break
    raise InputError(
        f"{path} is a VCF, but not a GWAS-VCF: it has no study with the FORMAT key ES. If it holds the genotypes of an "
        "LD reference, give it as --vcf."
    )


def _records(block: str, number: int, path: Path, studies: int) -> pd.DataFrame:
    for offset, line in enumerate(block.split("\n")):
        if line.strip() and line.count("\t") + 1 != len(_FIXED) + studies:
            raise InputError(
                f"{path}, line {number + offset} is no record of {len(_FIXED) + studies} tab-separated fields. The "
                "file may be cut short: copy it again."
            )
    header = [*_FIXED, *range(studies)]
    return pd.read_csv(
        io.StringIO(block), sep="\t", names=header, dtype=object, na_filter=False, quoting=csv.QUOTE_NONE
    )


def _as_table(records: pd.DataFrame, study: int) -> pd.DataFrame:
    """FORMAT may differ from record to record. A record of several ALT alleles gets no numbers, and is counted."""
    parts = []
    for keys, own in records.groupby("FORMAT", sort=False):
        cells = own[study].str.split(":", expand=True)
        given = {_COLUMN_OF_KEY.get(key): cells[place] for place, key in enumerate(keys.split(":")) if place in cells}
        parts.append(pd.DataFrame({name: values for name, values in given.items() if name}, own.index))
    table = pd.concat([records.rename(columns={"FILTER": "ERRCODE"}), pd.concat(parts)], axis=1)
    table = table.reindex(columns=_COLUMNS).astype({"RSID": object})
    if records["INFO"].str.contains("RSID=", regex=False).any():
        table["RSID"] = records["INFO"].str.extract(r"(?:^|;)RSID=([^;]+)")[0]
    for name in _NUMBERS:
        table[name] = pd.to_numeric(table[name], errors="coerce")
    return table


def _scale_of_a_disease(rows: pd.DataFrame | None) -> str:
    """Many diseases in OpenGWAS, such as those of UK Biobank, were fitted by a linear model. Empty if it is unclear."""
    variances = pd.Series(dtype=float) if rows is None else (rows["N"] * rows["SE"] ** 2 / 2).dropna()
    if variances.empty:
        return ""
    return LOG_ODDS if variances.quantile(_COMMON_QUANTILE) > _LEAST_LOGISTIC else RISK


def read_gwas_vcf(path: Path, choices: Choices, journal: Journal) -> list[SumstatsFile]:
    last_line, studies = _read_header(path, journal)

    def tables(study: int, total: int) -> Iterator[pd.DataFrame]:
        for number, block in text_blocks(path, last_line, _BLOCK_CHARACTERS, journal):
            if block.strip():
                table = _as_table(_records(block, number, path, len(studies)), study)
                yield table.fillna({"N": total}) if total else table

    files = []
    for place, (study, about) in enumerate(studies.items()):
        totals = (about.get(key, "").removesuffix(".0") for key in ("TotalCases", "TotalControls"))
        people = sum(int(total) for total in totals if total.isdecimal())
        name = trait_name(path) if len(studies) == 1 else study
        file = read_frames(partial(tables, place, people), _COLUMNS, str(path), name, [] if place else [path], choices)
        if about.get("StudyType") == "CaseControl" and not file.beta_scale:
            file = replace(file, beta_scale=_scale_of_a_disease(next(tables(place, people), None)))
        files.append(file)
    return files
