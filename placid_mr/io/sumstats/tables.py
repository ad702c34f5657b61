"""Summary statistics as text, Parquet, a spreadsheet or a DataFrame."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.compute import blocks, in_parallel
from placid_mr.errors import InputError, counted, some
from placid_mr.io.files import optional_module, text_blocks, text_lines
from placid_mr.io.sumstats.columns import (
    FOR_LACK_OF_SE,
    KNOWN,
    NUMBERS,
    Layout,
    doubts_about,
    effect_allele_of,
    layout_of,
    ratio_scale,
)
from placid_mr.io.sumstats.source import SumstatsFile, trait_name
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import MISSING, Numbers, text
from placid_mr.journal import Journal

_BLOCK_CHARACTERS, _CHUNK_ROWS = 2**24, 2**18
_MOST_THREADS = 3  # Each holds a few blocks, and more could not be kept busy.
_HEAD_LINES = 500
_NO_TEXT = ["", ".", "NA", "#NA", "nan", "NaN"]
_NO_NUMBER = sorted(
    {form for word in (*MISSING, "#na", "-nan") for form in (word, word.upper(), word.title())} | {"NaN"}
)


def _log10(cells: pd.Series) -> NDArray:
    """Of p-values, which as text can lie below the range of a float."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if cells.dtype.kind in "fiu":
            return np.log10(cells.to_numpy(float, na_value=np.nan))
        parts = (
            cells.astype(object)
            .where(cells.notna(), "")
            .astype(str)
            .str.lower()
            .str.replace(",", ".")
            .str.partition("e")
        )
        mantissa, exponent = (pd.to_numeric(parts[side], errors="coerce").to_numpy(float) for side in (0, 2))
        return np.log10(mantissa) + np.nan_to_num(exponent)


def _with_log_p(chunk: pd.DataFrame) -> pd.DataFrame:
    if "p" not in chunk or chunk.empty:
        return chunk
    own = _log10(chunk.pop("p"))
    return chunk.assign(log10_p=chunk["log10_p"].fillna(pd.Series(own, chunk.index)) if "log10_p" in chunk else own)


def _described(
    where: str, name: str, header: Sequence[str], layout: Layout, chunks: Any, files: list[Path]
) -> SumstatsFile:
    logistic = (
        names.find_column(header, ("logorse", "logor")) is not None or ".glm.logistic" in where or ".glm.firth" in where
    )
    about = effect_allele_of(header, layout), doubts_about(header, layout, where), ratio_scale(header, layout)
    return SumstatsFile(where, name, "gene" in layout, chunks, files, *about, logistic)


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

    def _slowly(self, block: str, number: int, layout: Layout) -> pd.DataFrame:
        """For numbers that the parser does not know, and to name any that are none."""
        rows = []
        for n, line in enumerate(block.split("\n"), number):
            if line.strip(" \t,;") and line[0] != "#":
                rows.append(cells := _fields(line, self.separator)[: len(self.header)])
                for column in (layout[role] for role in NUMBERS & layout.keys()):
                    if cells[column] not in _NO_NUMBER and not self.numbers.is_number(cells[column]):
                        raise InputError(
                            f"{self.path}, line {n}, column {self.header[column]!r}: {some([repr(cells[column])])} is "
                            "not a number. Correct it, or write NA if it is missing."
                        )
        return _from_frame(pd.DataFrame(rows, dtype=object), layout, self.header, str(self.path), self.numbers)

    def parse(self, block: str, number: int, layout: Layout) -> pd.DataFrame:
        if not (even := self._even(block, number)):
            return pd.DataFrame()
        # Asked for categories, the parser may take the IDs 01 and 1 for one number.
        kinds = {c: float if role in NUMBERS and role != "p" else object for role, c in layout.items()}
        # A gene may be called NA.
        gaps = {
            c: _NO_NUMBER if role in NUMBERS else [""] if role == "gene" else _NO_TEXT for role, c in layout.items()
        }
        try:
            table = pd.read_csv(
                io.BytesIO(even.encode()), sep=self.separator or r"\s+", header=None, usecols=list(kinds), dtype=kinds,
                na_values=gaps, keep_default_na=False, decimal=self.numbers.decimal or ".", low_memory=False,
                skipinitialspace=True, index_col=False,
            )  # fmt: skip
        except ValueError:
            return self._slowly(block, number, layout)
        return _with_log_p(
            pd.DataFrame(
                {role: table[c] if role in NUMBERS else _categories(table[c].to_numpy()) for role, c in layout.items()}
            )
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


def read_text(path: Path, journal: Journal, threads: int) -> SumstatsFile:
    if not (head := list(islice(text_lines(path, journal), _HEAD_LINES))):
        raise InputError(f"{path} is empty. Expected a table of summary statistics.")
    place, header, separator = _text_header(head)
    rows = [_fields(line, separator) for _, line in head[place + 1 :] if line[0] != "#"]
    if len(rows) > 1 and all(len(row) == len(header) + 1 and row[-1] for row in rows[:-1]):
        header = ["", *header]  # R's row names
    layout = layout_of(header, str(path))
    table = _Text(path, header, separator, Numbers.detect((cell for row in rows[:50] for cell in row), separator))

    def chunks() -> Iterator[pd.DataFrame]:
        numbered, wanted = text_blocks(path, head[place][0], _BLOCK_CHARACTERS, journal), layout
        for number, block in islice(numbered, 1):
            first = table.parse(block, number, layout)
            has_effect = first.filter(["beta", "ratio"]).notna().any(axis=1)
            # The rest is read in half the time without the columns that only stand in for a standard error.
            if "se" in first and has_effect.any() and (first["se"][has_effect] > 0).all():
                wanted = {role: column for role, column in layout.items() if role not in FOR_LACK_OF_SE}
            yield first
        yield from in_parallel(
            lambda each: table.parse(each[1], each[0], wanted), numbered, min(threads, _MOST_THREADS)
        )

    return _described(str(path), trait_name(path), header, layout, chunks(), [path])


def _as_text(cells: pd.Series, is_gene: bool) -> pd.Series:
    codes, values = pd.factorize(cells)
    written = np.asarray(values, object)
    if pd.api.types.infer_dtype(written) != "string":
        written = np.array([text(value) for value in written], object)
    missing = pd.Series(written, dtype=object).isin(_NO_TEXT[: 1 if is_gene else None])
    return pd.Series(_categories(np.where(missing, np.array(None), written)).take(codes, allow_fill=True), cells.index)


def _from_frame(
    frame: pd.DataFrame, layout: Layout, header: Sequence[str], where: str, numbers: Numbers
) -> pd.DataFrame:
    columns = {}
    for role, place in layout.items():
        cells = frame.iloc[:, place]
        if role not in NUMBERS:
            columns[role] = _as_text(cells, role == "gene")
        elif role == "p" or cells.dtype.kind in "fiu":
            columns[role] = cells if role == "p" else cells.astype(float)
        else:
            try:
                columns[role] = numbers.row(cells.mask(cells.isin(_NO_NUMBER)).to_numpy(object, na_value=None).tolist())
            except ValueError as error:
                raise InputError(
                    f"{where}, column {header[place]!r} holds what is not a number ({error}). Correct it, or write NA."
                ) from None
    return _with_log_p(pd.DataFrame(columns, frame.index))


def _of_frames(
    frames: Iterable[pd.DataFrame], columns: Sequence[Any], where: str, name: str, files: list[Path]
) -> SumstatsFile:
    layout = layout_of(header := [text(column) for column in columns], where)
    chunks = (_from_frame(frame, layout, header, where, Numbers()) for frame in frames)
    return _described(where, name, header, layout, chunks, files)


def read_frame(frame: pd.DataFrame, where: str, name: str, files: list[Path]) -> SumstatsFile:
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    return _of_frames((frame.iloc[part] for part in blocks(len(frame), _CHUNK_ROWS)), frame.columns, where, name, files)


def read_parquet(path: Path) -> SumstatsFile:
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
    return _of_frames(frames(), file.schema_arrow.names, str(path), trait_name(path), [path])
