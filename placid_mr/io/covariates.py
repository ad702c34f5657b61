"""Read covariates, or traits, that are laid out either way round and hold numbers or categories."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, commonest_spellings, is_level, is_missing, looks_numeric, text
from placid_mr.io.tables.codes import PLINK_MISSING, blank_codes, blank_non_answers
from placid_mr.io.tables.orientation import best_sample_column, has_samples_in_columns
from placid_mr.io.tables.tables import Table, read_matrix_table, refuse_repeats

_MOST_NUMERIC_LEVELS = 5  # A category is refused if over this many of its levels, and over half of them, are numbers.
_PLINK_ID_NAMES = ("FID", "IID")

_Variable = tuple[str, list[Any]]  # a variable's name, and its cell for each sample of the file


@dataclass(frozen=True)
class Covariate:
    """One variable, aligned with the genotyped samples."""

    where: str  # the name of its source in messages
    name: str
    values: NDArray  # (genotyped samples,), NaN where missing; for a category, an index into `levels`
    levels: list[str] | None = None  # None unless it is a category
    strangers: list[str] = field(default_factory=list)  # the samples of its file that have no genotypes


@dataclass(frozen=True)
class _Contents:
    """The samples and the variables of a file."""

    sample_ids: list[str]
    variables: list[_Variable]
    side: str  # "rows" or "columns", whichever the variables are


def read_covariates(source: Any, samples: Samples, journal: Journal, noun: str = "covariate") -> list[Covariate]:
    """Return each variable that some genotyped sample has. `noun` is what messages call a variable."""
    table = read_matrix_table(_with_categories_as_text(source), f"{noun}s", journal)
    where = table.where
    contents = _read_contents(table, samples, noun)
    variables = _without_empty(contents.variables, where=where, noun=noun, journal=journal)

    sample_ids = contents.sample_ids
    refuse_repeats(sample_ids, "sample", where)
    indexes = samples.match_once(sample_ids, where, journal)
    is_genotyped = indexes >= 0
    ungenotyped_ids = [name for name, index in zip(sample_ids, indexes, strict=True) if index < 0]

    parser = _VariableParser(where=where, noun=noun, sample_ids=sample_ids, numbers=table.numbers, journal=journal)
    covariates = []
    for name, cells in variables:
        values, levels = parser.parse(name, cells)
        aligned = np.full(len(samples), np.nan)
        aligned[indexes[is_genotyped]] = values[is_genotyped]
        if np.isnan(aligned).all():
            journal.warn(f"{where}: {noun} {name} is missing for every genotyped sample, and is left out.")
            continue
        covariates.append(Covariate(where=where, name=name, values=aligned, levels=levels, strangers=ungenotyped_ids))

    summary = (
        f"{len(covariates):,} {noun}s in {contents.side}, "
        f"{int(is_genotyped.sum()):,} of {len(sample_ids):,} samples genotyped"
    )
    categories = [covariate.name for covariate in covariates if covariate.levels]
    if categories:
        summary += f"; categories: {some(categories)}"
    journal.note(f"{where}: {table.form}; {summary}.")
    return covariates


def _with_categories_as_text(source: Any) -> Any:
    """Rename the levels of any pandas category that has numbers for levels, so that it stays a category."""
    if not isinstance(source, pd.DataFrame | pd.Series):
        return source
    frame = pd.DataFrame(source).copy()
    for column, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "iuf":
            renamed = frame.iloc[:, column].cat.rename_categories(lambda level: f"level {level}")
            frame.isetitem(column, renamed)
    return frame


def _read_contents(table: Table, samples: Samples, noun: str) -> _Contents:
    """Read all the rows, and tell by the sample IDs whether the variables are rows or columns."""
    header = table.header or []
    rows = [cells for _, cells in table.rows]
    if len(header) < 2 or not rows:
        raise InputError(f"{table.where} has no {noun}s. Expected a header, then rows of an ID and its values.")
    header, rows = _with_header(header, rows, samples)
    columns = [list(column) for column in zip(*rows, strict=True)]

    possible_id_columns = sorted({0, *names.find_columns(header, names.ANY_SAMPLE_ID)})
    sample_column = best_sample_column(
        header=[header[column] for column in possible_id_columns],
        columns=[list(map(text, columns[column])) for column in possible_id_columns],
        samples=samples,
    )
    variables_are_rows = has_samples_in_columns(
        where=table.where, first_name=header[0], header_ids=header[1:], sample_column=sample_column, samples=samples
    )
    if variables_are_rows:
        variables = [(text(name), cells) for name, *cells in rows]
        return _Contents(sample_ids=header[1:], variables=variables, side="rows")

    label_columns = {possible_id_columns[sample_column.index], *names.find_columns(header, names.FAMILY)}
    if table.has_row_numbers:
        label_columns.add(0)
    # A second ID, such as the donor's, labels the rows too, unless it repeats and so groups them.
    for column in possible_id_columns:
        is_named_first_column = column == 0 and header[0] != ""
        if not is_named_first_column and len(set(columns[column])) == len(rows):
            label_columns.add(column)
    variables = [(name, columns[column]) for column, name in enumerate(header) if column not in label_columns]
    return _Contents(sample_ids=sample_column.ids, variables=variables, side="columns")


def _with_header(header: list[str], rows: list[list[Any]], samples: Samples) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows. If the supposed header is a sample, it joins the rows under a made-up one.

    PLINK's .eigenvec and GCTA's files have no header. They start with FID and IID, or with IID alone.
    """
    id_count = len(_PLINK_ID_NAMES)
    is_sample = samples.match(header) >= 0  # (columns,)
    after_ids = header[id_count:]
    holds_measurements = bool(after_ids) and all(looks_numeric(cell) and not cell.isdigit() for cell in after_ids)
    if not is_sample[:id_count].any() and not holds_measurements:
        return header, rows

    in_first_column = samples.count_distinct([text(cells[0]) for cells in rows])
    in_second_column = samples.count_distinct([text(cells[1]) for cells in rows])
    samples_are_rows = max(in_first_column, in_second_column) > 2 * is_sample.sum()
    first_key = names.key(header[0])
    starts_like_a_header = not first_key or first_key in names.ANNOTATION
    if not samples_are_rows or starts_like_a_header:
        return header, rows

    has_family_ids = bool(after_ids) and in_second_column >= in_first_column
    id_names = list(_PLINK_ID_NAMES) if has_family_ids else ["IID"]
    variable_names = [f"column {column + 1}" for column in range(len(id_names), len(header))]
    return id_names + variable_names, [header, *rows]


def _without_empty(variables: list[_Variable], where: str, noun: str, journal: Journal) -> list[_Variable]:
    kept = []
    dropped = []
    for name, cells in variables:
        if all(is_missing(cell) for cell in cells):
            dropped.append(name)
        else:
            kept.append((name, cells))
    if dropped:
        journal.note(f"{where}: {noun}s with no values dropped: {some(dropped)}.")
    return kept


@dataclass(frozen=True)
class _VariableParser:
    """Turns the cells of one file's variables into values, each of shape (samples of the file,)."""

    where: str
    noun: str
    sample_ids: list[str]
    numbers: Numbers
    journal: Journal

    def parse(self, name: str, cells: list[Any]) -> tuple[NDArray, list[str] | None]:
        """Return a variable's values, and its levels if it is a category. Any word among the cells makes it one."""
        words = [cell for cell in cells if self._is_word(cell)]
        if words:
            return self._parse_category(name, cells, words)
        return self._parse_numbers(name, cells), None

    def _is_word(self, cell: Any) -> bool:
        return not is_missing(cell) and (isinstance(cell, bool) or not self.numbers.is_number(cell))

    def _parse_numbers(self, name: str, cells: list[Any]) -> NDArray:
        values = self.numbers.row(cells)
        is_infinite = np.isinf(values)
        if is_infinite.any():
            sample = self.sample_ids[int(np.argmax(is_infinite))]
            raise InputError(
                f"{self.where}: {self.noun} {name} is infinite in sample {sample}. Correct it, or write NA."
            )

        is_negative = values < 0
        if set(values[is_negative]) == {PLINK_MISSING}:
            self.journal.note(
                f"{self.where}: -9, the only negative value of {name}, is taken as PLINK's code for missing."
            )
            values[is_negative] = np.nan
        where = f"{self.where}, {self.noun} {name}"
        blank_codes(values, where, self.journal)
        blank_non_answers(values, where, self.journal)
        return values

    def _parse_category(self, name: str, cells: list[Any], words: list[Any]) -> tuple[NDArray, list[str]]:
        answers = [text(cell) for cell in cells if is_level(cell)]
        numeric_answers = {answer for answer in answers if looks_numeric(answer)}
        if numeric_answers == {str(PLINK_MISSING)}:
            self.journal.note(f"{self.where}: -9, the only number in {name}, is taken as PLINK's code for missing.")
            answers = [answer for answer in answers if answer not in numeric_answers]

        level_of_answer = commonest_spellings(answers, f"{self.where}, {self.noun} {name}", self.journal)
        levels = sorted(set(level_of_answer.values()))
        self._refuse_numbers_with_stray_words(name, levels, words)

        level_sizes = Counter(level_of_answer[answer] for answer in answers)
        singletons = [repr(level) for level in levels if level_sizes[level] == 1]
        if singletons:
            self.journal.warn(
                f"{self.where}: {self.noun} {name} has categories of one sample: {some(singletons)}. "
                "Check for typing errors."
            )

        index_of_level = {level: float(index) for index, level in enumerate(levels)}
        index_of_answer = {answer: index_of_level[level] for answer, level in level_of_answer.items()}
        values = np.array([index_of_answer.get(text(cell), np.nan) for cell in cells])
        return values, levels

    def _refuse_numbers_with_stray_words(self, name: str, levels: list[str], words: list[Any]) -> None:
        numeric_levels = sum(looks_numeric(level) for level in levels)
        if not numeric_levels:
            return
        is_mostly_numeric = numeric_levels > max(len(levels) / 2, _MOST_NUMERIC_LEVELS)
        has_spreadsheet_error = any(text(word).startswith("#") for word in words)  # such as #DIV/0!
        if is_mostly_numeric or has_spreadsheet_error:
            shown = some([repr(word) for word in dict.fromkeys(words)], most=3)
            raise InputError(
                f"{self.where}: {self.noun} {name} holds mostly numbers, but also {shown}. "
                "Correct those, or write NA; to mean categories, start every value with a letter."
            )
