"""BGEN through the `bgen` package. The second allele is counted."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, first_bytes, optional_module, text_lines
from placid_mr.io.genotypes.source import checked_samples
from placid_mr.io.genotypes.spool import Record, Skipped, SpooledSource, Spooling, expected_copies
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names

_MAGIC = (b"bgen", bytes(4))  # Early files left it empty.
_HAS_SAMPLE_IDS = 1 << 31


def _header(path: Path) -> tuple[int, int, bool]:
    """Variants, samples, and whether it names them. The library would invent IDs, and trusts the counts blindly."""
    start = first_bytes(path, 20)
    offset, length, variants, samples = np.frombuffer(start[:16].ljust(16), "<u4").tolist()
    if start[16:] not in _MAGIC or not 20 <= length <= offset < path.stat().st_size - 4:
        raise InputError(f"{path} does not start as a BGEN file with variants does. Check the path, or copy it again.")
    return variants, samples, bool(int.from_bytes(first_bytes(path, length + 4)[-4:], "little") & _HAS_SAMPLE_IDS)


def _sample_file(path: Path, has_ids: bool) -> Path | None:
    """The one of the same name; or, for a file that names no samples, the only one in its folder."""
    beside = sorted(other for other in path.parent.iterdir() if other.suffix.lower() == ".sample")
    own = [other for other in beside if other.stem in (path.stem, path.name)]
    if not own and not has_ids and len(beside) != 1:
        raise InputError(f"{path} names no samples. Put its .sample file beside it, as {path.stem}.sample.")
    return own[0] if own else None if has_ids else beside[0]


def _read_samples(path: Path, journal: Journal) -> Samples:
    """Oxford's format: names, then types, then a line for each sample, with one ID or with two."""
    lines = [line.replace(",", " ").replace(";", " ").replace('"', "").split() for _, line in text_lines(path, journal)]
    if len(lines) < 2 or lines[1][0] != "0":
        raise InputError(f"{path} is not a .sample file: its second line must give the columns' types, as in 0 0 0.")
    two = [names.key(word) for word in lines[0][1:2]] in (["id2"], ["iid"])
    if any(len(cells) <= two for cells in lines):
        raise InputError(f"{path} has a line with no second ID. It may be cut short: copy it again.")
    two = two and any(cells[1] != "0" for cells in lines[2:])
    return checked_samples([cells[0] if two else "" for cells in lines[2:]], [cells[two] for cells in lines[2:]], path)


def _dosages(variant: Any) -> NDArray:
    chances, haploid = np.asarray(variant.probabilities, float), np.asarray(variant.ploidy) == 1
    if not variant.is_phased or chances.shape[1] == 2:
        return expected_copies(chances, haploid)
    first = expected_copies(chances[:, :2])
    return np.where(haploid, first, (first + expected_copies(chances[:, 2:])) / 2)


class BgenSource(SpooledSource):
    def __init__(self, source: Any, spooling: Spooling, journal: Journal) -> None:
        given = Path(source).expanduser()
        path = existing_file(f"{given}.bgen" if Path(f"{given}.bgen").is_file() else given)
        library = optional_module("bgen", "bgen", path)
        variants, samples, has_ids = _header(path)
        listing = _sample_file(path, has_ids)
        self.where, self.files, skipped = str(path), [path, *filter(None, [listing])], Skipped()
        if listing:
            self.samples = _read_samples(listing, journal)
            journal.note(f"{path}: sample IDs from {listing}.")
            if len(self.samples) != samples:
                raise InputError(
                    f"{listing} lists {len(self.samples):,} samples, but {path} holds {samples:,}. Use the .sample "
                    "file that was written with it; to drop samples, use --keep."
                )
        try:
            with library.BgenReader(str(path), delay_parsing=True) as reader:
                if not listing:
                    self.samples = checked_samples([""] * samples, list(reader.samples), path)
                elif (
                    has_ids
                    and list(reader.samples) != self.samples.ids
                    and set(reader.samples) == set(self.samples.ids)
                ):
                    raise InputError(f"{listing} has the samples of {path} in another order. Remove it, or mend it.")
                self.spool(self._records(reader, variants, skipped), spooling, journal, skipped)
        except InputError:
            raise
        except (ValueError, RuntimeError, IndexError, MemoryError, OverflowError) as error:
            raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error

    def _records(self, reader: Any, expected: int, skipped: Skipped) -> Iterator[Record]:
        count = 0
        for count, variant in enumerate(reader, start=1):  # noqa: B007  The count is checked below.
            name, alleles = variant.rsid if variant.rsid not in {"", "."} else variant.varid, variant.alleles
            row = (name or ".", variant.chrom or "0", variant.pos, alleles[-1], alleles[0])
            if len(alleles) != 2:
                skipped.add(Skipped.MULTI_ALLELIC, row)
            elif np.max(variant.ploidy) > 2:
                skipped.add("polyploid record", row)
            else:
                yield row, _dosages(variant)
        if count != expected:
            raise InputError(f"{self.where} is truncated: it holds {count:,} of {expected:,} variants. Copy it again.")
