"""Skip the rows that archives and vendors put around a matrix to describe its columns."""

from dataclasses import dataclass, replace

from placid_mr.core.errors import some
from placid_mr.core.journal import Journal
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import text
from placid_mr.io.tables.sheets import Row, Sheet

_ROWS_SEARCHED = 10  # A format is recognised within this many rows from the top.


@dataclass(frozen=True)
class _Format:
    """A format with rows of description. Each row is known by the `names.key` of its first cell."""

    recognised_by: set[str]
    skipped: set[str]


_FORMATS = (
    # ArrayExpress's MAGE-TAB has two forms.
    _Format(recognised_by={"hybridizationref", "reporterref"}, skipped={"reporterref"}),
    _Format(recognised_by={"hybridizationref", "compositeelementref"}, skipped={"compositeelementref"}),
    # This is Olink's wide export.
    _Format(
        recognised_by={"assay", "olinkid"},
        skipped=set(
            names.spellings("npxdata panel uniprotid olinkid lod platelod maxlod missingdatafreq normalization")
        ),
    ),
)


def _row_key(row: Row) -> str:
    _, cells = row
    return names.key(cells[0])


def without_descriptions(sheet: Sheet, journal: Journal) -> Sheet:
    """Return the sheet without its rows of description, if it is in a format that has them."""
    first_keys = {_row_key(row) for row in sheet.head[:_ROWS_SEARCHED]}
    matching = [known for known in _FORMATS if known.recognised_by.issubset(first_keys)]
    if not matching:
        return sheet

    skipped = matching[0].skipped
    titles = [text(cells[0]) for _, cells in sheet.head if names.key(cells[0]) in skipped]
    journal.note(f"{sheet.where}: rows that describe the columns were skipped ({some(titles, most=10)}).")
    return replace(
        sheet,
        head=[row for row in sheet.head if _row_key(row) not in skipped],
        rest=(row for row in sheet.rest if _row_key(row) not in skipped),
        frame=None,
    )
