"""Whether a cohort has relatives, ancestry or repeated people, and the mixed model that allows for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.rows import row_blocks
from placid_mr.core.settings import Settings, kinship_choice
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import Block
from placid_mr.data.individuals import relatedness
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.io.ids import Samples
from placid_mr.io.kinship import open_kinship
from placid_mr.stats.heritability import fit_mixed_model
from placid_mr.stats.mixed import MixedModel, Spectrum
from placid_mr.stats.projections import unit_length, without

# With this many markers an entry of the kinship has a standard error of 0.03, and the loci under test are no large part
# of it.
_MIN_MARKERS_FOR_KINSHIP = 1000
_MIN_MARKERS_FOR_DUPLICATES = 100  # With fewer, unrelated people can match.
_MARKERS_FOR_DUPLICATES = 1000  # Samples are compared at no more markers than this.
_MARKERS_FOR_STRUCTURE = 4000  # About this many are read to see whether a kinship is needed.
_MARKERS_FOR_KINSHIP = 20_000  # About this many are read to make one, if memory allows.
_MAX_CALLS = 2**27  # This many calls take half a GiB in single precision.
_TRIAL_VARIANTS = 500  # This many variants are read first, to learn what share of all pass the filters.
_MIN_PASSING_SHARE = 0.02  # That share is taken to be at least this, which bounds the number of variants read.
_NOT_AUTOSOMES = {"X", "Y", "Z", "W", "MT"}  # These would pass off a shared sex, or maternal line, as kinship.

# The names of two checks in the report's table of the data's health.
_KINSHIP_TOPIC = "Relatives and ancestry"
_DUPLICATES_TOPIC = "Distinct genotypes"


@dataclass(frozen=True)
class _Markers:
    """Common variants from all over the genome, in two halves.

    One half holds every other chromosome. If there is only one chromosome, it is cut in the middle.
    """

    rows: NDArray  # (markers, samples) centred and of length 1, in single precision
    in_first_half: int  # This many rows come first.

    @property
    def first_half(self) -> NDArray:
        return self.rows[: self.in_first_half]

    @property
    def second_half(self) -> NDArray:
        return self.rows[self.in_first_half :]


@dataclass(frozen=True)
class _KinshipSource:
    rows: relatedness.KinshipRows  # They can be read only once.
    marker_count: int | None  # None for the user's matrix
    description: str


def _autosomal_variants(genome: Genome) -> NDArray:
    """Return the variants that are on no sex chromosome and not mitochondrial, in order along the genome."""
    excluded = [chrom for chrom, name in enumerate(genome.names) if name in _NOT_AUTOSOMES]
    variants = np.flatnonzero(~np.isin(genome.variant_chrom, excluded))
    along_genome = np.lexsort([genome.variant_pos[variants], genome.variant_chrom[variants]])
    return variants[along_genome]


def _find_duplicates(markers: NDArray, sample_ids: Sequence[str], journal: Journal) -> list[tuple[int, int]]:
    """Return the pairs of samples in use that have the same genotypes at `markers`, (markers, samples)."""
    if len(markers) < _MIN_MARKERS_FOR_DUPLICATES:
        journal.unchecked(_DUPLICATES_TOPIC, "The variants are too few to compare people by.", quietly=True)
        return []
    pairs = relatedness.same_genotypes(markers[evenly(len(markers), _MARKERS_FOR_DUPLICATES)])
    if not pairs:
        journal.passed(_DUPLICATES_TOPIC, "Every sample's genotypes are its own.")
        return []
    journal.failed(
        _DUPLICATES_TOPIC,
        f"{counted(len(pairs), 'pair')} of samples with the same genotypes: duplicates, or identical twins. A person "
        "entered twice makes p-values too small: leave one of each out with --keep. samples.tsv names them.",
    )
    # The samples' names go in a note, because the report shows warnings and may be shared.
    named_pairs = [f"{sample_ids[first]} and {sample_ids[second]}" for first, second in pairs]
    journal.note(f"Samples with the same genotypes: {some(named_pairs, most=10)}.")
    return pairs


@dataclass(frozen=True)
class KinshipFitter:
    """Finds how the samples of a cohort are related, and fits a mixed model where one is called for."""

    source: GenotypeSource
    samples: Samples  # the source's, with the user's aliases
    genome: Genome
    cohort: Cohort
    settings: Settings
    journal: Journal
    threads: int

    def with_relatedness(self, given: Any) -> Cohort:
        """Return the cohort with its duplicates noted, and with any mixed model. `given` is the value of --kinship."""
        if not self.source.complete:
            self.journal.unchecked(_KINSHIP_TOPIC, "Relatedness is left to the run, which reads all the variants.")
            return self.cohort
        markers = self._read_markers(_MARKERS_FOR_STRUCTURE)
        sheet = self.cohort.sample_sheet
        sample_ids = [sheet.genotype_ids[genotyped] for genotyped in sheet.used_genotyped]
        duplicates = _find_duplicates(markers.rows, sample_ids, self.journal)
        mixed = self._mixed_model_if_needed(markers, given)
        return replace(self.cohort, sample_sheet=replace(sheet, same_genotypes=duplicates), mixed=mixed)

    @property
    def _covariates(self) -> NDArray:
        """The covariates that are held fixed between genes, (covariates, samples)."""
        if abilities_of(self.settings).finds_hidden_factors:
            return self.cohort.given_covariates
        return self.cohort.covariates

    def _read_block(self, variants: NDArray) -> Block:
        return Block.read(self.source, variants, samples=self.cohort.samples, settings=self.settings)

    def _spread_variants(self, wanted: int) -> NDArray:
        """Return autosomal variants at even steps, so many that about `wanted` of them will pass the filters."""
        variants = _autosomal_variants(self.genome)
        if len(variants) == 0:
            return variants
        trial = variants[evenly(len(variants), _TRIAL_VARIANTS)]
        passing_share = max(self._read_block(trial).passes.mean(), _MIN_PASSING_SHARE)
        return variants[evenly(len(variants), int(wanted / passing_share))]

    def _read_passing(self, variants: NDArray) -> tuple[NDArray, NDArray]:
        """Return the rows of the variants that pass the filters, (passing, samples), and a mask of those variants."""
        rows = np.empty((len(variants), len(self.cohort.samples)), np.float32)  # This takes memory only as it fills.
        passes = np.zeros(len(variants), bool)
        filled = 0
        for block in row_blocks(*rows.shape):
            genotypes = self._read_block(variants[block])
            passes[block] = genotypes.passes
            passing = int(passes[block].sum())
            rows[filled : filled + passing] = unit_length(genotypes.centred[genotypes.passes])
            filled += passing
        return rows[:filled], passes

    def _read_markers(self, wanted: int) -> _Markers:
        variants = self._spread_variants(wanted)
        chromosomes, chromosome_rank = np.unique(self.genome.variant_chrom[variants], return_inverse=True)
        is_in_second_half = chromosome_rank % 2 == 1
        by_half = np.argsort(is_in_second_half, kind="stable")
        rows, passes = self._read_passing(variants[by_half])
        if len(chromosomes) > 1:
            in_first_half = int(np.sum(passes & ~is_in_second_half[by_half]))
        else:
            in_first_half = (len(rows) + 1) // 2
        return _Markers(rows=rows, in_first_half=in_first_half)

    def _mixed_model_if_needed(self, markers: _Markers, given: Any) -> MixedModel | None:
        """Return a mixed model if the user gives a matrix, or if the genotypes call for one and it is allowed."""
        choice = kinship_choice(given)
        if len(self.cohort.nodes) == 0:
            return None
        if choice == "matrix":
            return self._fit(markers, matrix=given, preamble="")
        if len(markers.rows) < _MIN_MARKERS_FOR_KINSHIP:
            self.journal.unchecked(
                _KINSHIP_TOPIC,
                f"The common variants ({len(markers.rows)}) are too few to estimate a kinship, so none is used. If "
                "people are related or of mixed ancestry, give a matrix with --kinship.",
                quietly=choice == "none",
            )
            return None

        structure = relatedness.measure_structure(
            markers.first_half, markers.second_half, expression=self.cohort.expression, covariates=self._covariates
        )
        if not structure.matters:
            self._note_harmless(structure)
            return None
        preamble = (
            "The genotypes show relatives or ancestry: tests between unlinked variants are inflated "
            f"{structure.inflation:.2f}-fold. "
        )
        if choice == "auto" and abilities_of(self.settings).has_mixed_model:
            return self._fit(markers, matrix=None, preamble=preamble)
        cause = "--kinship is none" if choice == "none" else "--method paper has no mixed model"
        self.journal.failed(
            _KINSHIP_TOPIC, f"{preamble}That makes false edges, and {cause}. Use the defaults, or give genotype PCs."
        )
        return None

    def _note_harmless(self, structure: relatedness.Structure) -> None:
        seen = "no relatives or ancestry"
        if structure.is_real:
            seen = "only faint structure, which the genes hardly follow"
        if len(self._covariates):
            seen += ", beyond the covariates"
        text = f"The genotypes show {seen}. No kinship is used."
        self.journal.note(text)
        self.journal.passed(_KINSHIP_TOPIC, text)

    def _kinship_from_genotypes(self, pcs: NDArray) -> _KinshipSource:
        """Return the kinship that is left after some genotype PCs, (PCs, samples).

        Only its rows refer to the markers, which are therefore freed once the rows have been read.
        """
        affordable = min(_MARKERS_FOR_KINSHIP, _MAX_CALLS // len(self.cohort.samples))
        markers = self._read_markers(max(affordable, _MARKERS_FOR_STRUCTURE)).rows
        for block in row_blocks(*markers.shape):
            markers[block] = unit_length(without(markers[block], pcs))
        return _KinshipSource(
            rows=relatedness.genomic_rows(markers), marker_count=len(markers), description=f"{len(markers):,} variants"
        )

    def _kinship_from_matrix(self, matrix: Any) -> _KinshipSource:
        file = open_kinship(matrix, self.journal)
        rows = file.among(self.samples, self.cohort.samples, self.journal)
        return _KinshipSource(rows=rows, marker_count=None, description=file.where)

    def _fit(self, markers: _Markers, *, matrix: Any, preamble: str) -> MixedModel:
        """Fit the mixed model with the user's `matrix`, or with a kinship from the genotypes if that is None.

        A cohort that is too large for a dense kinship gets genotype PCs for its ancestry, and a sparse kinship for its
        relatives. `preamble` opens what the journal is told.
        """
        samples = len(self.cohort.samples)
        is_dense = relatedness.is_dense(samples)
        pcs = np.empty((0, samples))
        if not is_dense and len(markers.rows) >= _MIN_MARKERS_FOR_KINSHIP:
            pcs = relatedness.ancestry_pcs(markers.rows, markers.in_first_half)

        origin = self._kinship_from_genotypes(pcs) if matrix is None else self._kinship_from_matrix(matrix)
        description = origin.description
        if is_dense:
            kinship = relatedness.dense_kinship(origin.rows, samples)
        else:
            kinship, threshold = relatedness.sparse_kinship(origin.rows, samples, origin.marker_count)
            description += f", kept where it is above {threshold:.2g}, and {counted(len(pcs), 'genotype PC')}"

        model = fit_mixed_model(
            spectrum=Spectrum.of(kinship),
            fixed=pcs,
            genes=self.cohort.expression,
            covariates=self._covariates,
            markers=markers.rows,
            threads=self.threads,
        )
        self.journal.count(kinship_variants=origin.marker_count or 0, genotype_pcs=len(pcs))
        text = (
            f"{preamble}A linear mixed model allows for relatives and ancestry, with a kinship from {description}. It "
            f"explains {model.mean_estimate:.0%} of a gene's variance on average."
        )
        self.journal.note(text)
        self.journal.passed(_KINSHIP_TOPIC, text)
        return model
