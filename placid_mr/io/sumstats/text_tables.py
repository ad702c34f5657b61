"""Summary statistics as delimited text, parsed a block at a time."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from placid_mr.core.compute import in_parallel
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import text_blocks, text_lines
from placid_mr.io.sumstats.cells import MISSING_NUMBER, as_categories, columns_by_role, missing_words
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.columns import KNOWN_NAMES, NUMERIC_ROLES, STAND_INS_FOR_SE
from placid_mr.io.sumstats.contents import check_contents
from placid_mr.io.sumstats.headers import layout_of
from placid_mr.io.sumstats.layout import Layout
from placid_mr.io.sumstats.rows import standard_rows
from placid_mr.io.sumstats.source import SumstatsFile, trait_name
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers

_SEPARATORS = ("\t", ",", ";", None)  # None stands for any white space.
_HEAD_LINES = 500  # The header is sought among so many lines.
_ROWS_FOR_DECIMAL_MARK = 50  # So many rows tell whether numbers have decimal points or commas.
_CHARACTERS_CHECKED = 2**18  # This is some thousands of rows, which show what a column holds.
_BLOCK_CHARACTERS = 2**24  # So much text is parsed at once.
_MAX_THREADS = 3  # Each holds a few blocks, and more could not be kept busy.


def _split_fields(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    reader = csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True)
    return next(reader)


def _data_lines(block: str, first_line_number: int) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of a block, apart from comments and lines with no value."""
    for line_number, line in enumerate(block.split("\n"), first_line_number):
        if line.strip(" \t,;") and line[0] != "#":
            yield line_number, line


@dataclass(frozen=True)
class _TextTable:
    """How one file is written. In its methods, `columns` gives the index of the column of each role that is wanted."""

    path: Path
    header: list[str]
    header_line_number: int
    separator: str | None  # None stands for any white space.
    numbers: Numbers

    def blocks(self, characters: int, journal: Journal) -> Iterator[tuple[int, str]]:
        """Yield the text below the header in blocks of whole lines, each with the number of its first line."""
        return text_blocks(self.path, after=self.header_line_number, size=characters, journal=journal)

    def parse(self, block: str, first_line_number: int, columns: dict[str, int]) -> pd.DataFrame:
        """Return the rows of a block, with a column for each role."""
        data = block if self._is_regular(block) else self._checked_lines(block, first_line_number)
        if not data:
            return pd.DataFrame()
        if self.separator and " " in data:  # pandas strips the spaces before a cell, but not those after it.
            data = re.sub(rf" +(?={re.escape(self.separator)}|\n|$)", "", data)
        try:
            table = self._read_csv(data, columns)
        except ValueError:
            return self._parse_slowly(block, first_line_number, columns)
        by_role = {}
        for role, index in columns.items():
            by_role[role] = table[index] if role in NUMERIC_ROLES else as_categories(table[index].to_numpy())
        return pd.DataFrame(by_role)

    def _is_regular(self, block: str) -> bool:
        """Say, without splitting a block, whether it has no comments and the right number of separators in all."""
        line_count = block.count("\n")
        if not block.endswith("\n"):
            line_count += 1
        expected_separators = line_count * (len(self.header) - 1)
        if block.count(self.separator or " ") != expected_separators:
            return False
        return not block.startswith("#") and "\n#" not in block

    def _checked_lines(self, block: str, first_line_number: int) -> str:
        """Return a block's lines of data. Refuse one of the wrong width, which pandas would shift or pad in silence."""
        width = len(self.header)
        lines = []
        for line_number, line in _data_lines(block, first_line_number):
            fields = _split_fields(line, self.separator)
            surplus_fields = fields[width:]
            if len(fields) < width or any(map(str.strip, surplus_fields)):
                raise InputError(
                    f"{self.path}, line {line_number} has {counted(len(fields), 'field')}, but {width} were expected. "
                    "The file may be cut short, or a cell may hold the separator: mend that line."
                )
            lines.append(line)
        return "\n".join(lines)

    def _read_csv(self, data: str, columns: dict[str, int]) -> pd.DataFrame:
        """Parse the wanted columns with pandas. In the result each is named by its index."""
        dtypes = {}
        na_values = {}
        for role, index in columns.items():
            # A p-value stays text, since it can lie below the range of a float. Text is not read as categories,
            # since pandas may then take the IDs 01 and 1 for one number.
            is_float = role in NUMERIC_ROLES and role != "p"
            dtypes[index] = float if is_float else object
            na_values[index] = missing_words(role)
        return pd.read_csv(
            io.BytesIO(data.encode()),
            sep=self.separator or r"\s+",
            header=None,
            usecols=list(dtypes),
            dtype=dtypes,
            na_values=na_values,
            keep_default_na=False,
            decimal=self.numbers.decimal or ".",
            low_memory=False,
            skipinitialspace=True,
            index_col=False,
        )

    def _parse_slowly(self, block: str, first_line_number: int, columns: dict[str, int]) -> pd.DataFrame:
        """Parse a block cell by cell, to read numbers that pandas does not know and to name any cell that is none."""
        numeric_columns = sorted(index for role, index in columns.items() if role in NUMERIC_ROLES)
        rows = []
        for line_number, line in _data_lines(block, first_line_number):
            cells = _split_fields(line, self.separator)[: len(self.header)]
            for index in numeric_columns:
                cell = cells[index]
                if cell not in MISSING_NUMBER and not self.numbers.is_number(cell):
                    raise InputError(
                        f"{self.path}, line {line_number}, column {self.header[index]!r}: {some([repr(cell)])} is "
                        "not a number. Correct it, or write NA if it is missing."
                    )
            rows.append(cells)
        frame = pd.DataFrame(rows, dtype=object)
        return columns_by_role(frame, columns, header=self.header, where=str(self.path), numbers=self.numbers)


def _find_header(lines: list[str]) -> tuple[int, str | None]:
    """Return the index of the first line with the most known column names, and the separator that shows them."""
    known_counts = {}
    for index, line in enumerate(lines):
        for separator in _SEPARATORS:
            fields = _split_fields(line, separator)
            if fields:
                known_counts[index, separator] = len(KNOWN_NAMES.intersection(map(names.key, fields)))
    return max(known_counts, key=lambda reading: known_counts[reading])


def _column_names(line: str, separator: str | None) -> list[str]:
    """Return the names in a header, without any empty ones at its end or a lone # at its start."""
    fields = _split_fields(line, separator)
    while fields and not fields[-1].strip():
        fields.pop()
    if fields and fields[0] == "#":
        del fields[0]
    return [field.strip() for field in fields]


def _has_row_names(rows: list[list[str]], header: list[str]) -> bool:
    """Say whether the rows are one field wider than the header, as when R writes its row names."""
    rows_but_last = rows[:-1]
    return bool(rows_but_last) and all(len(row) == len(header) + 1 and row[-1] for row in rows_but_last)


def _inspect(path: Path, journal: Journal) -> _TextTable:
    """Find from a file's first lines its header, its separator and how it writes numbers."""
    head = list(islice(text_lines(path, journal), _HEAD_LINES))
    if not head:
        raise InputError(f"{path} is empty. Expected a table of summary statistics.")
    header_index, separator = _find_header([line for _, line in head])
    header_line_number, header_line = head[header_index]
    header = _column_names(header_line, separator)
    rows = [_split_fields(line, separator) for _, line in head[header_index + 1 :] if line[0] != "#"]
    if _has_row_names(rows, header):
        header = ["", *header]
    numbers = Numbers.detect(chain.from_iterable(rows[:_ROWS_FOR_DECIMAL_MARK]), separator)
    return _TextTable(
        path=path, header=header, header_line_number=header_line_number, separator=separator, numbers=numbers
    )


def _every_effect_has_se(rows: pd.DataFrame) -> bool:
    """Say whether there are effects, and each has a positive standard error."""
    has_effect = rows.filter(["beta", "ratio"]).notna().any(axis=1)
    return bool("se" in rows and has_effect.any() and (rows["se"][has_effect] > 0).all())


def _chunks(table: _TextTable, layout: Layout, *, journal: Journal, threads: int) -> Iterator[pd.DataFrame]:
    def parse(columns: dict[str, int], numbered_block: tuple[int, str]) -> pd.DataFrame:
        first_line_number, block = numbered_block
        return standard_rows(table.parse(block, first_line_number, columns), layout)

    blocks = table.blocks(_BLOCK_CHARACTERS, journal)
    first_block = next(blocks, None)
    if first_block is None:
        return
    columns = layout.columns
    first_chunk = parse(columns, first_block)
    del first_block  # Otherwise its text would be held until the whole file has been read.
    if _every_effect_has_se(first_chunk):
        # The rest is read in half the time without the columns that only stand in for a standard error.
        columns = {role: index for role, index in columns.items() if role not in STAND_INS_FOR_SE}
    yield first_chunk
    yield from in_parallel(partial(parse, columns), blocks, min(threads, _MAX_THREADS))


def read_text(path: Path, choices: Choices, *, journal: Journal, threads: int) -> SumstatsFile:
    """Open a table of text. Only its first rows are read until its chunks are asked for."""
    table = _inspect(path, journal)
    layout = layout_of(table.header, str(path), trait=trait_name(path), choices=choices)
    for first_line_number, first_block in islice(table.blocks(_CHARACTERS_CHECKED, journal), 1):
        check_contents(layout, table.parse(first_block, first_line_number, layout.columns))
    chunks = _chunks(table, layout, journal=journal, threads=threads)
    return layout.as_file(chunks, files=[path])
