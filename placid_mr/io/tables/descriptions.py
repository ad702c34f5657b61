"""Rows that archives and vendors put around a matrix to describe its columns."""

from dataclasses import replace

from placid_mr.core.errors import some
from placid_mr.core.journal import Journal
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import text
from placid_mr.io.tables.sheets import Sheet

_FIRST_ROWS = 10
# The rows that tell a layout, and the rows to skip in it.
_LAYOUTS = (
    ({"hybridizationref", "reporterref"}, {"reporterref"}),  # ArrayExpress's MAGE-TAB
    ({"hybridizationref", "compositeelementref"}, {"compositeelementref"}),
    (
        {"assay", "olinkid"},  # Olink's wide export
        {"npxdata", "panel", "uniprotid", "olinkid", "lod", "platelod", "maxlod", "missingdatafreq", "normalization"},
    ),
)


def without_descriptions(sheet: Sheet, journal: Journal) -> Sheet:
    starts = [names.key(cells[0]) for _, cells in sheet.head[:_FIRST_ROWS]]
    skipped = next((skipped for signs, skipped in _LAYOUTS if signs <= set(starts)), None)
    if skipped is None:
        return sheet
    seen = (text(cells[0]) for _, cells in sheet.head if names.key(cells[0]) in skipped)
    journal.note(f"{sheet.where}: rows that describe the columns were skipped ({some(seen, 10)}).")
    head = [row for row in sheet.head if names.key(row[1][0]) not in skipped]
    return replace(
        sheet, head=head, frame=None, rest=(row for row in sheet.rest if names.key(row[1][0]) not in skipped)
    )
