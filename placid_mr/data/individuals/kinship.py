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

_FEWEST_FOR_KINSHIP = 1000  # An entry's standard error is then 0.03, and the loci under test are no large part of it.
_FEWEST_FOR_DUPLICATES = 100  # markers. With fewer, strangers can match.
_FOR_A_LOOK, _FOR_DUPLICATES = 4000, 1000  # markers
_FOR_KINSHIP, _MOST_CALLS = 20_000, 2**27  # markers, unless they would pass half a GiB
_NOT_AUTOSOMES = {"X", "Y", "Z", "W", "MT"}  # They would tell sex, or the mother's line, for kinship.
_TOPIC = "Relatives and ancestry"


@dataclass(frozen=True)
class SpreadMarkers:
    """Common variants from all over the genome."""

    rows: NDArray  # standardised, in single precision
    first_half: int  # So many rows come first, from every other chromosome or from half of the only one.

    @classmethod
    def read(
        cls, source: GenotypeSource, genome: Genome, samples: NDArray, settings: Settings, most: int
    ) -> "SpreadMarkers":
        others = [place for place, name in enumerate(genome.names) if name in _NOT_AUTOSOMES]
        variants = np.flatnonzero(~np.isin(genome.variant_chrom, others))
        variants = variants[np.lexsort([genome.variant_pos[variants], genome.variant_chrom[variants]])]
        probe = variants[evenly(len(variants), 500)]
        passing = Block.read(source, probe, samples, settings).passes.mean() if len(probe) else 1
        variants = variants[evenly(len(variants), int(most / max(passing, 0.02)))]
        found, rank = np.unique(genome.variant_chrom[variants], return_inverse=True)
        variants = variants[np.argsort(rank % 2, kind="stable")]
        # Memory is taken only as rows are filled.
        rows, passed = np.empty((len(variants), len(samples)), np.float32), np.zeros(len(variants), bool)
        for part in row_blocks(*rows.shape):
            block, filled = Block.read(source, variants[part], samples, settings), int(passed.sum())
            passed[part] = block.passes
            rows[filled : passed.sum()] = unit_length(block.centred[block.passes])
        first_half = passed[: np.sum(rank % 2 == 0)].sum() if len(found) > 1 else (passed.sum() + 1) // 2
        return cls(rows[: passed.sum()], int(first_half))

    def halves(self) -> tuple[NDArray, NDArray]:
        return self.rows[: self.first_half], self.rows[self.first_half :]


def _find_duplicates(markers: SpreadMarkers, ids: Sequence[str], journal: Journal) -> list[tuple[int, int]]:
    """Pairs of places among the samples in use. Names go in a note, as the report shows warnings."""
    topic = "Distinct genotypes"
    if len(markers.rows) < _FEWEST_FOR_DUPLICATES:
        journal.unchecked(topic, "The variants are too few to compare people by.", quietly=True)
        return []
    pairs = relatedness.same_genotypes(markers.rows[evenly(len(markers.rows), _FOR_DUPLICATES)])
    if not pairs:
        journal.passed(topic, "Every sample's genotypes are its own.")
        return []
    journal.failed(
        topic,
        f"{counted(len(pairs), 'pair')} of samples with the same genotypes: duplicates, or identical twins. A person "
        "entered twice makes p-values too small: leave one of each out with --keep. samples.tsv names them.",
    )
    journal.note(f"Samples with the same genotypes: {some((f'{ids[a]} and {ids[b]}' for a, b in pairs), 10)}.")
    return pairs


@dataclass(frozen=True)
class KinshipFitter:
    source: GenotypeSource
    samples: Samples  # the source's, with the user's aliases
    genome: Genome
    cohort: Cohort
    settings: Settings
    journal: Journal
    threads: int

    @property
    def _covariates(self) -> NDArray:
        """Those that are held fixed between genes."""
        return (
            self.cohort.given_covariates if abilities_of(self.settings).finds_hidden_factors else self.cohort.covariates
        )

    def markers(self, most: int = _FOR_A_LOOK) -> SpreadMarkers:
        return SpreadMarkers.read(self.source, self.genome, self.cohort.samples, self.settings, most)

    def _model(self, look: SpreadMarkers, given: Any, found: str) -> MixedModel:
        cohort, n = self.cohort, len(self.cohort.samples)
        fixed, enough = np.empty((0, n)), len(look.rows) >= _FEWEST_FOR_KINSHIP
        if enough and not relatedness.is_dense(n):
            fixed = relatedness.ancestry_pcs(look.rows, look.first_half)
        if given is None:
            markers = self.markers(max(min(_FOR_KINSHIP, _MOST_CALLS // n), _FOR_A_LOOK)).rows
            for part in row_blocks(*markers.shape):
                markers[part] = unit_length(without(markers[part], fixed))
            rows, count, origin = relatedness.genomic_rows(markers), len(markers), f"{len(markers):,} variants"
            del markers  # They go once the rows are read.
        else:
            file = open_kinship(given, self.journal)
            rows, count, origin = file.among(self.samples, cohort.samples, self.journal), None, file.where
        if relatedness.is_dense(n):
            kinship = relatedness.dense_kinship(rows, n)
        else:
            kinship, least = relatedness.sparse_kinship(rows, n, count)
            origin += f", kept where it is above {least:.2g}, and {counted(len(fixed), 'genotype PC')}"
        model = fit_mixed_model(
            Spectrum.of(kinship), fixed, cohort.expression, self._covariates, look.rows, self.threads
        )
        self.journal.count(kinship_variants=count or 0, genotype_pcs=len(fixed))
        said = (
            f"{found}A linear mixed model allows for relatives and ancestry, with a kinship from {origin}. It explains "
            f"{model.mean_estimate:.0%} of a gene's variance on average."
        )
        self.journal.note(said)
        self.journal.passed(_TOPIC, said)
        return model

    def with_relatedness(self, given: Any) -> Cohort:
        """given: the value of --kinship."""
        if not self.source.complete:
            self.journal.unchecked(_TOPIC, "Relatedness is left to the run, which reads all the variants.")
            return self.cohort
        look, roster = self.markers(), self.cohort.roster
        twins = _find_duplicates(look, [roster.genotyped[place] for place in roster.used], self.journal)
        return replace(self.cohort, roster=replace(roster, same_genotypes=twins), mixed=self._fit(given, look))

    def _fit(self, given: Any, look: SpreadMarkers) -> MixedModel | None:
        choice, journal = kinship_choice(given), self.journal
        if not len(self.cohort.nodes):
            return None
        if choice == "matrix":
            return self._model(look, given, "")
        if len(look.rows) < _FEWEST_FOR_KINSHIP:
            journal.unchecked(
                _TOPIC,
                f"The common variants ({len(look.rows)}) are too few to estimate a kinship, so none is used. If people "
                "are related or of mixed ancestry, give a matrix with --kinship.",
                quietly=choice == "none",
            )
            return None
        structure = relatedness.Structure.of(*look.halves(), self.cohort.expression, self._covariates)
        if not structure.matters:
            after = ", beyond the covariates" if len(self._covariates) else ""
            seen = (
                "only faint structure, which the genes hardly follow"
                if structure.is_real
                else "no relatives or ancestry"
            )
            journal.note(said := f"The genotypes show {seen}{after}. No kinship is used.")
            journal.passed(_TOPIC, said)
            return None
        found = (
            "The genotypes show relatives or ancestry: tests between unlinked variants are inflated "
            f"{structure.inflation:.2f}-fold. "
        )
        if choice == "auto" and abilities_of(self.settings).has_mixed_model:
            return self._model(look, None, found)
        cause = "--kinship is none" if choice == "none" else "--method paper has no mixed model"
        journal.failed(_TOPIC, f"{found}That makes false edges, and {cause}. Use the defaults, or give genotype PCs.")
        return None
