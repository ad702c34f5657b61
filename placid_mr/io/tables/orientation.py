"""Find the sample IDs of a table, which may run down a column or along the header."""

from collections.abc import Sequence
from dataclasses import dataclass

from placid_mr.core.errors import InputError
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names


@dataclass(frozen=True)
class SampleColumn:
    """A column, read as sample IDs."""

    index: int
    ids: list[str]
    matched: int  # the number of distinct genotyped samples that the IDs find


def best_sample_column(header: Sequence[str], columns: Sequence[Sequence[str]], samples: Samples) -> SampleColumn:
    """Return the column that names the samples.

    A column called IID or the like wins if it finds any sample. Otherwise the one that finds the most wins. In a tie a
    column with no name comes last, because row numbers can look like IDs. FID joins IID where that finds more.
    """
    family_index = names.find_column(header, names.FAMILY)
    options = []
    for index, column in enumerate(columns):
        spellings = [list(column)]
        if family_index is not None and family_index != index:
            spellings.append([f"{family}_{name}" for family, name in zip(columns[family_index], column, strict=True)])
        options += [SampleColumn(index=index, ids=ids, matched=samples.count_distinct(ids)) for ids in spellings]

    def preference(option: SampleColumn) -> tuple[bool, int, bool, bool]:
        name = header[option.index]
        is_named_and_matches = option.matched > 0 and names.key(name) in (*names.SAMPLE, "id")
        return is_named_and_matches, option.matched, name != "", option.index != family_index

    return max(options, key=preference)


def has_samples_in_columns(
    *, where: str, first_name: str, header_ids: Sequence[str], sample_column: SampleColumn, samples: Samples
) -> bool:
    """Return whether each column of a matrix is a sample, and not each row.

    The side whose IDs find over twice as many samples wins. Otherwise the name of the first column decides.
    """
    in_header = int((samples.match(header_ids) >= 0).sum())
    in_rows = sample_column.matched
    if not in_header and not in_rows:
        raise samples.none_in_common(where, header_ids, sample_column.ids)
    if in_header > 2 * in_rows:
        return True
    if in_rows > 2 * in_header:
        return False

    if names.key(first_name) in names.SAMPLE + names.FAMILY:
        return False
    if names.key(first_name) in names.ONLY_GENE:
        return True
    raise InputError(
        f"{where}: both the header and the first column hold sample IDs, so it could be either way round. "
        "Name the first column sample_id or gene_id."
    )
