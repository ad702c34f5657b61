"""Genotypes that other Python libraries have already opened."""

import threading
from typing import Any

import numpy as np
from bed_reader import open_bed
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.genotypes.source import MAX_DOSAGE, GenotypeSource, checked_samples, variant_table


def _as_strings(values: Any) -> list[str]:
    return [str(value) for value in np.asarray(values)]


def _checked_dosages(values: Any, where: str) -> NDArray:
    """Return (variants, samples) values as contiguous float32, unless any lies outside 0 to 2."""
    dosages = np.ascontiguousarray(values, np.float32)
    if ((dosages < 0) | (dosages > MAX_DOSAGE)).any():
        raise InputError(f"{where} holds values outside 0 to 2. Pass allele counts, not standardised genotypes.")
    return dosages


def _with_numbered_chromosomes(reader: Any) -> tuple[Any, NDArray]:
    """Return a copy of a SnpReader that numbers its chromosomes from 1, and the (chromosomes + 1,) names by number.

    pysnptools holds chromosomes as floats, and so fails on a name such as chr1.
    """
    is_subset = hasattr(reader, "_internal")
    if is_subset:
        whole_reader, chrom_names = _with_numbered_chromosomes(reader._internal)
        return whole_reader[reader._row_indexer, reader._col_indexer], chrom_names
    with open_bed(reader.filename, bim_filepath=reader.bim_filename, fam_filepath=reader.fam_filename) as bed:
        chrom_names, chrom_indices = np.unique(bed.chromosome, return_inverse=True)
        locations = np.column_stack([chrom_indices + 1, bed.cm_position, bed.bp_position])
    reader_class = type(reader)
    numbered = reader_class(reader.filename, count_A1=reader.count_A1, iid=reader.iid, sid=reader.sid, pos=locations)
    return numbered, np.append("0", chrom_names)


class SnpReaderSource(GenotypeSource):
    """Any SnpReader of pysnptools. It does not tell its alleles."""

    def __init__(self, reader: Any) -> None:
        self.where = "the SnpReader"
        self.files = []
        self._lock = threading.Lock()
        chrom_names = None
        try:
            locations = reader.pos  # (variants, 3) The chromosome, centimorgans and base pairs.
        except (ValueError, AttributeError) as error:  # A subset that has failed once raises AttributeError.
            try:
                reader, chrom_names = _with_numbered_chromosomes(reader)
            except AttributeError:
                raise InputError(f"{self.where} cannot give positions ({error}). Give its file as bfile=.") from error
            locations = reader.pos
        self._reader = reader

        locations = np.nan_to_num(np.asarray(locations, float)).astype(np.int64)
        chroms, _, positions = locations.T
        if chrom_names is not None:
            chroms = chrom_names[chroms]
        family, ids = reader.iid.T
        self.samples = checked_samples(_as_strings(ids), self.where, family=_as_strings(family))
        self.variants = variant_table(_as_strings(reader.sid), _as_strings(chroms), positions)

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        with self._lock:
            values = self._reader[samples, variants].read(dtype=np.float32).val  # (samples, variants)
            return _checked_dosages(values.T, self.where)


class PandasPlinkSource(GenotypeSource):
    """The DataArray of read_plink1_bin, or the (bim, fam, bed) of read_plink. Both count allele a1 by default."""

    def __init__(self, data: Any, journal: Journal) -> None:
        self.where = "the pandas-plink array"
        self.files = []
        if isinstance(data, tuple):
            bim, fam, self._values = data
        else:
            # A DataArray has the columns of both tables as its coordinates.
            bim = data
            fam = data
            self._values = data.transpose("variant", "sample").data  # (variants, samples)
            journal.note(
                f"{self.where} is taken to count allele a1, as read_plink1_bin does by default. "
                "With ref='a0' the edges are the same, but effect_allele and other_allele change places."
            )
        family = _as_strings(fam["fid"])
        self.samples = checked_samples(_as_strings(fam["iid"]), self.where, family=family)
        self.variants = variant_table(
            ids=_as_strings(bim["snp"]),
            chroms=_as_strings(bim["chrom"]),
            counted=_as_strings(bim["a1"]),
            other=_as_strings(bim["a0"]),
            positions=np.asarray(bim["pos"]),
        )
        if self._values.shape != (len(self.variants), len(self.samples)):
            raise InputError(f"{self.where} does not fit its bim and fam tables. Subset all three alike.")

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        order = np.argsort(variants)  # dask is slow on unsorted rows.
        values = np.empty((len(variants), len(samples)), np.float32)
        in_sorted_order = np.asarray(self._values[variants[order]])[:, samples]
        values[order] = _checked_dosages(in_sorted_order, self.where)
        return values
