"""VCF and BCF files, read through cyvcf2. The ALT allele is counted."""

import gzip
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, first_bytes, open_bytes, optional_module, readable
from placid_mr.io.genotypes.source import checked_samples
from placid_mr.io.genotypes.spool import Record, SkippedRecords, SpooledSource, Spooling, Variant
from placid_mr.io.genotypes.vcf_records import Tally, allele_counts, why_unusable

_GZIP_MAGIC = b"\x1f\x8b"
_BGZF_MARK = b"BC"  # bgzip writes this into the gzip header.
_BGZF_MARK_OFFSET = 12
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")  # SAM specification 4.1.2
_UNZIP_BLOCK_BYTES = 2**24  # So much is unzipped at once.
_LARGE_FILE_BYTES = 2**26  # A quick look does not check a file of this size or more for truncation.

_VERSION = re.compile(rb"##fileformat=VCFv(\d+)\.(\d+)")
_VERSION_BYTES = 32  # The version lies within so many bytes of the start.
_FIRST_VERSION_WITH_PHASE_MARKS = (4, 4)
_PHASE_MARK = re.compile(rb"\t[|/](?=[\d.])")  # A mark before the first allele, as in |0|1.


def _refuse_truncated(path: Path) -> None:
    """Refuse a compressed file that is cut short. If it stops between records, htslib takes it for a whole one."""
    start = first_bytes(path, _BGZF_MARK_OFFSET + len(_BGZF_MARK))
    if not start.startswith(_GZIP_MAGIC):
        return
    with readable(path):
        if start.startswith(_BGZF_MARK, _BGZF_MARK_OFFSET):
            with path.open("rb") as stream:
                stream.seek(max(path.stat().st_size - len(_BGZF_END), 0))
                if stream.read() != _BGZF_END:
                    raise InputError(f"{path} is truncated: expected the bgzip end-of-file block. Copy it again.")
        else:
            # Plain gzip has no such block, but unzipping it to the end fails if it is cut short.
            with gzip.open(path) as unzipped:
                while unzipped.read(_UNZIP_BLOCK_BYTES):
                    pass


def _has_phase_marks(path: Path, first_records: int | None) -> bool:
    """Say whether any call starts with a phase mark, as it may from VCF 4.4."""
    with readable(path), open_bytes(path) as stream:
        match = _VERSION.match(stream.read(_VERSION_BYTES))
        if match is None:
            return False
        version = tuple(map(int, match.groups()))
        if version < _FIRST_VERSION_WITH_PHASE_MARKS:
            return False
        stream.seek(0)
        records = (line for line in stream if not line.startswith(b"#"))
        return any(map(_PHASE_MARK.search, islice(records, first_records)))


def _copy_without_phase_marks(path: Path, copy: Path, first_records: int | None) -> None:
    # A quick look copies twice the records that it wants, since some will be skipped.
    records_left = 2 * first_records if first_records else math.inf
    with readable(path), open_bytes(path) as stream, gzip.open(copy, "wb", compresslevel=1) as output:
        for line in stream:
            if line.startswith(b"#"):
                output.write(line)
                continue
            output.write(_PHASE_MARK.sub(b"\t", line))
            records_left -= 1
            if records_left < 0:
                break


@contextmanager
def _without_phase_marks(path: Path, first_records: int | None) -> Iterator[Path]:
    """Give the file itself; or, since cyvcf2 cannot read leading phase marks, a temporary copy without them."""
    if not _has_phase_marks(path, first_records):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "plain.vcf.gz"
        _copy_without_phase_marks(path, copy, first_records)
        yield copy


class VcfSource(SpooledSource):
    """A VCF or a BCF, compressed or not."""

    def __init__(self, source: Any, spooling: Spooling, journal: Journal) -> None:
        path = existing_file(source)
        self.where = str(path)
        self.files = [path]
        cyvcf2 = optional_module("cyvcf2", "vcf", path)
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        if spooling.first_records is None or path.stat().st_size < _LARGE_FILE_BYTES:
            _refuse_truncated(path)
        with _without_phase_marks(path, spooling.first_records) as plain_path:
            reader = self._open_reader(cyvcf2, plain_path)
            self._spool_records(reader, spooling, journal)

    def _open_reader(self, cyvcf2: Any, path: Path) -> Any:
        try:
            return cyvcf2.VCF(str(path.resolve()))
        except Exception as error:  # cyvcf2 raises the base class.
            raise InputError(
                f"{self.where} is not a readable VCF or BCF. Expected a ##fileformat line, then a #CHROM line that "
                "names each sample once."
            ) from error

    def _spool_records(self, reader: Any, spooling: Spooling, journal: Journal) -> None:
        self.samples = checked_samples(reader.samples, self.where)
        tally = Tally()
        skipped = SkippedRecords()
        self.spool(self._records(reader, tally, skipped), spooling, journal, skipped=skipped)
        reader.close()
        if tally.haploid_calls:
            journal.note(f"{self.where}: {counted(tally.haploid_calls, 'haploid call')} coded as 0 or 2.")
        if tally.dosage_records:
            journal.note(f"{self.where}: dosages used for {counted(tally.dosage_records, 'record')} that lacked calls.")

    def _records(self, reader: Any, tally: Tally, skipped: SkippedRecords) -> Iterator[Record]:
        record_number = 1
        try:
            for record in reader:
                variant = Variant(
                    variant_id=record.ID or ".",
                    chrom=record.CHROM,
                    pos=record.start + 1,  # cyvcf2 cuts POS to 32 bits, and some plants' chromosomes are longer.
                    counted_allele=next(iter(record.ALT), "."),
                    other_allele=record.REF,
                )
                reason = why_unusable(record)
                if reason:
                    skipped.add(reason, variant)
                else:
                    yield variant, allele_counts(record, len(self.samples), tally)
                record_number += 1
        except Exception as error:
            raise InputError(
                f"{self.where}: record {record_number:,} cannot be read ({error}). Expected a field for each of "
                f"{len(self.samples):,} samples; the file may be cut short."
            ) from error
