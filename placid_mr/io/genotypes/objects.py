"""Genotypes that other Python libraries have already opened."""

import threading
from typing import Any

import numpy as np
from bed_reader import open_bed
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.genotypes.source import GenotypeSource, checked_samples, variant_table


def _texts(values: Any) -> list[str]:
    return [str(value) for value in np.asarray(values)]


def _checked(values: Any, where: str) -> NDArray:
    counts = np.ascontiguousarray(values, np.float32)
    if ((counts < 0) | (counts > 2.001)).any():
        raise InputError(f"{where} holds values outside 0 to 2. Pass allele counts, not standardised genotypes.")
    return counts


def _numbered(reader: Any) -> tuple[Any, NDArray]:
    """pysnptools holds chromosomes as floats, and fails on chr1. So: a twin of the reader that numbers them from 1, and
    their names."""
    if hasattr(reader, "_internal"):  # a subset
        whole, names = _numbered(reader._internal)
        return whole[reader._row_indexer, reader._col_indexer], names
    with open_bed(reader.filename, bim_filepath=reader.bim_filename, fam_filepath=reader.fam_filename) as bed:
        names, numbers = np.unique(bed.chromosome, return_inverse=True)
        places = np.column_stack([numbers + 1, bed.cm_position, bed.bp_position])
    twin = type(reader)(reader.filename, count_A1=reader.count_A1, iid=reader.iid, sid=reader.sid, pos=places)
    return twin, np.append("0", names)


class SnpReaderSource(GenotypeSource):
    """Any pysnptools SnpReader. It does not tell its alleles."""

    def __init__(self, reader: Any) -> None:
        self.where, self.files, self._lock, names = "the SnpReader", [], threading.Lock(), None
        try:
            positions = reader.pos  # chromosome, cM, base pairs
        except (ValueError, AttributeError) as error:  # The second is a subset's, once it has failed.
            try:
                reader, names = _numbered(reader)
            except AttributeError:
                raise InputError(f"{self.where} cannot give positions ({error}). Give its file as bfile=.") from error
            positions = reader.pos
        self._reader, places = reader, np.nan_to_num(np.asarray(positions, float)).astype(np.int64)
        self.samples = checked_samples(_texts(reader.iid[:, 0]), _texts(reader.iid[:, 1]), self.where)
        chroms = places[:, 0] if names is None else names[places[:, 0]]
        self.variants = variant_table(_texts(reader.sid), _texts(chroms), places[:, 2])

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        with self._lock:
            return _checked(self._reader[samples, variants].read(dtype=np.float32).val.T, self.where)


class PandasPlinkSource(GenotypeSource):
    """The DataArray of read_plink1_bin, or the (bim, fam, bed) of read_plink. Both count a1 by default."""

    def __init__(self, data: Any, journal: Journal) -> None:
        self.where, self.files = "the pandas-plink array", []
        if isinstance(data, tuple):
            variants, samples, self._values = data
        else:
            variants, samples, self._values = data, data, data.transpose("variant", "sample").data
            journal.note(
                f"{self.where} is taken to count allele a1, as read_plink1_bin does by default. "
                "With ref='a0' the edges are the same, but effect_allele and other_allele change places."
            )
        self.samples = checked_samples(_texts(samples["fid"]), _texts(samples["iid"]), self.where)
        ids, chroms, counted, other = (_texts(variants[name]) for name in ("snp", "chrom", "a1", "a0"))
        self.variants = variant_table(ids, chroms, np.asarray(variants["pos"]), counted, other)
        if self._values.shape != (len(ids), len(self.samples)):
            raise InputError(f"{self.where} does not fit its bim and fam tables. Subset all three alike.")

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        order = np.argsort(variants)  # dask is slow on unsorted rows.
        values = np.empty((len(variants), len(samples)), np.float32)
        values[order] = _checked(np.asarray(self._values[variants[order]])[:, samples], self.where)
        return values
