"""A kinship matrix of the user's: PLINK's .rel, GCTA's .grm, or a labelled table. It is read a row at a time."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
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

_ENDINGS = (".rel", ".rel.gz", ".rel.zst", ".rel.bin", ".grm.bin", ".grm.gz", ".grm.zst", ".grm", ".grm.sp")
_NAME = re.compile(r"(.*\.(rel|grm))(\.(gz|zst|bin|sp|id|N\.bin))?", re.IGNORECASE)
_ROUNDING = 1e-3
_MOST_ALIKE = 1.5  # A correlation cannot pass 1, but GCTA works out the diagonal in another way.


def kinship_files(source: Any) -> list[Path]:
    """The matrix, and its list of IDs if it has one. A prefix names both."""
    if not is_path(source):
        return []
    given = os.path.expanduser(source)
    named = _NAME.fullmatch(given)
    if not os.path.isfile(given) or (named and (named[4] or "").lower() in {"id", "n.bin"}):
        stem = named[1][:-4] if named else given
        given = next((stem + ending for ending in _ENDINGS if os.path.isfile(stem + ending)), given)
    named, matrix = _NAME.fullmatch(given), existing_file(given)
    return [matrix, existing_file(named[1] + (".ID" if named[2].isupper() else ".id"))] if named else [matrix]


@dataclass(frozen=True)
class KinshipFile:
    where: str
    ids: list[list[str]]  # the ways of spelling the samples
    rows: Iterator[NDArray]  # each reaches the diagonal at least

    def _places(self, samples: Samples, used: NDArray, journal: Journal) -> NDArray:
        """For each row, its place among the samples in use, or −1. The matrix belongs to the genotypes, so their own
        IDs go before those of a sample map."""
        readings = [(known, ids) for known in (replace(samples, aliases={}), samples) for ids in self.ids]
        known, ids = max(readings, key=lambda reading: np.isin(used, reading[0].match(reading[1])).sum())
        refuse_repeats(ids, "sample", self.where)
        places = known.match_once(ids, self.where, journal)
        if len(absent := np.setdiff1d(used, places)):
            raise InputError(
                f"{self.where} lacks {counted(len(absent), 'sample')} of the run "
                f"({some(samples.ids[place] for place in absent)}); its own IDs are like {some(ids, 2)}. "
                "Make it for all samples, leave those out with --keep, or use --kinship auto."
            )
        return np.where(np.isin(places, used), np.searchsorted(used, places), -1)

    def among(self, samples: Samples, used: NDArray, journal: Journal) -> Iterator[tuple[int, NDArray]]:
        """Each sample in use, with its kinship to those that the file lists no later."""
        places, count = self._places(samples, used, journal), 0
        above = np.zeros(len(places))  # Sums that the two triangles of a square matrix must agree on.
        diagonal = np.zeros(len(places))
        for count, values in enumerate(self.rows, start=1):
            if count > len(places) or len(values) not in (count, len(places)):
                raise self._misfit(f"row {count:,} has {counted(len(values), 'value')}")
            if places[count - 1] < 0:
                continue
            if np.isnan(values[count:]).all():  # a lower triangle, padded
                values = values[:count]
            values, wanted = np.where(places[: len(values)] >= 0, values, 0), places[:count] >= 0
            if not np.isfinite(values).all() or values[count - 1] <= 0:
                raise InputError(
                    f"{self.where}, row {count:,} has a missing value, or no positive one on the diagonal. Expected "
                    "each pair's relatedness, and not a distance: make it with plink2 --make-rel."
                )
            diagonal[count - 1] = values[count - 1]
            if (np.abs(values[:count]) > _MOST_ALIKE * np.sqrt(diagonal[:count] * values[count - 1])).any():
                raise InputError(
                    f"{self.where}, row {count:,} makes two samples more alike than each is to itself. If a number "
                    "there is a code for missing, write 0 for unrelated."
                )
            above[count : len(values)] += values[count:]
            if above.any() and abs(above[count - 1] - values[: count - 1].sum()) > _ROUNDING * count**0.5:
                raise InputError(f"{self.where} is not symmetric: row {count:,} differs from its column. Mend it.")
            row = np.zeros(len(used))
            row[places[:count][wanted]] = values[:count][wanted]
            yield int(places[count - 1]), row
        if count < len(places):
            raise self._misfit(f"it has {counted(count, 'row')}")

    def _misfit(self, what: str) -> InputError:
        return InputError(
            f"{self.where} does not fit its {len(self.ids[0]):,} sample IDs: {what}. Expected a square matrix or its "
            "lower triangle. It may be cut short, or go with other IDs: copy it again."
        )


def _read_ids(path: Path, journal: Journal) -> list[list[str]]:
    rows = [line.split() for _, line in text_lines(path, journal)]
    header = (
        [names.key(word) for word in rows.pop(0)]
        if rows and (rows[0][0][0] == "#" or names.key(rows[0][0]) in {"fid", "iid"})
        else []
    )
    if not rows or len(set(map(len, rows))) > 1:
        raise InputError(f"{path} is empty or uneven. Expected each sample's FID and IID on a line.")
    individual = header.index("iid") if "iid" in header else min(len(rows[0]) - 1, 1)
    return [[row[individual] for row in rows], ["_".join(row[:2]) for row in rows]]


def _binary_rows(path: Path, samples: int) -> Iterator[NDArray]:
    """The size tells single from double precision, and a triangle from a square."""
    cells = {True: samples * (samples + 1) // 2, False: samples**2}
    shapes = {count * width: (triangle, width) for triangle, count in cells.items() for width in (4, 8)}
    if (size := path.stat().st_size) not in shapes:
        raise InputError(
            f"{path} has {size:,} bytes, which fits no matrix of {samples:,} samples. It may be cut short, or go with "
            "other IDs: copy both files again."
        )
    triangle, width = shapes[size]
    with path.open("rb") as stream:
        for row in range(samples):
            yield np.fromfile(stream, f"<f{width}", row + 1 if triangle else samples)


def _numbers(path: Path, journal: Journal) -> Iterator[NDArray]:
    for number, line in text_lines(path, journal):
        try:
            yield np.array(re.split("[\\s,;]+", line.strip()), float)
        except ValueError as error:
            raise InputError(f"{path}, line {number} is not all numbers ({error}). Write the matrix again.") from None


def _listed_rows(path: Path, samples: int, journal: Journal) -> Iterator[NDArray]:
    """GCTA's text has a pair on each line: two numbers from 1, a count and the value. Its sparse form has two numbers
    from 0 and the value."""
    origin = int(path.suffix.lower() != ".sp")

    def pairs() -> Iterator[tuple[int, int, float]]:
        for cells in _numbers(path, journal):
            if len(cells) != 3 + origin or not 0 <= min(cells[:2]) - origin <= max(cells[:2]) - origin < samples:
                raise InputError(f"{path} has a line that is no pair among {samples:,} samples. Copy it again.")
            yield int(max(cells[:2])) - origin, int(min(cells[:2])) - origin, cells[-1]

    for sample, listed in groupby(pairs() if origin else sorted(pairs()), key=lambda pair: pair[0]):
        row = np.zeros(sample + 1)
        for _, other, value in listed:
            row[other] = value
        yield row


def _labelled(source: Any, journal: Journal) -> KinshipFile:
    """Its columns may be in another order than its rows, so the rows' names are read first."""
    table = read_matrix_table(source, "kinship", journal)
    across, down = (table.header or [])[1:], [text(cells[0]) for _, cells in table.rows]
    if len(across) != len(down) or (order := Samples([""] * len(across), across).match(down)).min(initial=0) < 0:
        raise InputError(
            f"{table.where} must be square, with the same sample IDs in its header and first column. It has "
            f"[{some(across, 3)}] and [{some(down, 3)}]. Label it, or give PLINK's .rel or GCTA's .grm with its .id."
        )
    rows = Layout([0], list(range(1, len(across) + 1))).read(read_matrix_table(source, "kinship", journal))
    return KinshipFile(table.where, [down], (values[order] for *_, values in rows))


def open_kinship(source: Any, journal: Journal) -> KinshipFile:
    files = kinship_files(source)
    if len(files) < 2:
        return _labelled(files[0] if files else source, journal)
    path, ids = files[0], _read_ids(files[1], journal)
    if path.suffix.lower() == ".bin":
        return KinshipFile(str(path), ids, _binary_rows(path, len(ids[0])))
    is_list = files[1].name.lower().endswith(".grm.id")
    return KinshipFile(str(path), ids, _listed_rows(path, len(ids[0]), journal) if is_list else _numbers(path, journal))
