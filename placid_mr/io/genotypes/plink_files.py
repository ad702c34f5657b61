"""What PLINK 1 and PLINK 2 filesets have in common: a prefix, and a file of samples."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.io.files import is_path, text_lines
from placid_mr.io.genotypes.source import checked_samples, refuse_too_many_samples
from placid_mr.io.ids import Samples

_FAM_FIELDS = 6  # Family, ID, father, mother, sex and phenotype.
_MIN_FAM_FIELDS = 5  # The phenotype may be left out.
_SEX_FIELD = 4  # The index of the sex in a line of a .fam.
_SEX_CODES = {"0", "1", "2", "M", "F", "NA"}
_HEADER_STARTS = {"#FID", "#IID"}  # Any other line that starts with # is a comment.
_NO_SID = "0"  # The SID of a sample that has none.


def fileset_prefix(value: Any, suffixes: tuple[str, ...]) -> str:
    """Return a fileset's prefix, whether that or one of its three files was given.

    The first of `suffixes` is that of the file of genotypes.
    """
    if not is_path(value):
        raise InputError(f"Expected a PLINK prefix, but got a {type(value).__name__}. Pass objects as genotypes=.")
    given = os.path.expanduser(value)
    stem, suffix = os.path.splitext(given)
    if suffix in suffixes and not os.path.exists(given + suffixes[0]):
        return stem
    return given


def _split_fields(line: str, header: list[str]) -> list[str]:
    """Split at any white space, as PLINK does; or at tabs alone if they fit the columns, so an ID may hold a space."""
    fields = line.rstrip().split("\t")
    if header:
        tabs_fit = len(fields) == len(header)
    else:
        tabs_fit = len(fields) >= _FAM_FIELDS and fields[_SEX_FIELD].strip() in _SEX_CODES
    return fields if tabs_fit else line.split()


def _add_sid_to_repeats(family: list[str], ids: list[str], sids: list[str]) -> list[str]:
    """Rename as IID_SID, in place, the samples that share their IDs and have an SID. Return the new names."""
    counts = Counter(zip(family, ids, strict=True))
    new_names = []
    for index, sid in enumerate(sids):
        if sid != _NO_SID and counts[family[index], ids[index]] > 1:
            ids[index] += f"_{sid}"
            new_names.append(ids[index])
    return new_names


def read_sample_file(path: Path, journal: Journal) -> Samples:
    """Read a .fam, or a .psam, whose header says whether it has FID and SID columns."""
    where = str(path)
    header: list[str] = []
    family = []
    ids = []
    sids = []
    for line_number, line in text_lines(path, journal):
        if line.startswith("#"):
            words = line.split()
            if words[0] in _HEADER_STARTS:
                header = words
            continue
        fields = _split_fields(line, header)
        min_fields = len(header) if header else _MIN_FAM_FIELDS
        if len(fields) < min_fields:
            expected_fields = len(header) if header else _FAM_FIELDS
            raise InputError(
                f"{path}, line {line_number} has {len(fields)} fields, but {expected_fields} were "
                "expected. The file may be cut short: copy it again."
            )
        has_family = not header or header[0] == "#FID"
        id_field = 1 if has_family and len(fields) > 1 else 0
        family.append(fields[0].strip() if has_family else "")
        ids.append(fields[id_field].strip())
        sids.append(fields[header.index("SID")].strip() if "SID" in header else _NO_SID)
        refuse_too_many_samples(len(ids), where)

    new_names = _add_sid_to_repeats(family, ids, sids)
    if new_names:
        journal.note(f"{path}: samples that share an IID are named IID_SID ({some(new_names)}).")
    return checked_samples(ids, where, family=family)
