"""Covariates either way round, as numbers or categories."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, is_level, is_missing, looks_numeric, one_spelling, text
from placid_mr.io.tables.codes import blank_codes, blank_non_answers
from placid_mr.io.tables.matrices import sample_column, samples_in_columns
from placid_mr.io.tables.tables import read_matrix_table, refuse_repeats

_PLINK_MISSING = -9


@dataclass(frozen=True)
class Covariate:
    """One value for each genotyped sample: NaN where missing, and a level's number for a category."""

    where: str
    name: str
    values: NDArray
    levels: list[str] | None = None
    strangers: Sequence[str] = ()  # the samples of its file that have no genotypes


def _covariate(
    where: str, noun: str, name: str, cells: list[Any], ids: list[str], numbers: Numbers, journal: Journal
) -> tuple[NDArray, list[str] | None]:
    words = [cell for cell in cells if not is_missing(cell) and (isinstance(cell, bool) or not numbers.is_number(cell))]
    if not words:
        values = numbers.row(cells)
        if np.isinf(values).any():
            sample = ids[int(np.argmax(np.isinf(values)))]
            raise InputError(f"{where}: {noun} {name} is infinite in sample {sample}. Correct it, or write NA.")
        if set(values[values < 0]) == {_PLINK_MISSING}:
            journal.note(f"{where}: -9, the only negative value of {name}, is taken as PLINK's code for missing.")
            values[values < 0] = np.nan
        blank_codes(values, f"{where}, {noun} {name}", journal)
        blank_non_answers(values, f"{where}, {noun} {name}", journal)
        return values, None
    written = [text(cell) for cell in cells if is_level(cell)]
    if {value for value in written if looks_numeric(value)} == {str(_PLINK_MISSING)}:
        journal.note(f"{where}: -9, the only number in {name}, is taken as PLINK's code for missing.")
        written = [value for value in written if value != str(_PLINK_MISSING)]
    spelling = one_spelling(written, f"{where}, {noun} {name}", journal)
    levels = sorted(set(spelling.values()))
    numeric = sum(map(looks_numeric, levels))
    if numeric > max(len(levels) / 2, 5) or (numeric and any(text(word).startswith("#") for word in words)):
        raise InputError(
            f"{where}: {noun} {name} holds mostly numbers, but also {some(map(repr, dict.fromkeys(words)), 3)}. "
            "Correct those, or write NA; to mean categories, start every value with a letter."
        )
    sizes = Counter(spelling[value] for value in written)
    if lone := [repr(level) for level in levels if sizes[level] == 1]:
        journal.warn(f"{where}: {noun} {name} has categories of one sample: {some(lone)}. Check for typing errors.")
    number = {level: float(index) for index, level in enumerate(levels)}
    code = {value: number[usual] for value, usual in spelling.items()}
    return np.array([code.get(text(cell), np.nan) for cell in cells]), levels


def _with_header(header: list[str], rows: list[list[Any]], samples: Samples) -> tuple[list[str], list[list[Any]]]:
    """PLINK's .eigenvec and GCTA's files have no header: their first line is a sample."""
    in_header = samples.match(header) >= 0
    first, second = (len(set(samples.match([text(row[c]) for row in rows]).tolist()) - {-1}) for c in (0, 1))
    starts_with_sample = in_header[:2].any() or all(
        looks_numeric(cell) and not cell.isdigit() for cell in header[2:] or [""]
    )
    if (
        not starts_with_sample
        or max(first, second) <= 2 * in_header.sum()
        or names.key(header[0]) in names.ANNOTATION | {""}
    ):
        return header, rows
    ids = ["FID", "IID"] if len(header) > 2 and second >= first else ["IID"]
    return ids + [f"column {number + 1}" for number in range(len(ids), len(header))], [header, *rows]


def _keeping_categories(source: Any) -> Any:
    """A pandas category stays one, even where its levels are numbers."""
    if not isinstance(source, pd.DataFrame | pd.Series):
        return source
    frame = pd.DataFrame(source).copy()
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "iuf":
            frame.isetitem(place, frame.iloc[:, place].cat.rename_categories("level {}".format))
    return frame


def read_covariates(source: Any, samples: Samples, journal: Journal, noun: str = "covariate") -> list[Covariate]:
    table = read_matrix_table(_keeping_categories(source), f"{noun}s", journal)
    where, header, rows = table.where, table.header or [], [cells for _, cells in table.rows]
    if len(header) < 2 or not rows:
        raise InputError(f"{where} has no {noun}s. Expected a header, then rows of an ID and its values.")
    header, rows = _with_header(header, rows, samples)
    columns = [list(column) for column in zip(*rows, strict=True)]
    may_be_ids = sorted({0, *names.find_columns(header, (*names.SAMPLE, *names.FAMILY, "id"))})
    down = sample_column([header[c] for c in may_be_ids], [list(map(text, columns[c])) for c in may_be_ids], samples)
    if samples_in_columns(where, header[0], header[1:], down, samples):
        ids, side, variables = header[1:], "rows", [(text(cells[0]), cells[1:]) for cells in rows]
    else:
        ids, side = down[1], "columns"
        labels = {
            may_be_ids[down[0]],
            *names.find_columns(header, names.FAMILY),
            *([0] if table.has_row_numbers else []),
        }
        # A second ID, such as the donor's, labels the rows too, unless it repeats and so groups them.
        labels |= {c for c in may_be_ids if (c or not header[c]) and len(set(columns[c])) == len(rows)}
        variables = [(header[c], columns[c]) for c in range(len(header)) if c not in labels]
    if empty := [name for name, cells in variables if all(map(is_missing, cells))]:
        journal.note(f"{where}: {noun}s with no values dropped: {some(empty)}.")
        variables = [(name, cells) for name, cells in variables if not all(map(is_missing, cells))]
    refuse_repeats(ids, "sample", where)
    places = samples.match_once(ids, where, journal)
    covariates, strangers = [], [name for name, place in zip(ids, places, strict=True) if place < 0]
    for name, cells in variables:
        values, levels = _covariate(where, noun, name, cells, ids, table.numbers, journal)
        aligned = np.full(len(samples), np.nan)
        aligned[places[places >= 0]] = values[places >= 0]
        if np.isnan(aligned).all():
            journal.warn(f"{where}: {noun} {name} is missing for every genotyped sample, and is left out.")
        else:
            covariates.append(Covariate(where, name, aligned, levels, strangers))
    categories = [covariate.name for covariate in covariates if covariate.levels]
    journal.note(
        f"{where}: {table.form}; {len(covariates):,} {noun}s in {side}, {int((places >= 0).sum()):,} of "
        f"{len(ids):,} samples genotyped" + (f"; categories: {some(categories)}." if categories else ".")
    )
    return covariates
