"""The interface that all genotype formats share, and the table of variants that each of them fills."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_SAMPLES, MAX_VARIANTS, refuse_above
from placid_mr.io.ids import Samples
from placid_mr.io.tables.tables import refuse_repeats

MAX_DOSAGE = 2.001  # Two copies of the allele, with room for rounding.

_VARIANT_COLUMNS = ("variant_id", "chrom", "pos", "counted_allele", "other_allele")


def variant_table(ids: Any, chroms: Any = "0", positions: Any = 0, counted: Any = "", other: Any = "") -> pd.DataFrame:
    """Return a table with a row for each variant. A single value stands for every row.

    `counted` and `other` are the two alleles. Chromosome 0 or position 0 means unknown, as in PLINK. An empty allele
    is unknown too.
    """
    columns = {}
    for name, values in zip(_VARIANT_COLUMNS, (ids, chroms, positions, counted, other), strict=True):
        columns[name] = values if np.isscalar(values) else pd.Series(values).array
    dtypes = {"pos": "int64", "chrom": "category", "counted_allele": "category", "other_allele": "category"}
    return pd.DataFrame(columns).astype(dtypes)


def refuse_too_many_samples(count: int, where: str) -> None:
    refuse_above(MAX_SAMPLES, count, what="samples", where=where, fix="Keep the samples that have expression.")


def refuse_too_many_variants(count: int, where: str) -> None:
    refuse_above(MAX_VARIANTS, count, what="variants", where=where, fix="Filter to common variants first.")


def checked_samples(ids: Sequence[str], where: object, family: Sequence[str] | None = None) -> Samples:
    """Return the samples of a source, unless there are none, too many or repeats. `family` holds any family IDs."""
    refuse_too_many_samples(len(ids), str(where))
    if not len(ids):
        raise InputError(f"{where} lists no samples. Expected genotypes for each person.")
    if family is None:
        family = [""] * len(ids)
    samples = Samples(family=list(family), ids=list(ids))
    refuse_repeats(samples.joined(), "sample", str(where))
    return samples


class GenotypeSource(ABC):
    """Genotypes in any format, of which any variants and samples can be read."""

    where: str  # What messages call the source.
    files: list[Path]
    samples: Samples
    variants: pd.DataFrame  # As `variant_table` makes it.
    complete = True  # This is false after a quick look at only the first records.

    @abstractmethod
    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        """Return the copies of the counted allele as (variants, samples) float32, with NaN where missing.

        The arguments are indices into `self.variants` and `self.samples`. Several threads may read at once.
        """

    def read_compact(self, variants: NDArray, samples: NDArray) -> NDArray:
        """Return what `read` does, or int8 with −1 for missing where the format holds only calls."""
        return self.read(variants, samples)


@dataclass(init=False, eq=False, repr=False)
class SourceOnDisk(GenotypeSource):
    """A source that another job can go on reading. A stage file keeps its declared fields, and nothing else."""

    file_format: str  # This tells the subclasses apart in a stage file.
    where: str
    files: list[Path]
    samples: Samples
    variants: pd.DataFrame

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        source = super().__new__(cls)
        # A stage file takes only what the object itself holds, so the class's value is copied into it.
        vars(source)["file_format"] = source.file_format
        return source


@dataclass(init=False, eq=False, repr=False)
class JoinedSource(SourceOnDisk):
    """Several filesets, such as one per chromosome, read as one for the samples that they all have."""

    file_format = "joined"
    parts: Sequence[GenotypeSource]
    _places: NDArray  # (parts, samples) Each sample's index in each part.
    _starts: NDArray  # (parts + 1,) The index of each part's first variant, and then the number of variants.

    def __init__(self, parts: Sequence[GenotypeSource], journal: Journal) -> None:
        self.parts = parts
        self.where = f"{parts[0].where} and {counted(len(parts) - 1, 'other')}"
        self.complete = all(part.complete for part in parts)
        self.files = [path for part in parts for path in part.files]
        refuse_repeats([str(path.resolve()) for path in self.files], "file", "The list of genotypes")
        self._join_samples(journal)
        self._join_variants()

    def _join_samples(self, journal: Journal) -> None:
        """Keep the samples that every part has, in the order of the first part."""
        ids_by_part = [pd.Index(part.samples.joined()) for part in self.parts]
        indices = np.array([ids.get_indexer(ids_by_part[0]) for ids in ids_by_part])  # (parts, first part's samples)
        shared = np.flatnonzero((indices >= 0).all(axis=0))
        if not len(shared):
            raise InputError(f"{self.where} have no sample in common. Each fileset must hold the same people.")
        left_out = len(set().union(*ids_by_part)) - len(shared)
        if left_out:
            journal.warn(f"{counted(left_out, 'sample')} missing from some genotype filesets left out.")
        self._places = indices[:, shared]
        first_samples = self.parts[0].samples
        self.samples = Samples(
            family=[first_samples.family[index] for index in shared],
            ids=[first_samples.ids[index] for index in shared],
        )

    def _join_variants(self) -> None:
        joined = pd.concat([part.variants for part in self.parts], ignore_index=True)
        self.variants = variant_table(
            ids=joined["variant_id"],
            chroms=joined["chrom"],
            positions=joined["pos"],
            counted=joined["counted_allele"],
            other=joined["other_allele"],
        )
        self._starts = np.cumsum([0] + [len(part.variants) for part in self.parts])
        # The parts' own tables are emptied, so that each variant is held only once.
        for part in self.parts:
            part.variants = part.variants.iloc[:0].copy()

    def _parts_of(self, variants: NDArray) -> NDArray:
        """Return the index of the part that holds each variant, as (variants,)."""
        return np.searchsorted(self._starts, variants, side="right") - 1

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        values = np.empty((len(variants), len(samples)), np.float32)
        part_of_variant = self._parts_of(variants)
        for part in np.unique(part_of_variant):
            in_part = part_of_variant == part
            part_variants = variants[in_part] - self._starts[part]
            values[in_part] = self.parts[part].read(part_variants, self._places[part, samples])
        return values

    def read_compact(self, variants: NDArray, samples: NDArray) -> NDArray:
        parts = np.unique(self._parts_of(variants))
        if len(parts) != 1:
            return self.read(variants, samples)
        part = parts[0]
        return self.parts[part].read_compact(variants - self._starts[part], self._places[part, samples])


def _names_by_position(variants: pd.DataFrame) -> pd.Series:
    """Return chrom:pos:allele:allele for each variant, or its old ID if it has no position.

    Where a name repeats, the second variant gets #2 after it, and so on.
    """
    names = []
    columns = [variants[column] for column in _VARIANT_COLUMNS]
    for variant_id, chrom, pos, counted_allele, other_allele in zip(*columns, strict=True):
        if pos > 0:
            # The alleles are sorted, so that the name does not depend on which one is counted.
            alleles = sorted((counted_allele, other_allele))
            known_fields = filter(None, [chrom, str(pos), *alleles])
            names.append(":".join(known_fields))
        else:
            names.append(variant_id)
    return _with_repeats_numbered(pd.Series(names))


def _with_repeats_numbered(names: pd.Series) -> pd.Series:
    occurrence = names.groupby(names).cumcount() + 1
    return names.where(occurrence == 1, names + "#" + occurrence.astype(str))


def name_variants(source: GenotypeSource, journal: Journal) -> None:
    """Name by position and alleles each variant whose ID is absent or repeated. The old ID stays as an alias."""
    variants = source.variants
    refuse_too_many_variants(len(variants), source.where)
    old_ids = variants["variant_id"]
    unnamed = (old_ids.isin([".", ""]) | old_ids.duplicated(keep=False)).to_numpy()
    if not unnamed.any():
        return
    names = _names_by_position(variants[unnamed])
    new_ids = old_ids.to_numpy(object, copy=True)
    new_ids[unnamed] = names
    aliases = old_ids.where(unnamed).astype("category")
    source.variants = variants.assign(variant_id=new_ids, alias=aliases)
    journal.note(
        f"{source.where}: {counted(len(names), 'variant')} with no ID of their own named by position and alleles."
    )


def find_variants(source: GenotypeSource, ids: Sequence[str], journal: Journal) -> NDArray:
    """Return the index of the variant with each ID, or −1 where there is none, as (ids,)."""
    known_ids = source.variants["variant_id"]
    found_ids = known_ids[known_ids.isin(ids)].drop_duplicates()
    index_of_id = pd.Series(found_ids.index, index=found_ids.to_numpy())
    indices = index_of_id.reindex(ids).fillna(-1).to_numpy(int)
    if "alias" in source.variants:
        _warn_of_repeated_ids(source, ids, journal)
    return indices


def _warn_of_repeated_ids(source: GenotypeSource, ids: Sequence[str], journal: Journal) -> None:
    aliases = set(source.variants["alias"].cat.categories) - {"."}
    repeated = set(ids) & aliases
    if repeated:
        journal.warn(
            f"{counted(len(repeated), 'variant ID')}, such as {min(repeated)}, each name several records of "
            f"{source.where} and cannot be used. Give them as chrom:pos:allele:allele, alleles in alphabetical order."
        )
