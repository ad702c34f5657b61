"""The interface that all genotype formats share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_SAMPLES, MAX_VARIANTS, refuse_above
from placid_mr.io.ids import Samples
from placid_mr.io.tables.tables import refuse_repeats


def variant_table(ids: Any, chroms: Any = "0", positions: Any = 0, counted: Any = "", other: Any = "") -> pd.DataFrame:
    """Chromosome 0 or position 0 means unknown, as in PLINK. An empty allele is unknown too."""
    columns = {"variant_id": ids, "chrom": chroms, "pos": positions, "counted_allele": counted, "other_allele": other}
    table = pd.DataFrame({name: v if np.isscalar(v) else pd.Series(v).array for name, v in columns.items()})
    return table.astype({"pos": "int64", "chrom": "category", "counted_allele": "category", "other_allele": "category"})


def checked_samples(family: Sequence[str], ids: Sequence[str], where: object) -> Samples:
    refuse_above(MAX_SAMPLES, len(ids), "samples", str(where), "Keep the samples that have expression.")
    if not len(ids):
        raise InputError(f"{where} lists no samples. Expected genotypes for each person.")
    samples = Samples(list(family), list(ids))
    refuse_repeats(samples.joined(), "sample", str(where))
    return samples


class GenotypeSource(ABC):
    where: str
    files: list[Path]
    samples: Samples
    variants: pd.DataFrame  # from `variant_table`
    complete = True  # false after a quick look at only the first records

    @abstractmethod
    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        """Copies of the counted allele, (variants, samples) float32, NaN where missing. Safe on threads."""

    def read_compact(self, variants: NDArray, samples: NDArray) -> NDArray:
        """The same, or as int8 with −1 for missing where the format holds only calls."""
        return self.read(variants, samples)


@dataclass(init=False, eq=False, repr=False)
class SourceOnDisk(GenotypeSource):
    """A source that another job can go on reading. A stage file keeps its declared fields, and nothing else."""

    file_format: str  # This tells the subclasses apart in a stage file.
    where: str
    files: list[Path]
    samples: Samples
    variants: pd.DataFrame


@dataclass(init=False, eq=False, repr=False)
class JoinedSource(SourceOnDisk):
    """Several filesets, such as one per chromosome, for the samples that they all have."""

    file_format = "joined"
    parts: Sequence[GenotypeSource]
    _places: NDArray  # (parts, samples) where each part has each sample
    _starts: NDArray  # (parts + 1,) the number of each part's first variant

    def __init__(self, parts: Sequence[GenotypeSource], journal: Journal) -> None:
        self.parts, self.where = parts, f"{parts[0].where} and {counted(len(parts) - 1, 'other')}"
        self.complete = all(part.complete for part in parts)
        self.files = [path for part in parts for path in part.files]
        refuse_repeats([str(path.resolve()) for path in self.files], "file", "The list of genotypes")
        first, indexes = parts[0].samples, [pd.Index(part.samples.joined()) for part in parts]
        places = np.array([index.get_indexer(indexes[0]) for index in indexes])
        shared = np.flatnonzero((places >= 0).all(axis=0))
        if not len(shared):
            raise InputError(f"{self.where} have no sample in common. Each fileset must hold the same people.")
        if left_out := len(set().union(*indexes)) - len(shared):
            journal.warn(f"{counted(left_out, 'sample')} missing from some genotype filesets left out.")
        self._places = places[:, shared]
        self.samples = Samples([first.family[i] for i in shared], [first.ids[i] for i in shared])
        joined = pd.concat([part.variants for part in parts], ignore_index=True)
        self.variants = variant_table(*(joined[column] for column in joined))
        self._starts = np.cumsum([0] + [len(part.variants) for part in parts])
        for part in parts:
            part.variants = part.variants.iloc[:0].copy()  # Held once, in the joined table.

    def _parts_of(self, variants: NDArray) -> NDArray:
        return np.searchsorted(self._starts, variants, side="right") - 1

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        values = np.empty((len(variants), len(samples)), np.float32)
        part_of = self._parts_of(variants)
        for part in np.unique(part_of):
            rows = part_of == part
            values[rows] = self.parts[part].read(variants[rows] - self._starts[part], self._places[part, samples])
        return values

    def read_compact(self, variants: NDArray, samples: NDArray) -> NDArray:
        parts = np.unique(self._parts_of(variants))
        if len(parts) != 1:
            return self.read(variants, samples)
        return self.parts[parts[0]].read_compact(variants - self._starts[parts[0]], self._places[parts[0], samples])


def name_variants(source: GenotypeSource, journal: Journal) -> None:
    """Name by position and alleles each variant whose ID is absent or repeated. The old ID stays as an alias."""
    variants = source.variants
    refuse_above(MAX_VARIANTS, len(variants), "variants", source.where, "Filter to common variants first.")
    unnamed = (variants["variant_id"].isin([".", ""]) | variants["variant_id"].duplicated(keep=False)).to_numpy()
    if not unnamed.any():
        return
    rows = variants[unnamed]
    names = pd.Series(
        [
            # Alleles in alphabetical order, so that the name does not depend on which one is counted.
            ":".join(filter(None, [chrom, str(pos), *sorted((first, second))])) if pos > 0 else name
            for name, chrom, pos, first, second in zip(*(rows[column] for column in rows), strict=True)
        ]
    )
    nth = names.groupby(names).cumcount()
    ids = variants["variant_id"].to_numpy(object, copy=True)
    ids[unnamed] = names.where(nth == 0, names + "#" + (nth + 1).astype(str))
    source.variants = variants.assign(variant_id=ids, alias=variants["variant_id"].where(unnamed).astype("category"))
    journal.note(
        f"{source.where}: {counted(len(rows), 'variant')} with no ID of their own named by position and alleles."
    )


def find_variants(source: GenotypeSource, ids: Sequence[str], journal: Journal) -> NDArray:
    """The place of each ID, or −1."""
    known = source.variants["variant_id"]
    candidates = known[known.isin(ids)].drop_duplicates()
    places = pd.Series(candidates.index, index=candidates.to_numpy()).reindex(ids).fillna(-1).to_numpy(int)
    if "alias" in source.variants and (repeated := set(ids) & set(source.variants["alias"].cat.categories) - {"."}):
        journal.warn(
            f"{counted(len(repeated), 'variant ID')}, such as {min(repeated)}, each name several records of "
            f"{source.where} and cannot be used. Give them as chrom:pos:allele:allele, alleles in alphabetical order."
        )
    return places
