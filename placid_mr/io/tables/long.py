"""Read vendors' tables that are no plain matrix: those with a row for each sample and assay, and SomaScan's ADAT."""

from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import text_lines
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, text
from placid_mr.io.tables.frames import as_texts
from placid_mr.io.tables.labelled import LabelledMatrix
from placid_mr.io.tables.tables import Table
from placid_mr.io.tables.values import copy_in_blocks

# The columns of a long table go by these names, the most telling first.
_SAMPLE_NAMES = (*names.SAMPLE, "run")
_SYMBOL_NAMES = ("assay", *names.ONLY_GENE, *names.spellings("protein proteinid proteingroup analyte target name"))
_ASSAY_ID_NAMES = names.spellings("olinkid seqid aptname assayid")
_VALUE_NAMES = names.spellings(
    "npx value expression abundance intensity rfu tpm fpkm rpkm count counts result pgmaxlfq"
)
_QC_NAMES = names.spellings("qcwarning sampleqc assayqc assaywarning")

_FAILED_QC = {"FAIL", "EXCLUDED"}


@dataclass(frozen=True)
class _Factor:
    """A column of text, held as R holds a factor."""

    codes: NDArray  # (rows,), each an index into `levels`
    levels: list[str]  # the distinct texts, in order of appearance

    @classmethod
    def of(cls, column: pd.Series) -> "_Factor":
        cell_codes, distinct_cells = pd.factorize(column, use_na_sentinel=False)
        # Distinct cells can have the same text, as 7 and "7" do.
        text_codes, levels = pd.factorize(np.array(as_texts(distinct_cells), object))
        return cls(codes=text_codes.astype(np.int32)[cell_codes], levels=levels.tolist())

    def texts(self, codes: NDArray) -> list[str]:
        return [self.levels[code] for code in codes]


@dataclass(frozen=True)
class _DistinctPairs:
    """The distinct pairs that two columns of codes form, in order of appearance."""

    pair_of_row: NDArray  # (rows,), each the index of a pair
    first: NDArray  # (pairs,), the code from the first column
    second: NDArray  # (pairs,), the code from the second column

    @classmethod
    def of(cls, first: NDArray, second: NDArray) -> "_DistinctPairs":
        base = int(second.max(initial=0)) + 1
        pair_of_row, combined_codes = pd.factorize(first.astype(np.int64) * base + second)
        return cls(pair_of_row=pair_of_row, first=combined_codes // base, second=combined_codes % base)

    def __len__(self) -> int:
        return len(self.first)


def read_long(table: Table, journal: Journal) -> LabelledMatrix | None:
    """Return a long table as a matrix with genes in rows, or None if the table is not long.

    A sample that was measured twice, as a control is on each plate, gets two columns.
    """
    header = table.header or []
    sample_column = table.column(_SAMPLE_NAMES)
    value_column = table.column(_VALUE_NAMES)
    assay_column = table.column(_ASSAY_ID_NAMES)
    symbol_column = table.column(_SYMBOL_NAMES)
    if symbol_column is None:
        symbol_column = assay_column
    if sample_column is None or symbol_column is None or value_column is None:
        return None

    # Without assay IDs, each symbol is one assay.
    id_columns = [sample_column, symbol_column, symbol_column if assay_column is None else assay_column]
    values, factors = _read_columns(table, value_column, id_columns + names.find_columns(header, _QC_NAMES))
    samples, symbols, assays, *qc_results = factors
    _blank_failed(values, qc_results, where=table.where, journal=journal)

    set_aside = [name for column, name in enumerate(header) if column not in (*id_columns, value_column)]
    if set_aside:
        journal.note(f"{table.where}: columns set aside: {some(set_aside, most=60)}.")

    genes = _DistinctPairs.of(symbols.codes, assays.codes)
    replicates = _DistinctPairs.of(samples.codes, _replicate_numbers(genes.pair_of_row, samples))
    pivoted = np.full((len(genes), len(replicates)), np.nan)
    pivoted[genes.pair_of_row, replicates.pair_of_row] = values

    reading = f"{header[value_column]} for each {header[sample_column]} and {header[symbol_column]}"
    return _assay_matrix(
        where=table.where,
        form=f"{table.form}, long, with {reading}",
        symbols=symbols.texts(genes.first),
        assay_ids=[""] * len(genes) if assay_column is None else assays.texts(genes.second),
        samples=samples.texts(replicates.first),
        values=copy_in_blocks(lambda rows: pivoted[rows], shape=pivoted.shape, where=table.where, journal=journal),
    )


def _read_columns(table: Table, value_column: int, text_columns: list[int]) -> tuple[NDArray, list[_Factor]]:
    """Return the values, with shape (rows,), and each column of text."""
    if table.frame is not None:
        numbers = table.frame.numbers([value_column])
        if numbers is not None:
            return numbers[:, 0].copy(), [_Factor.of(table.frame.column(column)) for column in text_columns]

    values = array("d")
    codes_by_column = [array("i") for _ in text_columns]
    levels_by_column: list[dict[str, int]] = [{} for _ in text_columns]  # Each maps a text to its code.
    for line, cells in table.rows:
        try:
            values.append(table.numbers.number(cells[value_column]))
        except ValueError:
            raise table.bad_cell(line, value_column, cells[value_column], wanted="a number") from None
        for column, codes, levels in zip(text_columns, codes_by_column, levels_by_column, strict=True):
            codes.append(levels.setdefault(text(cells[column]), len(levels)))

    factors = [
        _Factor(codes=np.asarray(codes), levels=list(levels))
        for codes, levels in zip(codes_by_column, levels_by_column, strict=True)
    ]
    return np.array(values), factors


def _blank_failed(values: NDArray, qc_results: list[_Factor], where: str, journal: Journal) -> None:
    """Replace by NaN, in place, the values of shape (rows,) that failed any of the vendor's checks."""
    failed = np.zeros(len(values), bool)
    for result in qc_results:
        level_fails = np.array([level.upper() in _FAILED_QC for level in result.levels], bool)
        failed |= level_fails[result.codes]
    values[failed] = np.nan
    if failed.any():
        journal.note(f"{where}: {counted(failed.sum(), 'value')} that failed the vendor's QC taken as missing.")


def _replicate_numbers(gene_of_row: NDArray, samples: _Factor) -> NDArray:
    """Return how many earlier rows have the same gene and sample as each row. Both arrays have shape (rows,)."""
    gene_and_sample = pd.Series(gene_of_row * len(samples.levels) + samples.codes)
    return gene_and_sample.groupby(gene_and_sample, sort=False).cumcount().to_numpy()


def read_adat(path: Path, where: str, journal: Journal) -> LabelledMatrix:
    """Return SomaScan's ADAT file as a matrix with genes in rows.

    Its table starts with indented rows that describe the assays. Then come a header for the wells, and a row for each
    well. The indent is as wide as that header, the next column names the indented rows, and the assays follow it.
    """
    rows = _adat_rows(path, journal)
    header_index = next((index for index, cells in enumerate(rows) if cells[0]), 0)
    well_rows = rows[header_index + 1 :]
    try:
        indent = next(column for column, cell in enumerate(rows[0]) if cell)
        assay_columns = slice(indent + 1, None)
        assay_descriptions = {cells[indent]: cells[assay_columns] for cells in rows[:header_index]}
        assay_ids = assay_descriptions["SeqId"]
        well_header = rows[header_index][:indent]
        sample_column = well_header.index("SampleId")
        values = np.array([Numbers().row(cells[assay_columns]) for cells in well_rows])
        values = values.reshape(len(well_rows), len(assay_ids))
    except (IndexError, KeyError, ValueError, StopIteration) as error:
        raise InputError(
            f"{path} is not a whole ADAT file ({error!r}). Expected ^TABLE_BEGIN, a SeqId row, a SampleId column and a "
            "number for each well and assay. Copy it again."
        ) from error

    symbols = assay_descriptions.get("EntrezGeneSymbol", [""] * len(assay_ids))
    if len(symbols) != len(assay_ids):
        raise InputError(
            f"{path} has {len(symbols):,} cells of EntrezGeneSymbol for {len(assay_ids):,} assays. Give each assay "
            "one, which may be empty."
        )
    set_aside = [name for name in well_header if name != "SampleId"]
    journal.note(f"{path}: columns set aside: {some(set_aside, most=60)}.")
    return _assay_matrix(
        where=where,
        form="ADAT",
        symbols=symbols,
        assay_ids=assay_ids,
        samples=[cells[sample_column] for cells in well_rows],
        values=values.T,
    )


def _adat_rows(path: Path, journal: Journal) -> list[list[str]]:
    """Return the cells of each line after ^TABLE_BEGIN."""
    lines = text_lines(path, journal)
    for _, line in lines:
        if line.startswith("^TABLE_BEGIN"):
            break
    return [line.split("\t") for _, line in lines]


def _assay_matrix(
    *, where: str, form: str, symbols: list[str], assay_ids: list[str], samples: list[str], values: NDArray
) -> LabelledMatrix:
    """Label values of shape (assays, samples)."""
    return LabelledMatrix(
        where=where,
        form=form,
        label_names=["gene_id", "symbol"],
        labels=[_gene_ids(symbols, assay_ids), symbols],
        columns=samples,
        values=values,
        by_assay=True,
    )


def _gene_ids(symbols: Sequence[str], assay_ids: Sequence[str]) -> list[str]:
    """Name each assay by its symbol. A protein that several assays measure gets each assay's ID too."""
    assays_per_symbol = Counter(symbols)
    gene_ids = []
    for symbol, assay_id in zip(symbols, assay_ids, strict=True):
        if not symbol:
            gene_ids.append(assay_id)
        elif assay_id and assays_per_symbol[symbol] > 1:
            gene_ids.append(f"{symbol}_{assay_id}")
        else:
            gene_ids.append(symbol)
    return gene_ids
