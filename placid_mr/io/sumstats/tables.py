"""Summary statistics as text, Parquet, a spreadsheet or a DataFrame."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import optional_module, text_blocks, text_lines
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.columns import FOR_LACK_OF_SE, KNOWN, NUMBERS, Layout
from placid_mr.io.sumstats.contents import check_contents
from placid_mr.io.sumstats.headers import layout_of
from placid_mr.io.sumstats.rows import standard_rows
from placid_mr.io.sumstats.source import SumstatsFile, trait_name
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import MISSING, Numbers, text

_BLOCK_CHARACTERS, _CHUNK_ROWS = 2**24, 2**18
_MOST_THREADS = 3  # Each holds a few blocks, and more could not be kept busy.
_HEAD_LINES = 500
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 2**18, 5000  # Some thousands of rows show what a column holds.
_NO_TEXT = ["", ".", "NA", "#NA", "nan", "NaN"]
_NO_NUMBER = sorted(
    {form for word in (*MISSING, "#na", "-nan") for form in (word, word.upper(), word.title())} | {"NaN"}
)

Columns = dict[str, int]  # from a role to the place of its column


def _described(layout: Layout, name: str, chunks: Iterable[pd.DataFrame], files: list[Path]) -> SumstatsFile:
    read_as = layout.described()
    if "effect_allele" not in layout:
        read_as += "; the effect allele is " + ("alt" if "alt" in layout else "from the variant's ID or frequency")
    return SumstatsFile(
        where=layout.where,
        name=name,
        has_genes="gene" in layout,
        chunks=chunks,
        files=files,
        read_as=read_as,
        doubts=layout.doubts,
        beta_scale=layout.scales.get("beta", ""),
        ratio_scale=layout.scales["ratio"],
    )


def _categories(cells: NDArray) -> pd.Categorical:
    """Unlike pandas' own, this does not sort them, which for a column of IDs is most of the work."""
    codes, words = pd.factorize(cells)
    return pd.Categorical.from_codes(codes, pd.Index(words, dtype=object))


def _fields(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True))
    return line.split(separator)


@dataclass(frozen=True)
class _Text:
    path: Path
    header: list[str]
    separator: str | None  # None for any white space
    numbers: Numbers

    def _even(self, block: str, number: int) -> str:
        """The parser would shift or pad a row of another width in silence."""
        width, lines = len(self.header), block.count("\n") + (not block.endswith("\n"))
        if block.count(self.separator or " ") == lines * (width - 1) and "\n#" not in block and block[0] != "#":
            return block
        rows = [(n, line) for n, line in enumerate(block.split("\n"), number) if line.strip(" \t,;") and line[0] != "#"]
        for n, line in rows:
            if len(cells := _fields(line, self.separator)) < width or any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{self.path}, line {n} has {counted(len(cells), 'field')}, but {width} were expected. "
                    "The file may be cut short, or a cell may hold the separator: mend that line."
                )
        return "\n".join(line for _, line in rows)

    def _slowly(self, block: str, number: int, columns: Columns) -> pd.DataFrame:
        """For numbers that the parser does not know, and to name any that are none."""
        rows = []
        for n, line in enumerate(block.split("\n"), number):
            if line.strip(" \t,;") and line[0] != "#":
                rows.append(cells := _fields(line, self.separator)[: len(self.header)])
                for column in (columns[role] for role in NUMBERS.keys() & columns.keys()):
                    if cells[column] not in _NO_NUMBER and not self.numbers.is_number(cells[column]):
                        raise InputError(
                            f"{self.path}, line {n}, column {self.header[column]!r}: {some([repr(cells[column])])} is "
                            "not a number. Correct it, or write NA if it is missing."
                        )
        return _from_frame(pd.DataFrame(rows, dtype=object), columns, self.header, str(self.path), self.numbers)

    def parse(self, block: str, number: int, columns: Columns) -> pd.DataFrame:
        if not (even := self._even(block, number)):
            return pd.DataFrame()
        if self.separator and " " in even:  # The parser strips spaces before a cell, but not after it.
            even = re.sub(rf" +(?={re.escape(self.separator)}|\n|$)", "", even)
        # Asked for categories, the parser may take the IDs 01 and 1 for one number.
        kinds = {c: float if role in NUMBERS and role != "p" else object for role, c in columns.items()}
        # A gene may be called NA.
        gaps = {
            c: _NO_NUMBER if role in NUMBERS else [""] if role == "gene" else _NO_TEXT for role, c in columns.items()
        }
        try:
            table = pd.read_csv(
                io.BytesIO(even.encode()), sep=self.separator or r"\s+", header=None, usecols=list(kinds), dtype=kinds,
                na_values=gaps, keep_default_na=False, decimal=self.numbers.decimal or ".", low_memory=False,
                skipinitialspace=True, index_col=False,
            )  # fmt: skip
        except ValueError:
            return self._slowly(block, number, columns)
        return pd.DataFrame(
            {role: table[c] if role in NUMBERS else _categories(table[c].to_numpy()) for role, c in columns.items()}
        )


def _text_header(head: list[tuple[int, str]]) -> tuple[int, list[str], str | None]:
    """The place of the line with the most known names, its fields, and the separator that shows them."""
    tries = [
        (len(KNOWN.intersection(map(names.key, cells))), -place, cells, separator)
        for place, (_, line) in enumerate(head)
        for separator in ("\t", ",", ";", None)
        if (cells := _fields(line, separator))
    ]
    _, place, cells, separator = max(tries, key=lambda each: each[:2])
    while cells and not cells[-1].strip():
        cells.pop()
    return -place, [cell.strip() for cell in cells[cells[:1] == ["#"] :]], separator


def read_text(path: Path, choices: Choices, journal: Journal, threads: int) -> SumstatsFile:
    if not (head := list(islice(text_lines(path, journal), _HEAD_LINES))):
        raise InputError(f"{path} is empty. Expected a table of summary statistics.")
    place, header, separator = _text_header(head)
    rows = [_fields(line, separator) for _, line in head[place + 1 :] if line[0] != "#"]
    if len(rows) > 1 and all(len(row) == len(header) + 1 and row[-1] for row in rows[:-1]):
        header = ["", *header]  # R's row names
    layout = layout_of(header, str(path), trait_name(path), choices)
    table = _Text(path, header, separator, Numbers.detect((cell for row in rows[:50] for cell in row), separator))
    header_line = head[place][0]
    for number, block in islice(text_blocks(path, header_line, _SAMPLE_CHARACTERS, journal), 1):
        check_contents(layout, table.parse(block, number, layout.columns))

    def chunks() -> Iterator[pd.DataFrame]:
        numbered = text_blocks(path, header_line, _BLOCK_CHARACTERS, journal)
        wanted = layout.columns

        def parse(numbered_block: tuple[int, str]) -> pd.DataFrame:
            number, block = numbered_block
            return standard_rows(table.parse(block, number, wanted), layout)

        for first in map(parse, islice(numbered, 1)):
            has_effect = first.filter(["beta", "ratio"]).notna().any(axis=1)
            # The rest is read in half the time without the columns that only stand in for a standard error.
            if "se" in first and has_effect.any() and (first["se"][has_effect] > 0).all():
                wanted = {role: column for role, column in wanted.items() if role not in FOR_LACK_OF_SE}
            yield first
        yield from in_parallel(parse, numbered, min(threads, _MOST_THREADS))

    return _described(layout, trait_name(path), chunks(), [path])


def _as_text(cells: pd.Series, is_gene: bool) -> pd.Series:
    codes, values = pd.factorize(cells)
    written = np.asarray(values, object)
    if pd.api.types.infer_dtype(written) != "string":
        written = np.array([text(value) for value in written], object)
    missing = pd.Series(written, dtype=object).isin(_NO_TEXT[: 1 if is_gene else None])
    return pd.Series(_categories(np.where(missing, np.array(None), written)).take(codes, allow_fill=True), cells.index)


def _from_frame(
    frame: pd.DataFrame, columns: Columns, header: Sequence[str], where: str, numbers: Numbers
) -> pd.DataFrame:
    by_role = {}
    for role, place in columns.items():
        cells = frame.iloc[:, place]
        if role not in NUMBERS:
            by_role[role] = _as_text(cells, role == "gene")
        elif role == "p" or cells.dtype.kind in "fiu":
            by_role[role] = cells if role == "p" else cells.astype(float)
        else:
            try:
                by_role[role] = numbers.row(cells.mask(cells.isin(_NO_NUMBER)).to_numpy(object, na_value=None).tolist())
            except ValueError as error:
                raise InputError(
                    f"{where}, column {header[place]!r} holds what is not a number ({error}). Correct it, or write NA."
                ) from None
    return pd.DataFrame(by_role, frame.index)


def read_frames(
    frames: Callable[[], Iterator[pd.DataFrame]],
    columns: Sequence[Any],
    where: str,
    name: str,
    files: list[Path],
    choices: Choices,
) -> SumstatsFile:
    """frames: gives the pieces of one table, from its start, each time that it is called."""
    header = [text(column) for column in columns]
    layout = layout_of(header, where, name, choices)

    def by_role(frame: pd.DataFrame) -> pd.DataFrame:
        return _from_frame(frame, layout.columns, header, where, Numbers())

    for first in islice(frames(), 1):
        check_contents(layout, by_role(first.head(_SAMPLE_ROWS)))
    chunks = (standard_rows(by_role(frame), layout) for frame in frames())
    return _described(layout, name, chunks, files)


def read_frame(frame: pd.DataFrame, where: str, name: str, files: list[Path], choices: Choices) -> SumstatsFile:
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    parts = blocks(len(frame), _CHUNK_ROWS)
    return read_frames(lambda: (frame.iloc[part] for part in parts), frame.columns, where, name, files, choices)


def read_parquet(path: Path, choices: Choices) -> SumstatsFile:
    parquet = optional_module("pyarrow.parquet", "parquet", path)

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path} is not a whole Parquet file ({error}). Copy it again.")

    def frames() -> Iterator[pd.DataFrame]:
        try:
            yield from (batch.to_pandas(ignore_metadata=True) for batch in file.iter_batches(_CHUNK_ROWS))
        except (OSError, ValueError) as error:
            raise damaged(error) from error

    try:
        file = parquet.ParquetFile(path)
    except (OSError, ValueError) as error:
        raise damaged(error) from error
    return read_frames(frames, file.schema_arrow.names, str(path), trait_name(path), [path], choices)
