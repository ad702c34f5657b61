"""Genotypes that other Python libraries have already opened."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.errors import InputError
from placid_mr.io.genotypes.source import GenotypeSource, checked_samples, variant_table
from placid_mr.journal import Journal


def _texts(values: Any) -> list[str]:
    return [str(value) for value in np.asarray(values)]


def _checked(values: Any, where: str) -> NDArray:
    counts = np.ascontiguousarray(values, np.float32)
    if ((counts < 0) | (counts > 2.001)).any():
        raise InputError(f"{where} holds values outside 0 to 2. Pass allele counts, not standardised genotypes.")
    return counts


class SnpReaderSource(GenotypeSource):
    """Any pysnptools SnpReader. It does not tell its alleles."""

    def __init__(self, reader: Any) -> None:
        self.where, self.files, self._reader, self._lock = "the SnpReader", [], reader, threading.Lock()
        self.samples = checked_samples(_texts(reader.iid[:, 0]), _texts(reader.iid[:, 1]), self.where)
        places = np.nan_to_num(np.asarray(reader.pos, float)).astype(np.int64)  # chromosome, cM, base pairs
        self.variants = variant_table(_texts(reader.sid), _texts(places[:, 0]), places[:, 2])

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
