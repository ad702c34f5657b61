"""One pass over every file of summary statistics, into the store."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.scales import AS_GIVEN, SD
from placid_mr.data.summaries.catalogue import Catalogue, CodedVariants
from placid_mr.data.summaries.effects import Effects
from placid_mr.data.summaries.harmonise import Harmoniser
from placid_mr.data.summaries.keys import NO_KEY, id_keys
from placid_mr.data.summaries.matching import ReferenceFilters
from placid_mr.data.summaries.outcomes import Outcome
from placid_mr.data.summaries.phenotypes import Phenotype, PhenotypeList
from placid_mr.data.summaries.reference import LdReference
from placid_mr.data.summaries.store import Records, Store
from placid_mr.data.summaries.store_builder import StoreBuilder
from placid_mr.io.sumstats.rows import numbers_of
from placid_mr.io.sumstats.source import SumstatsFile

MEDIAN_NULL_Z = 0.674  # Half of all null variants have a smaller |z|.

_MOST_WITH_SMALL_Z = 0.02  # If no more than this share of some rows lie below that, they were picked for significance.
_FEWEST_FOR_SELECTION = 8  # Eight null rows all lie above it by chance once in 256 times.
_MOST_CONFLICTING = 0.1  # A share of one phenotype's rows. Many files list a few variants twice.
_LEAST_CAUSAL_Z = 4  # Beside a genome-wide significant variant, a weaker one is over 900 times less likely the cause.
_MOST_FILES_NAMED = 3  # in one message


def only_significant(rows: int, rows_with_small_z: int) -> bool:
    """Return whether some rows seem to be the significant ones alone. A small |z| is one below MEDIAN_NULL_Z."""
    return rows >= _FEWEST_FOR_SELECTION and rows_with_small_z <= _MOST_WITH_SMALL_Z * rows


@dataclass(kw_only=True)
class FileTally:
    """What was seen of one file as it was read."""

    # These are as in SumstatsFile.
    where: str
    name: str
    has_genes: bool
    read_as: str
    doubts: list[str] = field(default_factory=list)

    outcome_counts: list[int] = field(default_factory=list)  # the rows with each Outcome
    frequencies_agree: bool = True
    lost_loci: list[str] = field(default_factory=list)  # of a trait, as SignificantRows describes them
    moved: tuple[int, int] | None = None  # If it is on another genome build: one variant, and its position there.
    rows_with_effect: int = 0
    rows_with_small_z: int = 0
    lost_to_zero_p: int = 0  # Rows that have no standard error, and whose p is written as 0.
    lost_to_large_p: int = 0  # Rows that have no standard error, and whose p is above 1.
    z_over_p: float = np.nan  # As in Effects, from the first chunk that could tell.

    @property
    def outcomes(self) -> Counter[Outcome]:
        return Counter(dict(zip(Outcome, self.outcome_counts, strict=True)))

    @property
    def only_significant(self) -> bool:
        return only_significant(self.rows_with_effect, self.rows_with_small_z)

    def count(self, chunk: pd.DataFrame, effects: Effects) -> None:
        usable = effects.usable
        self.rows_with_effect += int(np.count_nonzero(usable))
        self.rows_with_small_z += int(np.count_nonzero(np.abs(effects.beta) < MEDIAN_NULL_Z * effects.se))
        if "log10_p" in chunk:
            self.lost_to_zero_p += int(np.sum(np.isinf(numbers_of(chunk, "log10_p")) & ~usable))
        if "p_above_one" in chunk:
            self.lost_to_large_p += int(np.sum(chunk["p_above_one"] & ~usable))
        if np.isnan(self.z_over_p):
            self.z_over_p = effects.z_over_p


def _scale_of(file: SumstatsFile, effects: Effects) -> str:
    if effects.from_ratios:
        return file.ratio_scale
    if effects.standardised:
        return SD
    return file.beta_scale or AS_GIVEN


@dataclass
class ReadSoFar:
    """All that some files gave. More may be read on top of it."""

    catalogue: Catalogue
    files: list[FileTally] = field(default_factory=list)  # in the order of reading
    phenotypes: list[Phenotype] = field(default_factory=list)
    store: Store = field(default_factory=lambda: Store(files=[], places=np.zeros((0, 4), int)))
    shared_variants: int = 0  # how many the reference has, or else the genes' files
    repeated_rows: int = 0
    conflicts: int = 0  # how often two rows of one phenotype and variant disagreed


class Reader:
    """Reads some files into `read`. `listed` holds the IDs of the variants that the user named as instruments."""

    def __init__(self, read: ReadSoFar, reference: LdReference | None, least_maf: float, listed: Sequence[str]) -> None:
        self._read = read
        self._catalogue = read.catalogue
        self._builder = StoreBuilder()
        self._filters = ReferenceFilters(reference, read.catalogue) if reference else None
        self._least_maf = least_maf
        self._listed_keys = id_keys(listed)
        self._phenotype_list = PhenotypeList(read.phenotypes)
        self._earlier_phenotypes = len(read.phenotypes)

    def read(self, files: Sequence[SumstatsFile], journal: Journal) -> None:
        read = self._read
        read.shared_variants = max(read.shared_variants, len(read.catalogue.was_filtered))
        # The genes' files come first, since without a reference it is they that fill the catalogue.
        for file in sorted(files, key=lambda file: not file.has_genes):
            self._read_file(file, journal)
            if file.has_genes:
                read.shared_variants = len(read.catalogue)
        read.store = read.store.followed_by(self._builder.finish(len(read.phenotypes)))
        read.repeated_rows += self._builder.repeats
        read.conflicts += self._builder.conflicts.total()
        self._refuse_mixed_studies()

    def _may_add(self, file: SumstatsFile, given: CodedVariants, z: NDArray) -> NDArray:
        """Return a mask of the variants that may join the catalogue.

        A trait has millions, and needs only those that could be behind one of its loci, or that the user listed.
        """
        if file.has_genes:
            return np.full(len(given), self._filters is None)
        could_be_a_cause = (np.abs(z) > _LEAST_CAUSAL_Z) & (given.site != NO_KEY)
        if self._filters is not None:
            return could_be_a_cause
        is_listed = np.isin(given.id_key, self._listed_keys) | np.isin(given.other_id_key, self._listed_keys)
        return could_be_a_cause | is_listed

    def _read_file(self, file: SumstatsFile, journal: Journal) -> None:
        file_index = len(self._read.files)
        harmoniser = Harmoniser(
            self._catalogue,
            file_index=file_index,
            filters=self._filters,
            least_maf=self._least_maf,
            may_add=partial(self._may_add, file),
        )
        tally = FileTally(where=file.where, name=file.name, has_genes=file.has_genes, read_as=file.read_as)
        self._read.files.append(tally)
        self._catalogue.chromosomes.start_file()
        for chunk in journal.track(filter(len, file.chunks), f"Reading {Path(file.where).name}", None):
            effects = Effects.of(chunk)
            self._read_chunk(chunk, effects, file, harmoniser)
            tally.count(chunk, effects)
        if not harmoniser.outcomes.total():
            raise InputError(f"{file.where} has a header but no rows. Expected summary statistics.")

        matcher = harmoniser.matcher
        tally.doubts = list(file.doubts)
        tally.outcome_counts = [harmoniser.outcomes[outcome] for outcome in Outcome]
        tally.lost_loci = harmoniser.peaks.lost_loci()
        tally.frequencies_agree = harmoniser.frequencies_agree
        tally.moved = (matcher.moved_variant, matcher.moved_to) if matcher.on_other_build else None

    def _read_chunk(self, chunk: pd.DataFrame, effects: Effects, file: SumstatsFile, harmoniser: Harmoniser) -> None:
        file_index = len(self._read.files) - 1
        phenotypes = self._phenotype_list.index_rows(chunk, file, file_index=file_index, scale=_scale_of(file, effects))
        if phenotypes[0] < self._earlier_phenotypes:
            raise InputError(f"{file.where} is a trait called {file.name}, as one in the prepared study is. Rename it.")
        used = harmoniser.harmonise(chunk, effects)
        phenotypes = phenotypes[used.rows]
        records = Records(
            variant=used.variants,
            beta=used.signs * effects.beta[used.rows].astype(np.float32),
            se=effects.se[used.rows],
            n=effects.n[used.rows],
            maf=effects.maf[used.rows],
            standardised=np.full(len(phenotypes), effects.standardised, np.uint8),
        )
        self._builder.add(phenotypes, records)
        if file.has_genes:
            self._phenotype_list.place_genes(chunk, used, genes=phenotypes, catalogue=self._catalogue)

    def _refuse_mixed_studies(self) -> None:
        """Stop if a phenotype has rows that disagree at many of its variants."""
        for index, conflicts in self._builder.conflicts.items():
            if conflicts > _MOST_CONFLICTING * self._read.store.row_counts[index]:
                phenotype = self._read.phenotypes[index]
                files = " and ".join(self._read.files[file].where for file in phenotype.files[:_MOST_FILES_NAMED])
                raise InputError(
                    f"{files}: {phenotype.gene_id} has rows that disagree at {conflicts:,} of its variants. They seem "
                    "to come from different tissues or studies: give each a name of its own, with --sumstats NAME=PATH."
                )
