"""Covariates either way round, as numbers or categories."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.errors import InputError, some
from placid_mr.io import names
from placid_mr.io.cells import Numbers, is_missing, looks_numeric, text
from placid_mr.io.files import suffix_of
from placid_mr.io.ids import Samples
from placid_mr.io.matrices import row_samples, samples_in_columns
from placid_mr.io.tables import read_matrix_table, refuse_repeats
from placid_mr.journal import Journal


@dataclass(frozen=True)
class Covariate:
    """One value for each genotyped sample: NaN where missing, and a level's number for a category."""

    where: str
    name: str
    values: NDArray
    levels: list[str] | None = None


def _covariate(
    where: str, name: str, cells: list[Any], ids: list[str], numbers: Numbers
) -> tuple[NDArray, list[str] | None]:
    present = [cell for cell in cells if not is_missing(cell)]
    words = [cell for cell in present if isinstance(cell, bool) or not numbers.is_number(cell)]
    if not words:
        values = numbers.row(cells)
        if np.isinf(values).any():
            sample = ids[int(np.argmax(np.isinf(values)))]
            raise InputError(f"{where}: covariate {name} is infinite in sample {sample}. Correct it, or write NA.")
        return values, None
    levels = sorted({text(cell) for cell in present})
    if sum(map(looks_numeric, levels)) > max(len(levels) / 2, 5):
        raise InputError(
            f"{where}: covariate {name} holds mostly numbers, but also {some(map(repr, dict.fromkeys(words)), 3)}. "
            "Correct those, or write NA; to mean categories, start every value with a letter."
        )
    code = {level: float(index) for index, level in enumerate(levels)}
    return np.array([code.get(text(cell), np.nan) for cell in cells]), levels


def read_covariates(source: Any, samples: Samples, journal: Journal) -> list[Covariate]:
    table = read_matrix_table(source, "covariates", journal)
    where, header, rows = table.where, table.header or [], [cells for _, cells in table.rows]
    if len(header) < 2 or not rows:
        raise InputError(f"{where} has no covariates. Expected a header, then rows of an ID and its values.")
    looks_like_eigenvec = len(header) > 2 and all(looks_numeric(cell) and not cell.isdigit() for cell in header[2:])
    if looks_like_eigenvec and (suffix_of(source) == ".eigenvec" or samples.match(header[1:2])[0] >= 0):
        rows.insert(0, header)  # PLINK 1.9 writes no header.
        header = ["FID", "IID", *(f"PC{number}" for number in range(1, len(header) - 1))]
    columns = [list(column) for column in zip(*rows, strict=True)]
    id_columns = names.find_columns(header, names.SAMPLE + names.FAMILY) if len(header) < len(samples) else []
    id_columns = sorted({0, *id_columns} if not id_columns or not header[0] else {*id_columns})
    id_names, labels = ([header[c] for c in id_columns], [[text(cell) for cell in columns[c]] for c in id_columns])
    down = row_samples(id_names, labels, samples)
    if samples_in_columns(where, header[0], header[1:], down, samples):
        ids, side, variables = header[1:], "rows", [(text(cells[0]), cells[1:]) for cells in rows]
    else:
        ids, side = down[0], "columns"
        variables = [(header[c], columns[c]) for c in range(len(header)) if c not in id_columns]
    refuse_repeats(ids, "sample", where)
    places = samples.match_once(ids, where, journal)
    covariates = []
    for name, cells in variables:
        values, levels = _covariate(where, name, cells, ids, table.numbers)
        aligned = np.full(len(samples), np.nan)
        aligned[places[places >= 0]] = values[places >= 0]
        covariates.append(Covariate(where, name, aligned, levels))
    categories = [covariate.name for covariate in covariates if covariate.levels]
    journal.note(
        f"{where}: {table.form}; {len(covariates):,} covariates in {side}, {int((places >= 0).sum()):,} of "
        f"{len(ids):,} samples genotyped" + (f"; categories: {some(categories)}." if categories else ".")
    )
    return covariates
