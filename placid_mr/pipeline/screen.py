"""The screen stage: every regulator against one block of genes, by distance covariance and by a linear test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.core.rows import Rows
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.nearby import NearbyGenotypes
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.loci.finemap import Signal
from placid_mr.loci.linear import LinearScreen, linear_screen
from placid_mr.loci.markers import GenotypedMarkers, linked_markers
from placid_mr.loci.problem import CisFits, LocusProblem, TraitData
from placid_mr.method.anchors import Fitting
from placid_mr.method.results import Problem
from placid_mr.method.robust.calling import screen_level
from placid_mr.method.robust.screen import Screen
from placid_mr.pipeline.clump import Chosen, Instruments
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.subsets import Subset


@dataclass(frozen=True)
class Screens:
    nonlinear: Screen
    linear: LinearScreen

    @classmethod
    def join(cls, parts: Sequence["Screens"]) -> "Screens":
        return cls(Screen.join([part.nonlinear for part in parts]), LinearScreen.join([part.linear for part in parts]))


def _variants_and_owners(instruments: Instruments) -> tuple[NDArray, NDArray]:
    table = instruments.selection.table
    owned = [(index, gene) for gene, own in instruments.of_gene.items() for index in own]
    rows, owners = np.array(owned or list(enumerate(table["gene"])), int).reshape(-1, 2).T
    return table["variant"].to_numpy()[rows], owners


def untested_pairs(
    genome: Genome, variants: NDArray, owners: NDArray, excluded: NDArray, distance: int, journal: Journal
) -> sparse.csc_array:
    """(genes, genes), true where an instrument of the first is too near the second, or the user excluded the pair."""
    first, second = np.vstack([excluded, excluded[:, ::-1]]).T
    listed = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(len(genome.gene_chrom),) * 2)
    untested = sparse.csc_array(genome.nearby_pairs(variants, owners, distance) + listed)
    journal.count(pairs_near_or_excluded=untested[np.unique(owners)].nnz - untested.diagonal().sum())
    return untested


def fitting_of(
    study: Study, instruments: Instruments, phenotypes: Phenotypes, journal: Journal, threads: int
) -> Fitting:
    owned, distance = _variants_and_owners(instruments), study.settings.min_distance
    untested = untested_pairs(study.genome, *owned, study.excluded, distance, journal)
    cohort = study.cohort
    problem = Problem(
        phenotypes, instruments.selection.genotypes, untested, cohort.traits, cohort.trait_samples(phenotypes)
    )
    return Fitting(problem, instruments.of_gene, study.settings, journal, threads)


@dataclass(frozen=True)
class Screening:
    """The instruments before any gene has lost one to another, in the whole cohort or in one group."""

    study: Study
    chosen: Chosen
    fitting: Fitting
    samples: NDArray  # places in the genotypes
    cis: CisFits | None = None  # where loci are weighed

    @classmethod
    def of(cls, study: Study, chosen: Chosen, journal: Journal, threads: int) -> "Screening":
        study = chosen.applied_to(study)
        fitting = fitting_of(study, chosen.instruments, study.phenotypes, journal, threads)
        return cls(study, chosen, fitting, study.cohort.samples)._with_cis_fits()

    def within(self, members: NDArray, journal: Journal) -> "Screening":
        """The same instruments, for some of the samples."""
        phenotypes = self.study.cohort.phenotypes_of(members)
        trait_samples = self.study.cohort.trait_samples(phenotypes, members)
        group = replace(self.fitting.problem, phenotypes=phenotypes, trait_samples=trait_samples)
        fitting = self.fitting.within(group, members, journal)
        return Screening(self.study, self.chosen, fitting, self.samples[members])._with_cis_fits()

    def _genotypes(self, phenotypes: Phenotypes) -> AdjustedGenotypes:
        return AdjustedGenotypes(self.study.source, self.samples, phenotypes, self.study.settings)

    def _local(self) -> list[tuple[int, int]]:
        """Instruments and their genes. A trait is local to no variant, and so no candidate at a locus."""
        owned, traits = sorted(self.fitting.instruments_of.items()), self.fitting.problem.traits
        return [(index, gene) for gene, own in owned if gene not in traits for index in own]

    def _markers(self, phenotypes: Phenotypes) -> GenotypedMarkers:
        rows, genes = np.array(self._local()).T
        variants, genome = self.chosen.instruments.selection.table["variant"].to_numpy()[rows], self.study.genome
        genotypes, adjusted = self._genotypes(phenotypes), Rows.zeros(len(variants), phenotypes.n)
        for part in adjusted.parts():
            adjusted[part] = genotypes.read(variants[part])
        placed = genome.variant_chrom[variants] != UNKNOWN  # Any other is taken to lie at its gene.
        chrom = np.where(placed, genome.variant_chrom[variants], genome.gene_chrom[genes])
        pos = np.where(placed, genome.variant_pos[variants], genome.gene_start[genes])
        ld = linked_markers(adjusted, chrom, pos, phenotypes.df)
        return GenotypedMarkers(variants, genes, ld, phenotypes.df, phenotypes.mixed is not None, adjusted)

    def _with_cis_fits(self) -> "Screening":
        if not self.study.weighs_loci or not self._local():
            return self
        phenotypes = self.fitting.problem.phenotypes
        if self.study.settings.transform != "rank-normal":  # The Bayes factors take the noise to be normal.
            phenotypes = phenotypes.as_normal_scores()
        cis = CisFits.of(phenotypes, self._markers(phenotypes), self.fitting.problem.traits, self.fitting.journal)
        return replace(self, cis=cis)

    def _trait_data(self) -> TraitData | None:
        problem, study = self.fitting.problem, self.study
        if problem.trait_samples is None:
            return None
        instrument_of_marker = np.array([index for index, _ in self._local()])

        def genotypes_in(subset: Subset) -> NearbyGenotypes:
            samples = self.samples[subset.members]
            return NearbyGenotypes(
                study.genome, AdjustedGenotypes(study.source, samples, subset.phenotypes, study.settings)
            )

        def calls(markers: NDArray) -> NDArray:
            return problem.instruments[instrument_of_marker[markers]]

        return TraitData(problem.traits, problem.trait_samples, calls, genotypes_in)

    def loci(self) -> LocusProblem | None:
        if self.cis is None:
            return None
        study, markers, signals = self.study, self.cis.markers, self.chosen.scan.signals
        if study.listed is not None:
            signals = {gene: [Signal.at(v) for v in markers.variants[own]] for gene, own in markers.of_gene.items()}
        # In its own cis window, a target's eQTL cannot be told from a neighbour's effect on it.
        local = study.genome.nearby_pairs(*_variants_and_owners(self.chosen.instruments), study.settings.cis_window)
        return LocusProblem(
            self.cis,
            NearbyGenotypes(study.genome, self._genotypes(self.cis.phenotypes)),
            signals,
            sparse.csr_array(self.fitting.problem.untested + local),
            study.genome.gene_chrom,
            study.genome.gene_start,
            self._trait_data(),
        )

    def screen(self, shard: int = 1, shards: int = 1) -> Screens:
        """One block of genes. Shards count from 1."""
        count, fitting, linear = len(self.study.cohort.used), self.fitting, LinearScreen.join([])
        genes = slice(count * (shard - 1) // shards, count * shard // shards)
        if loci := self.loci():
            linear = linear_screen(loci, genes, screen_level(fitting.settings), fitting.journal, fitting.threads)
        return Screens(fitting.screen(genes), linear)

    def among_selected(self, screens: Screens) -> Screen:
        """The screen of the pairs that may be edges. After --select those are fewer, and so need less correction."""
        selected = self.study.cohort.selected
        return screens.nonlinear if selected is None else self.fitting.of_selected(selected).screen()
