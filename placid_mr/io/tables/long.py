"""Vendors' tables that are no plain matrix: one row for each sample and assay, and SomaScan's ADAT."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from placid_mr.errors import InputError, counted, some
from placid_mr.io.files import text_lines
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, text
from placid_mr.io.tables.tables import Table
from placid_mr.journal import Journal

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


def read_long(table: Table, journal: Journal) -> Pivoted | None:
    """None if the table is not long. A sample measured twice, as a control is on each plate, gets two columns."""
    header = table.header or []
    sample, value, assay = (table.column(spellings) for spellings in ((*names.SAMPLE, "run"), _VALUE, _ASSAY))
    verdicts, failed = names.find_columns(header, ("qcwarning", "sampleqc", "assayqc", "assaywarning")), 0
    feature = assay if (named := table.column(_FEATURE)) is None else named
    if sample is None or feature is None or value is None:
        return None
    rows: dict[tuple[str, str], dict[tuple[str, int], float]] = {}
    samples: dict[tuple[str, int], None] = {}
    for line, cells in table.rows:
        if not table.numbers.is_number(cells[value]):
            raise table.bad_cell(line, value, cells[value], "a number")
        row = rows.setdefault((text(cells[feature]), "" if assay is None else text(cells[assay])), {})
        key = (text(cells[sample]), 0)
        while key in row:
            key = (key[0], key[1] + 1)
        bad = any(text(cells[column]).upper() in {"FAIL", "EXCLUDED"} for column in verdicts)
        samples[key], row[key], failed = None, np.nan if bad else table.numbers.number(cells[value]), failed + bad
    if failed:
        journal.note(f"{table.where}: {counted(failed, 'value')} that failed the vendor's QC taken as missing.")
    if others := [name for column, name in enumerate(header) if column not in (sample, feature, value, assay)]:
        journal.note(f"{table.where}: columns set aside: {some(others, 60)}.")
    symbols, assays = [symbol for symbol, _ in rows], [name for _, name in rows]
    return Pivoted(
        f"{table.form}, long, with {header[value]} for each {header[sample]} and {header[feature]}",
        _gene_names(symbols, assays),
        symbols,
        [name for name, _ in samples],
        np.array([[row.get(key, np.nan) for key in samples] for row in rows.values()]),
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
