"""Read the user's kinship matrix, a row at a time: PLINK's .rel, GCTA's .grm, or a labelled table."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, product
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, is_path, text_lines
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import text
from placid_mr.io.tables.matrices import Layout
from placid_mr.io.tables.tables import read_matrix_table, refuse_repeats

# These are added to a prefix, in this order, to find the matrix.
_MATRIX_ENDINGS = (".rel", ".rel.gz", ".rel.zst", ".rel.bin", ".grm.bin", ".grm.gz", ".grm.zst", ".grm", ".grm.sp")
_FILE_NAME = re.compile(r"(?P<prefix>.*)\.(?P<format>rel|grm)(\.(?P<ending>gz|zst|bin|sp|id|N\.bin))?", re.IGNORECASE)
_COMPANION_ENDINGS = {"id", "n.bin"}  # These files go with a matrix, but do not hold it.
_BINARY_TYPES = (np.dtype("<f4"), np.dtype("<f8"))  # A binary matrix is little-endian, in either precision.

_ROUNDING = 1e-3  # The symmetry check allows for a rounding error of this size in each value.
_HIGHEST_CORRELATION = 1.5  # A correlation cannot pass 1, but GCTA works out the diagonal in another way.


def kinship_files(source: Any) -> list[Path]:
    """Return the file of the matrix, then its list of IDs if it has one. A prefix names both, and an object neither."""
    if not is_path(source):
        return []
    matrix_name = _find_matrix(os.path.expanduser(source))
    matrix = existing_file(matrix_name)
    parts = _FILE_NAME.fullmatch(matrix_name)
    if parts is None:
        return [matrix]
    id_ending = "ID" if parts["format"].isupper() else "id"
    return [matrix, existing_file(f"{parts['prefix']}.{parts['format']}.{id_ending}")]


def _find_matrix(given: str) -> str:
    """Return the matrix that a path, a prefix or a companion file stands for. If there is none, return `given`."""
    parts = _FILE_NAME.fullmatch(given)
    is_companion = parts is not None and (parts["ending"] or "").lower() in _COMPANION_ENDINGS
    if os.path.isfile(given) and not is_companion:
        return given
    prefix = parts["prefix"] if parts else given
    for ending in _MATRIX_ENDINGS:
        if os.path.isfile(prefix + ending):
            return prefix + ending
    return given


@dataclass(frozen=True)
class KinshipFile:
    """An open kinship matrix, which may be square or a lower triangle."""

    where: str  # the name of the source in messages
    id_spellings: list[list[str]]  # each way of naming the file's samples, such as IID and FID_IID
    rows: Iterator[NDArray]  # each has shape (the file's samples,), or stops at the diagonal

    def among(self, samples: Samples, used: NDArray, journal: Journal) -> Iterator[tuple[int, NDArray]]:
        """Yield each sample in use, as an index into `used`, with its row of the matrix.

        `used` holds sorted indexes into `samples`. A row has shape (used,), and is zero for the samples that the file
        lists later.
        """
        indexes = self._indexes_in_use(samples, used, journal)
        is_used = indexes >= 0
        checker = _RowChecker(self.where, size=len(indexes))
        rows_read = 0
        for row, values in enumerate(self.rows):
            rows_read = row + 1
            if rows_read > len(indexes) or len(values) not in (rows_read, len(indexes)):
                raise self._shape_error(f"row {rows_read:,} has {counted(len(values), 'value')}")
            if not is_used[row]:
                continue

            if np.isnan(values[rows_read:]).all():  # A lower triangle may be padded with missing values.
                values = values[:rows_read]
            values = np.where(is_used[: len(values)], values, 0)
            checker.check(row, values)

            columns = np.flatnonzero(is_used[:rows_read])
            kinship = np.zeros(len(used))
            kinship[indexes[columns]] = values[columns]
            yield int(indexes[row]), kinship
        if rows_read < len(indexes):
            raise self._shape_error(f"it has {counted(rows_read, 'row')}")

    def _indexes_in_use(self, samples: Samples, used: NDArray, journal: Journal) -> NDArray:
        """Return each row's index into `used`, or −1, with shape (the file's samples,)."""

        def count_found(reading: tuple[Samples, list[str]]) -> int:
            known, ids = reading
            return int(np.isin(used, known.match(ids)).sum())

        # The matrix belongs to the genotypes, so in a tie their own IDs go before those of a sample map.
        without_map = replace(samples, aliases={})
        known, ids = max(product([without_map, samples], self.id_spellings), key=count_found)
        refuse_repeats(ids, "sample", self.where)
        genotype_indexes = known.match_once(ids, self.where, journal)

        absent = np.setdiff1d(used, genotype_indexes)
        if len(absent):
            raise InputError(
                f"{self.where} lacks {counted(len(absent), 'sample')} of the run "
                f"({some(samples.ids[index] for index in absent)}); its own IDs are like {some(ids, most=2)}. "
                "Make it for all samples, leave those out with --keep, or use --kinship auto."
            )
        return np.where(np.isin(genotype_indexes, used), np.searchsorted(used, genotype_indexes), -1)

    def _shape_error(self, finding: str) -> InputError:
        return InputError(
            f"{self.where} does not fit its {len(self.id_spellings[0]):,} sample IDs: {finding}. Expected a square "
            "matrix or its lower triangle. It may be cut short, or go with other IDs: copy it again."
        )


class _RowChecker:
    """Checks rows, in the file's order, for what a kinship matrix cannot hold. It keeps no row."""

    def __init__(self, where: str, size: int) -> None:
        self._where = where
        self._diagonal = np.zeros(size)
        self._sums_above_diagonal = np.zeros(size)  # for each column

    def check(self, row: int, values: NDArray) -> None:
        """Check a row of shape (size,) or (row + 1,), which is zero for the samples that are not in use."""
        number = row + 1
        if not np.isfinite(values).all() or values[row] <= 0:
            raise InputError(
                f"{self._where}, row {number:,} has a missing value, or no positive one on the diagonal. Expected "
                "each pair's relatedness, and not a distance: make it with plink2 --make-rel."
            )

        self._diagonal[row] = values[row]
        highest_covariance = _HIGHEST_CORRELATION * np.sqrt(self._diagonal[:number] * values[row])
        if (np.abs(values[:number]) > highest_covariance).any():
            raise InputError(
                f"{self._where}, row {number:,} makes two samples more alike than each is to itself. If a number "
                "there is a code for missing, write 0 for unrelated."
            )

        # In a symmetric matrix, a row has the same sum left of the diagonal as its column has above it.
        self._sums_above_diagonal[number : len(values)] += values[number:]
        has_upper_triangle = self._sums_above_diagonal.any()
        if has_upper_triangle:
            difference = self._sums_above_diagonal[row] - values[:row].sum()
            if abs(difference) > _ROUNDING * number**0.5:
                raise InputError(f"{self._where} is not symmetric: row {number:,} differs from its column. Mend it.")


def open_kinship(source: Any, journal: Journal) -> KinshipFile:
    files = kinship_files(source)
    if len(files) < 2:
        return _open_labelled_table(files[0] if files else source, journal)

    matrix_path, id_path = files
    id_spellings = _read_id_spellings(id_path, journal)
    size = len(id_spellings[0])
    if matrix_path.suffix.lower() == ".bin":
        rows = _binary_rows(matrix_path, size)
    elif id_path.name.lower().endswith(".grm.id"):
        rows = _rows_from_pairs(matrix_path, size, journal)
    else:
        rows = _lines_of_numbers(matrix_path, journal)
    return KinshipFile(where=str(matrix_path), id_spellings=id_spellings, rows=rows)


def _read_id_spellings(path: Path, journal: Journal) -> list[list[str]]:
    """Return the samples of an .id file twice: as IID, and as FID_IID."""
    rows = [line.split() for _, line in text_lines(path, journal)]
    header = []
    if rows and _is_id_header(rows[0]):
        header = [names.key(word) for word in rows.pop(0)]
    widths = {len(words) for words in rows}
    if len(widths) != 1:
        raise InputError(f"{path} is empty or uneven. Expected each sample's FID and IID on a line.")

    # Unless the header says otherwise, the IID is the second column, or the only one.
    iid_column = header.index("iid") if "iid" in header else min(len(rows[0]) - 1, 1)
    individual_ids = [words[iid_column] for words in rows]
    joined_ids = ["_".join(words[:2]) for words in rows]
    return [individual_ids, joined_ids]


def _is_id_header(words: list[str]) -> bool:
    return words[0].startswith("#") or names.key(words[0]) in {"fid", "iid"}


def _binary_rows(path: Path, size: int) -> Iterator[NDArray]:
    is_square, dtype = _binary_format(path, size)
    with path.open("rb") as stream:
        for row in range(size):
            yield np.fromfile(stream, dtype=dtype, count=size if is_square else row + 1)


def _binary_format(path: Path, size: int) -> tuple[bool, np.dtype]:
    """Return whether a binary matrix is a square and not a triangle, and its precision. Its length tells both."""
    file_bytes = path.stat().st_size
    for is_square in (True, False):
        value_count = size**2 if is_square else size * (size + 1) // 2
        for dtype in _BINARY_TYPES:
            if value_count * dtype.itemsize == file_bytes:
                return is_square, dtype
    raise InputError(
        f"{path} has {file_bytes:,} bytes, which fits no matrix of {size:,} samples. It may be cut short, or go with "
        "other IDs: copy both files again."
    )


def _lines_of_numbers(path: Path, journal: Journal) -> Iterator[NDArray]:
    for number, line in text_lines(path, journal):
        try:
            yield np.array(re.split(r"[\s,;]+", line.strip()), float)
        except ValueError as error:
            raise InputError(f"{path}, line {number} is not all numbers ({error}). Write the matrix again.") from None


def _rows_from_pairs(path: Path, size: int, journal: Journal) -> Iterator[NDArray]:
    """Yield the rows of the lower triangle from GCTA's text, which has a pair of samples on each line."""
    is_sparse = path.suffix.lower() == ".sp"
    pairs = _read_pairs(path, size, journal, is_sparse=is_sparse)
    pairs_in_order = sorted(pairs) if is_sparse else pairs
    for row, pairs_of_row in groupby(pairs_in_order, key=itemgetter(0)):
        values = np.zeros(row + 1)
        for _, column, value in pairs_of_row:
            values[column] = value
        yield values


def _read_pairs(path: Path, size: int, journal: Journal, *, is_sparse: bool) -> Iterator[tuple[int, int, float]]:
    """Yield the row, the column and the value that each line gives, in the lower triangle and counted from 0.

    A line of the full form has two samples counted from 1, a count, and the value. A line of the sparse form has two
    samples counted from 0, and the value.
    """
    first_sample = 0 if is_sparse else 1
    line_length = 3 if is_sparse else 4
    for numbers in _lines_of_numbers(path, journal):
        pair = numbers[:2]
        row = max(pair) - first_sample
        column = min(pair) - first_sample
        if len(numbers) != line_length or not 0 <= column <= row < size:
            raise InputError(f"{path} has a line that is no pair among {size:,} samples. Copy it again.")
        yield int(row), int(column), numbers[-1]


def _open_labelled_table(source: Any, journal: Journal) -> KinshipFile:
    # The columns may be in another order than the rows, so a first pass reads the rows' IDs.
    table = read_matrix_table(source, "kinship", journal)
    column_ids = (table.header or [])[1:]
    row_ids = [text(cells[0]) for _, cells in table.rows]
    column_of_row = Samples(family=[""] * len(column_ids), ids=column_ids).match(row_ids)
    if len(column_ids) != len(row_ids) or (column_of_row < 0).any():
        raise InputError(
            f"{table.where} must be square, with the same sample IDs in its header and first column. It has "
            f"[{some(column_ids, most=3)}] and [{some(row_ids, most=3)}]. Label it, or give PLINK's .rel or GCTA's "
            ".grm with its .id."
        )

    layout = Layout(labels=[0], values=list(range(1, len(column_ids) + 1)))
    second_pass = layout.read(read_matrix_table(source, "kinship", journal))
    rows = (values[column_of_row] for _, _, values in second_pass)
    return KinshipFile(where=table.where, id_spellings=[row_ids], rows=rows)
