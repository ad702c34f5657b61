"""VCF and BCF through cyvcf2. The ALT allele is counted."""

import gzip
import math
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, first_bytes, open_bytes, optional_module, readable
from placid_mr.io.genotypes.source import checked_samples
from placid_mr.io.genotypes.spool import Record, Skipped, SpooledSource, Spooling
from placid_mr.io.genotypes.vcf_records import allele_counts, why_unusable

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")  # SAM specification 4.1.2
_PHASE_MARK = re.compile(rb"\t[|/](?=[\d.])")


def _refuse_truncated(path: Path) -> None:
    """htslib takes a compressed file that stops between records for a whole one."""
    start = first_bytes(path, 16)
    with readable(path):
        if start[:2] == b"\x1f\x8b" and start[12:14] == b"BC":
            with path.open("rb") as stream:
                stream.seek(max(path.stat().st_size - len(_BGZF_END), 0))
                if stream.read() != _BGZF_END:
                    raise InputError(f"{path} is truncated: expected the bgzip end-of-file block. Copy it again.")
        elif start[:2] == b"\x1f\x8b":
            with gzip.open(path) as unzipped:
                while unzipped.read(2**24):
                    pass


@contextmanager
def _for_htslib(path: Path, records: int | None) -> Iterator[Path]:
    """From VCF 4.4 a call may start with a phase mark, which cyvcf2 cannot read. Such a file is copied without them."""
    with readable(path), open_bytes(path) as stream:
        version = re.match(rb"##fileformat=VCFv(\d+)\.(\d+)", stream.read(32))
        stream.seek(0)
        recent = version is not None and (int(version[1]), int(version[2])) >= (4, 4)
        marked = recent and any(map(_PHASE_MARK.search, islice((x for x in stream if x[:1] != b"#"), records)))
    if not marked:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with (
            readable(path),
            open_bytes(path) as stream,
            gzip.open(copy := Path(folder) / "plain.vcf.gz", "wb", 1) as out,
        ):
            left = 2 * records if records else math.inf  # Some records will be skipped.
            for line in stream:
                out.write(line if line[:1] == b"#" else _PHASE_MARK.sub(b"\t", line))
                if (left := left - (line[:1] != b"#")) < 0:
                    break
        yield copy


class VcfSource(SpooledSource):
    def __init__(self, source: Any, spooling: Spooling, journal: Journal) -> None:
        path = existing_file(source)
        self.where, self.files = str(path), [path]
        cyvcf2 = optional_module("cyvcf2", "vcf", path)
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        if spooling.first_records is None or path.stat().st_size < 2**26:
            _refuse_truncated(path)
        with _for_htslib(path, spooling.first_records) as plain:
            self._read(cyvcf2, plain, spooling, journal)

    def _read(self, cyvcf2: Any, plain: Path, spooling: Spooling, journal: Journal) -> None:
        path = self.where
        try:
            reader = cyvcf2.VCF(str(plain.resolve()))
        except Exception as error:  # cyvcf2 raises the base class.
            raise InputError(
                f"{path} is not a readable VCF or BCF. Expected a ##fileformat line, then a #CHROM line that "
                "names each sample once."
            ) from error
        self.samples = checked_samples([""] * len(reader.samples), reader.samples, path)
        tally: Counter[str] = Counter()
        skipped = Skipped()
        self.spool(self._records(reader, tally, skipped), spooling, journal, skipped)
        reader.close()
        if tally["haploid"]:
            journal.note(f"{path}: {counted(tally['haploid'], 'haploid call')} coded as 0 or 2.")
        if tally["dosage"]:
            journal.note(f"{path}: dosages used for {counted(tally['dosage'], 'record')} that lacked calls.")

    def _records(self, reader: Any, tally: Counter[str], skipped: Skipped) -> Iterator[Record]:
        done = 0
        try:
            for record in reader:
                position = record.start + 1  # cyvcf2 cuts POS to 32 bits, and some plants' chromosomes are longer.
                row = (record.ID or ".", record.CHROM, position, next(iter(record.ALT), "."), record.REF)
                if why := why_unusable(record):
                    skipped.add(why, row)
                else:
                    yield row, allele_counts(record, len(self.samples), tally)
                done += 1
        except Exception as error:
            raise InputError(
                f"{self.where}: record {done + 1:,} cannot be read ({error}). Expected a field for each of "
                f"{len(self.samples):,} samples; the file may be cut short."
            ) from error
