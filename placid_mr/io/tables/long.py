"""Vendors' tables that are no plain matrix: one row for each sample and assay, and SomaScan's ADAT."""

from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import text_lines
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, text
from placid_mr.io.tables.tables import Table
from placid_mr.io.tables.values import gathered

_ASSAY = ("olinkid", "seqid", "aptname", "assayid")
_FEATURE = (
    "assay",
    *(name for name in names.GENE if name not in {"id", "name"}),
    "protein",
    "proteinid",
    "proteingroup",
    "analyte",
    "target",
    "name",
)
_VALUE = (
    "npx",
    "value",
    "expression",
    "abundance",
    "intensity",
    "rfu",
    "tpm",
    "fpkm",
    "rpkm",
    "count",
    "counts",
    "result",
    "pgmaxlfq",
)


@dataclass(frozen=True)
class Pivoted:
    form: str
    genes: list[str]
    symbols: list[str]
    samples: list[str]
    values: NDArray  # (genes, samples)


def _gene_names(symbols: Sequence[str], assays: Sequence[str]) -> list[str]:
    """A protein that several assays measure gets each assay's ID too."""
    times = Counter(symbols)
    return [s if s and times[s] == 1 else "_".join(filter(None, (s, a))) for s, a in zip(symbols, assays, strict=True)]


Coded = tuple[NDArray, list[str]]  # each row's place among a column's distinct texts, and those


def _coded(column: pd.Series) -> Coded:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    merged, texts = pd.factorize(np.array(list(map(text, cells.to_numpy(object, na_value=None).tolist())), object))
    return merged.astype(np.int32)[codes], texts.tolist()


def _long_columns(table: Table, value: int, labels: list[int]) -> tuple[NDArray, list[Coded]]:
    if table.frame and (numbers := table.frame.numbers([value])) is not None:
        return numbers[:, 0].copy(), [_coded(table.frame.column(column)) for column in labels]
    values, codes, seen = array("d"), [array("i") for _ in labels], [dict[str, int]() for _ in labels]
    for line, cells in table.rows:
        try:
            values.append(table.numbers.number(cells[value]))
        except ValueError:
            raise table.bad_cell(line, value, cells[value], "a number") from None
        for column, own, texts in zip(labels, codes, seen, strict=True):
            own.append(texts.setdefault(text(cells[column]), len(texts)))
    return np.array(values), [(np.asarray(own), list(texts)) for own, texts in zip(codes, seen, strict=True)]


def _pairs(first: NDArray, second: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each row's place among the distinct pairs, in order of appearance; and the two members of those."""
    span = int(second.max(initial=0)) + 1
    places, keys = pd.factorize(first.astype(np.int64) * span + second)
    return places, *np.divmod(keys, span)


def read_long(table: Table, journal: Journal) -> Pivoted | None:
    """None if the table is not long. A sample measured twice, as a control is on each plate, gets two columns."""
    header = table.header or []
    sample, value, assay = (table.column(spellings) for spellings in ((*names.SAMPLE, "run"), _VALUE, _ASSAY))
    verdicts = names.find_columns(header, ("qcwarning", "sampleqc", "assayqc", "assaywarning"))
    feature = assay if (named := table.column(_FEATURE)) is None else named
    if sample is None or feature is None or value is None:
        return None
    labels = [sample, feature, feature if assay is None else assay, *verdicts]
    values, (samples, features, assays, *checks) = _long_columns(table, value, labels)
    failed = np.zeros(len(values), bool)
    for codes, texts in checks:
        failed |= np.array([word.upper() in {"FAIL", "EXCLUDED"} for word in texts], bool)[codes]
    values[failed] = np.nan
    if failed.any():
        journal.note(f"{table.where}: {counted(failed.sum(), 'value')} that failed the vendor's QC taken as missing.")
    if others := [name for column, name in enumerate(header) if column not in (sample, feature, value, assay)]:
        journal.note(f"{table.where}: columns set aside: {some(others, 60)}.")
    rows, feature_of, assay_of = _pairs(features[0], assays[0])
    cells = pd.Series(rows * len(samples[1]) + samples[0])
    columns, sample_of, _ = _pairs(samples[0], cells.groupby(cells, sort=False).cumcount().to_numpy())
    matrix = np.full((len(feature_of), len(sample_of)), np.nan)
    matrix[rows, columns], symbols = values, [features[1][code] for code in feature_of]
    return Pivoted(
        f"{table.form}, long, with {header[value]} for each {header[sample]} and {header[feature]}",
        _gene_names(symbols, ["" if assay is None else assays[1][code] for code in assay_of]),
        symbols,
        [samples[1][code] for code in sample_of],
        gathered(matrix.__getitem__, matrix.shape, table.where, journal),
    )


def read_adat(path: Path, journal: Journal) -> Pivoted:
    """After ^TABLE_BEGIN come indented rows that describe the assays, a header for the wells, and a row for each."""
    lines = dropwhile(lambda line: not line[1].startswith("^TABLE_BEGIN"), text_lines(path, journal))
    rows = [line.split("\t") for _, line in lines][1:]
    start = next((place for place, cells in enumerate(rows) if cells[0]), 0)
    try:
        edge = next(column for column, cell in enumerate(rows[0]) if cell)
        about, wells = {cells[edge]: cells[edge + 1 :] for cells in rows[:start]}, rows[start][:edge]
        assays, sample = about["SeqId"], wells.index("SampleId")
        values = np.array([Numbers().row(cells[edge + 1 :]) for cells in rows[start + 1 :]])
        values = values.reshape(len(rows) - start - 1, len(assays))
    except (IndexError, KeyError, ValueError, StopIteration) as error:
        raise InputError(
            f"{path} is not a whole ADAT file ({error!r}). Expected ^TABLE_BEGIN, a SeqId row, a SampleId column and a "
            "number for each well and assay. Copy it again."
        ) from error
    journal.note(f"{path}: columns set aside: {some((name for name in wells if name != 'SampleId'), 60)}.")
    symbols = about.get("EntrezGeneSymbol", [""] * len(assays))
    return Pivoted(
        "ADAT", _gene_names(symbols, assays), symbols, [cells[sample] for cells in rows[start + 1 :]], values.T
    )
