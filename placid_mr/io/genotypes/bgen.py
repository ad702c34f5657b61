"""BGEN files, read through the `bgen` package. The second allele is counted."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, first_bytes, optional_module, text_lines
from placid_mr.io.genotypes.source import checked_samples
from placid_mr.io.genotypes.spool import Record, SkippedRecords, SpooledSource, Spooling, Variant, expected_copies
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names

_OFFSET_BYTES = 4  # A file starts with the offset of its variants, which is counted from the end of these bytes.
_FILE_START = struct.Struct("<IIII4s")  # The offset, the header's length, variants, samples and the magic number.
_MIN_HEADER_BYTES = 20  # The length of a header that has no free data.
_MAGIC_NUMBERS = (b"bgen", bytes(4))  # Early files left it empty.
_FLAGS_BYTES = 4  # The flags end the header.
_HAS_SAMPLE_IDS = 1 << 31  # This flag says that the file names its samples.
_SECOND_ID_NAMES = ("id2", "iid")  # What a .sample file with two IDs calls its second column.


@dataclass(frozen=True)
class _Header:
    variant_count: int
    sample_count: int
    has_sample_ids: bool


def _read_header(path: Path) -> _Header:
    """Read the header without the library, which would invent sample IDs and trusts the counts blindly."""
    start = first_bytes(path, _FILE_START.size).ljust(_FILE_START.size)
    offset, header_bytes, variant_count, sample_count, magic = _FILE_START.unpack(start)
    is_bgen = magic in _MAGIC_NUMBERS and _MIN_HEADER_BYTES <= header_bytes <= offset
    if not is_bgen or _OFFSET_BYTES + offset >= path.stat().st_size:
        raise InputError(f"{path} does not start as a BGEN file with variants does. Check the path, or copy it again.")
    header = first_bytes(path, _OFFSET_BYTES + header_bytes)
    flags = int.from_bytes(header[-_FLAGS_BYTES:], "little")
    return _Header(variant_count=variant_count, sample_count=sample_count, has_sample_ids=bool(flags & _HAS_SAMPLE_IDS))


def _find_sample_file(path: Path, header: _Header) -> Path | None:
    """Return the .sample file of the same name; or, for a BGEN that names no samples, the only one in its folder."""
    in_folder = sorted(other for other in path.parent.iterdir() if other.suffix.lower() == ".sample")
    for sample_file in in_folder:
        if sample_file.stem in (path.stem, path.name):
            return sample_file
    if header.has_sample_ids:
        return None
    if len(in_folder) != 1:
        raise InputError(f"{path} names no samples. Put its .sample file beside it, as {path.stem}.sample.")
    return in_folder[0]


def _split_cells(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").replace('"', "").split()


def _read_sample_file(path: Path, journal: Journal) -> Samples:
    """Read Oxford's format: the columns' names, their types, then a line for each sample with one ID or with two."""
    lines = [_split_cells(line) for _, line in text_lines(path, journal)]
    not_a_sample_file = f"{path} is not a .sample file: its second line must give the columns' types, as in 0 0 0."
    if len(lines) < 2:
        raise InputError(not_a_sample_file)
    column_names, column_types, *rows = lines
    if column_types[:1] != ["0"]:
        raise InputError(not_a_sample_file)

    has_second_id = len(column_names) > 1 and names.key(column_names[1]) in _SECOND_ID_NAMES
    id_columns = 2 if has_second_id else 1
    if any(len(cells) < id_columns for cells in lines):
        raise InputError(f"{path} has a line with no second ID. It may be cut short: copy it again.")

    first_ids = [cells[0] for cells in rows]
    if has_second_id:
        second_ids = [cells[1] for cells in rows]
        if any(second_id != "0" for second_id in second_ids):  # A column of zeros holds no IDs.
            return checked_samples(second_ids, path, family=first_ids)
    return checked_samples(first_ids, path)


def _dosages(record: Any) -> NDArray:
    """Return the (samples,) dosages of one of the library's variants."""
    probabilities = np.asarray(record.probabilities, float)  # (samples, genotypes), or (samples, haplotypes × alleles)
    haploid = np.asarray(record.ploidy) == 1
    if not record.is_phased or probabilities.shape[1] == 2:
        return expected_copies(probabilities, haploid)
    # Each haplotype has two columns, and is read as a haploid sample would be: from 0 to 2.
    first_haplotype = expected_copies(probabilities[:, :2])
    second_haplotype = expected_copies(probabilities[:, 2:])
    return np.where(haploid, first_haplotype, (first_haplotype + second_haplotype) / 2)


class BgenSource(SpooledSource):
    """A BGEN file, given with or without its extension."""

    def __init__(self, source: Any, spooling: Spooling, journal: Journal) -> None:
        given = Path(source).expanduser()
        with_extension = Path(f"{given}.bgen")
        path = existing_file(with_extension if with_extension.is_file() else given)
        library = optional_module("bgen", "bgen", path)
        header = _read_header(path)
        sample_file = _find_sample_file(path, header)
        self.where = str(path)
        self.files = [path]
        if sample_file is not None:
            self.files.append(sample_file)
            self._take_samples_from(sample_file, header, journal)

        skipped = SkippedRecords()
        try:
            with library.BgenReader(str(path), delay_parsing=True) as reader:
                if sample_file is None:
                    self.samples = checked_samples(list(reader.samples), path, family=[""] * header.sample_count)
                elif header.has_sample_ids:
                    self._refuse_another_order(list(reader.samples), sample_file)
                records = self._records(reader, header.variant_count, skipped)
                self.spool(records, spooling, journal, skipped=skipped)
        except InputError:
            raise
        except (ValueError, RuntimeError, IndexError, MemoryError, OverflowError) as error:
            raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error

    def _take_samples_from(self, sample_file: Path, header: _Header, journal: Journal) -> None:
        self.samples = _read_sample_file(sample_file, journal)
        journal.note(f"{self.where}: sample IDs from {sample_file}.")
        if len(self.samples) != header.sample_count:
            raise InputError(
                f"{sample_file} lists {len(self.samples):,} samples, but {self.where} holds {header.sample_count:,}. "
                "Use the .sample file that was written with it; to drop samples, use --keep."
            )

    def _refuse_another_order(self, ids_in_bgen: list[str], sample_file: Path) -> None:
        if ids_in_bgen != self.samples.ids and set(ids_in_bgen) == set(self.samples.ids):
            raise InputError(f"{sample_file} has the samples of {self.where} in another order. Remove it, or mend it.")

    def _records(self, reader: Any, expected_count: int, skipped: SkippedRecords) -> Iterator[Record]:
        count = 0
        for record in reader:
            count += 1
            variant_id = record.varid if record.rsid in {"", "."} else record.rsid
            alleles = record.alleles
            variant = Variant(
                variant_id=variant_id or ".",
                chrom=record.chrom or "0",
                pos=record.pos,
                counted_allele=alleles[-1],
                other_allele=alleles[0],
            )
            if len(alleles) != 2:
                skipped.add(SkippedRecords.MULTI_ALLELIC, variant)
            elif np.max(record.ploidy) > 2:
                skipped.add("polyploid record", variant)
            else:
                yield variant, _dosages(record)
        if count != expected_count:
            raise InputError(
                f"{self.where} is truncated: it holds {count:,} of {expected_count:,} variants. Copy it again."
            )
