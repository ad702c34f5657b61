"""GWAS-VCF, as OpenGWAS publishes it. Each sample column is the study of one trait, and its effects are of ALT."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.scales import LOG_ODDS, RISK
from placid_mr.io.files import text_blocks, text_lines
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.frames import read_frames
from placid_mr.io.sumstats.source import SumstatsFile, trait_name

_BLOCK_CHARACTERS = 2**23  # So much text is parsed at once.
_FIXED_FIELDS = ["CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]  # The studies follow these.
_EFFECT_DECLARATIONS = ("##FORMAT=<ID=ES,", "##FORMAT=<ID=EZ,")  # An effect size or a z-score.
_STUDY_DECLARATION = "##SAMPLE=<"
_KEY_AND_VALUE = re.compile(r"(\w+)=\"?([^,>\"]*)")

# Each study is turned into a plain table with these columns, which is then read as any other is.
_NUMERIC_COLUMNS = ["POS", "ES", "SE", "LP", "AF", "EZ", "N"]
_COLUMNS = ["CHROM", "ID", "RSID", "REF", "ALT", "ERRCODE", *_NUMERIC_COLUMNS]
# The column for each key of FORMAT. The sample size is SS or, in later versions, NS.
_COLUMN_OF_KEY = {"ES": "ES", "SE": "SE", "LP": "LP", "AF": "AF", "EZ": "EZ", "SS": "N", "NS": "N", "ID": "RSID"}

# For a common variant and a share k of cases, n se² / 2 is about 1 / k(1 − k) in a logistic model and k(1 − k) in a
# linear one. So it is above 4 or below a quarter.
_MIN_LOGISTIC_VARIANCE = 2
_COMMON_VARIANT_QUANTILE = 0.1  # Common variants have the smallest standard errors.


@dataclass(frozen=True)
class _Study:
    name: str
    index: int  # Among the sample columns.
    sample_size: int  # Its cases and controls together, or 0 if the header does not give them.
    is_case_control: bool


@dataclass(frozen=True)
class _Header:
    last_line_number: int
    studies: list[_Study]


def is_vcf(path: Path) -> bool:
    _, first_line = next(text_lines(path, Journal()), (0, ""))
    return first_line.startswith("##fileformat=VCF")


def _describe_study(name: str, index: int, description: dict[str, str]) -> _Study:
    """Return a study, from the keys and values of its ##SAMPLE line."""
    sample_size = 0
    for key in ("TotalCases", "TotalControls"):
        count = description.get(key, "").removesuffix(".0")
        if count.isdecimal():
            sample_size += int(count)
    is_case_control = description.get("StudyType") == "CaseControl"
    return _Study(name=name, index=index, sample_size=sample_size, is_case_control=is_case_control)


def _read_header(path: Path, journal: Journal) -> _Header:
    descriptions = {}
    has_effects = False
    for line_number, line in text_lines(path, journal):
        if line.startswith(_EFFECT_DECLARATIONS):
            has_effects = True
        elif line.startswith(_STUDY_DECLARATION):
            description = dict(_KEY_AND_VALUE.findall(line.removeprefix(_STUDY_DECLARATION)))
            descriptions[description.get("ID", "")] = description
        elif not line.startswith("##"):
            sample_columns = line.split("\t")[len(_FIXED_FIELDS) :]
            if not (line.startswith("#CHROM") and has_effects and sample_columns):
                break
            names = dict.fromkeys(sample_columns)
            studies = [_describe_study(name, index, descriptions.get(name, {})) for index, name in enumerate(names)]
            return _Header(last_line_number=line_number, studies=studies)
    raise InputError(
        f"{path} is a VCF, but not a GWAS-VCF: it has no study with the FORMAT key ES. If it holds the genotypes of an "
        "LD reference, give it as --vcf."
    )


def _parse_records(block: str, first_line_number: int, *, path: Path, header: _Header) -> pd.DataFrame:
    """Return a block's records as text. The fixed fields are named as in the file, and the studies by their indices."""
    field_names = [*_FIXED_FIELDS, *(study.index for study in header.studies)]
    width = len(field_names)
    for line_number, line in enumerate(block.split("\n"), first_line_number):
        if line.strip() and line.count("\t") + 1 != width:
            raise InputError(
                f"{path}, line {line_number} is no record of {width} tab-separated fields. The "
                "file may be cut short: copy it again."
            )
    return pd.read_csv(
        io.StringIO(block), sep="\t", names=field_names, dtype=object, na_filter=False, quoting=csv.QUOTE_NONE
    )


def _split_study_field(records: pd.DataFrame, study: _Study) -> pd.DataFrame:
    """Return a column of text for each known key of FORMAT, which may differ from record to record."""
    parts = []
    for format_keys, group in records.groupby("FORMAT", sort=False):
        cells = group[study.index].str.split(":", expand=True)
        columns = {}
        for index, key in enumerate(format_keys.split(":")):
            if key in _COLUMN_OF_KEY and index in cells.columns:
                columns[_COLUMN_OF_KEY[key]] = cells[index]
        parts.append(pd.DataFrame(columns, index=group.index))
    return pd.concat(parts)


def _plain_table(records: pd.DataFrame, study: _Study) -> pd.DataFrame:
    """Return one study's plain table. A record of several ALT alleles keeps its row, to be counted, but no numbers."""
    fixed_fields = records.rename(columns={"FILTER": "ERRCODE"})
    table = pd.concat([fixed_fields, _split_study_field(records, study)], axis=1)
    table = table.reindex(columns=_COLUMNS).astype({"RSID": object})
    if records["INFO"].str.contains("RSID=", regex=False).any():
        table["RSID"] = records["INFO"].str.extract(r"(?:^|;)RSID=([^;]+)", expand=False)
    for name in _NUMERIC_COLUMNS:
        table[name] = pd.to_numeric(table[name], errors="coerce")
    if study.sample_size:
        table = table.fillna({"N": study.sample_size})
    return table


def _plain_tables(path: Path, *, header: _Header, study: _Study, journal: Journal) -> Iterator[pd.DataFrame]:
    """Yield one study's plain table, a block at a time."""
    blocks = text_blocks(path, after=header.last_line_number, size=_BLOCK_CHARACTERS, journal=journal)
    for first_line_number, block in blocks:
        if block.strip():
            yield _plain_table(_parse_records(block, first_line_number, path=path, header=header), study)


def _scale_of_a_disease(first_rows: pd.DataFrame | None) -> str:
    """Tell log odds from risk differences by the standard errors. Return an empty string if they do not tell.

    Many diseases in OpenGWAS, such as those of UK Biobank, were fitted by a linear model.
    """
    if first_rows is None:
        return ""
    variances = (first_rows["N"] * first_rows["SE"] ** 2 / 2).dropna()
    if variances.empty:
        return ""
    is_logistic = variances.quantile(_COMMON_VARIANT_QUANTILE) > _MIN_LOGISTIC_VARIANCE
    return LOG_ODDS if is_logistic else RISK


def read_gwas_vcf(path: Path, choices: Choices, journal: Journal) -> list[SumstatsFile]:
    """Open each study of a GWAS-VCF as a file of its own. An only study is named after the file."""
    header = _read_header(path, journal)
    opened = []
    for study in header.studies:
        tables = partial(_plain_tables, path, header=header, study=study, journal=journal)
        trait = trait_name(path) if len(header.studies) == 1 else study.name
        files = [path] if study.index == 0 else []  # The path is listed once among the inputs.
        file = read_frames(tables, _COLUMNS, where=str(path), trait=trait, files=files, choices=choices)
        if study.is_case_control and not file.beta_scale:
            beta_scale = _scale_of_a_disease(next(tables(), None))
            file = replace(file, beta_scale=beta_scale)
        opened.append(file)
    return opened
