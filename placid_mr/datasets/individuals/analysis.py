"""Individuals with their instruments: the whole cohort, or one group of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.causes.individuals import IndividualMeasurer
from placid_mr.checks.fit import check_testable_traits
from placid_mr.core.journal import Finding, Journal
from placid_mr.core.rows import Rows
from placid_mr.core.scales import RISK
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.nearby import NearbyGenotypes
from placid_mr.datasets.dataset import Analysis, GroupAnalysis, LocusData, Screened
from placid_mr.datasets.individuals.fits import (
    IndividualFits,
    assign_genotyped,
    fit_cis,
    local_instruments,
    with_first_stages,
    with_restored,
)
from placid_mr.datasets.individuals.sharing import SumstatsWriter
from placid_mr.datasets.instruments import GenotypedInstruments
from placid_mr.instruments.selection import Selection
from placid_mr.loci.evidence import Profile
from placid_mr.loci.examiner import Examiner
from placid_mr.loci.finemap import Signal
from placid_mr.loci.leads import Leads
from placid_mr.loci.linear import LinearScreen, linear_screen
from placid_mr.loci.markers import linked_markers
from placid_mr.loci.problem import LocusProblem, TraitData
from placid_mr.loci.trans_scan import TransScan
from placid_mr.loci.weighing import Weighing
from placid_mr.method.estimator import estimator_for
from placid_mr.method.layer_links import LayerLinks
from placid_mr.method.paper.fit import PaperMethod
from placid_mr.method.results import Fit, Problem, Question
from placid_mr.method.robust.calling import screen_level
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.method.robust.screen import Screen
from placid_mr.method.strength import still_varying
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import unit_length
from placid_mr.stats.subsets import Subset
from placid_mr.tables.result import Individuals

if TYPE_CHECKING:
    from placid_mr.datasets.individuals.dataset import IndividualDataset


@dataclass(frozen=True, kw_only=True)
class IndividualAnalysis(Analysis[GenotypedInstruments]):
    dataset: "IndividualDataset"
    cohort: Cohort  # with the covariates and the mixed model that hold between genes
    members: NDArray | None  # a group's indexes among the cohort's samples, or None for all of them
    signals: Mapping[int, list[Signal]]  # each gene's, from the scan
    instruments: GenotypedInstruments
    fits: IndividualFits
    untested: sparse.csc_array  # (nodes, nodes)
    in_cis: sparse.coo_array  # (nodes, nodes) true where an instrument of the first is in the second's cis window
    journal: Journal
    threads: int

    @property
    def _columns(self) -> NDArray | slice:
        return slice(None) if self.members is None else self.members

    @property
    def samples(self) -> NDArray:
        """The samples' indexes in the genotype source."""
        return self.cohort.samples[self._columns]

    @cached_property
    def problem(self) -> Problem:
        phenotypes = self.fits.phenotypes
        return Problem(
            phenotypes=phenotypes,
            instruments=self.instruments.genotypes,
            untested=self.untested,
            traits=self.dataset.nodes.traits,
            trait_samples=self.cohort.trait_samples(phenotypes, self._columns),
        )

    def _question(self, instruments: GenotypedInstruments) -> Question | None:
        if self.dataset.asked is None:
            return None
        lost_to: dict[int, set[int]] = {gene: set() for gene in instruments.restored}
        for instrument, losers in enumerate(instruments.selection.locus_genes):
            for gene in lost_to.keys() & losers:
                lost_to[gene].add(instrument)
        return Question(pairs=self.dataset.asked.node_pairs, restored=instruments.restored, lost_to=lost_to)

    def _links(self, instruments: GenotypedInstruments) -> LayerLinks | None:
        dataset = self.dataset
        if dataset.nodes.layers is None:
            return None
        genome = dataset.genome
        phenotypes = self.fits.phenotypes
        rows = Rows.zeros(*instruments.genotypes.shape)
        for block in rows.parts():
            rows[block] = unit_length(phenotypes.adjusted(instruments.genotypes[block].astype(float)))
        variants = instruments.variants
        r2 = linked_markers(rows, genome.variant_chrom[variants], genome.variant_pos[variants], phenotypes.df)
        owners = instruments.selection.table["gene"].to_numpy()
        return LayerLinks.of(dataset.nodes.layers, r2, owners, dataset.own_proteins())

    def _method(
        self,
        instruments: GenotypedInstruments,
        *,
        selected: NDArray | None,
        has_residual_evidence: bool = False,
        links: LayerLinks | None = None,
    ) -> RobustMethod | PaperMethod:
        """`selected` is a mask of the nodes that may be sources and targets, or None for all."""
        problem = replace(
            self.problem,
            instruments=instruments.genotypes,
            selected=selected,
            question=self._question(instruments),
            links=links,
        )
        of_node = instruments.of_node
        if selected is not None:
            of_node = {node: own for node, own in of_node.items() if selected[node]}
        return estimator_for(
            problem,
            of_node,
            self.dataset.settings,
            self.journal,
            threads=self.threads,
            has_residual_evidence=has_residual_evidence,
        )

    def screen(self, targets: slice) -> Screened:
        loci = self._locus_problem()
        linear = LinearScreen.empty()
        leads = Leads.empty()
        if loci is not None:
            level = screen_level(self.dataset.settings)
            linear = linear_screen(loci, targets, level, self.journal, self.threads)
            leads = TransScan(loci, self.dataset.trans_variants, level, self.threads).leads(targets, self.journal)
        pairs = self._method(self.instruments, selected=None).screen(targets)
        return Screened(pairs=pairs, linear=linear, leads=leads)

    def screen_selected(self, selected: NDArray) -> Screen:
        return self._method(self.instruments, selected=selected).screen()

    def _nearby_genotypes(self, samples: NDArray, phenotypes: Phenotypes) -> NearbyGenotypes:
        genotypes = AdjustedGenotypes(self.dataset.source, samples, phenotypes, self.dataset.settings)
        return NearbyGenotypes(self.dataset.genome, genotypes)

    def _trait_data(self) -> TraitData | None:
        problem = self.problem
        if problem.trait_samples is None:
            return None
        instrument_of_marker, _ = local_instruments(self.instruments, self.dataset.nodes)

        def calls(markers: NDArray) -> NDArray:
            return problem.instruments[instrument_of_marker[markers]]

        def genotypes_in(subset: Subset) -> NearbyGenotypes:
            return self._nearby_genotypes(self.samples[subset.members], subset.phenotypes)

        return TraitData(rows=problem.traits, samples=problem.trait_samples, calls=calls, genotypes_in=genotypes_in)

    def _locus_problem(self) -> LocusProblem | None:
        cis = self.fits.cis
        if cis is None:
            return None
        signals = self.signals
        if self.dataset.listed.of_genes is not None:  # Each listed instrument is a signal of one variant.
            markers = cis.markers
            signals = {gene: list(map(Signal.at, markers.variants[own])) for gene, own in markers.of_gene.items()}
        genome = self.dataset.genome
        settings = self.dataset.settings

        def is_distant(nodes: NDArray, variants: NDArray) -> NDArray:
            return ~genome.is_near(nodes, variants, max(settings.min_distance, settings.cis_window))

        return LocusProblem(
            cis=cis,
            markers=cis.markers,
            leads=Leads.empty(),
            genotypes=self._nearby_genotypes(self.samples, cis.phenotypes).held_if_few(),
            signals=signals,
            # In its own cis window, a target's eQTL cannot be told from a neighbour's effect on it.
            untested=sparse.csr_array(self.untested + self.in_cis),
            gene_chrom=genome.gene_chrom,
            gene_pos=genome.gene_start,
            variant_chrom=genome.variant_chrom,
            variant_pos=genome.variant_pos,
            is_distant=is_distant,
            traits=self._trait_data(),
            layers=self.dataset.nodes.layers,
        )

    def locus_data(self, leads: Leads) -> LocusData | None:
        problem = self._locus_problem()
        if problem is None:
            return None
        if self.dataset.listed.of_genes is not None:
            self.journal.note(
                "The listed instruments were not fine-mapped, and only their genes are candidates at a locus."
            )
        problem = problem.with_leads(leads)
        return LocusData(
            associations=problem,
            examiner=partial(Examiner, problem),
            measurer=partial(IndividualMeasurer, problem, self.fits.phenotypes),
        )

    def assign(self, selection: Selection) -> GenotypedInstruments:
        phenotypes = self.fits.phenotypes
        clumped = assign_genotyped(self.dataset, selection, phenotypes, journal=self.journal, threads=self.threads)
        asked = self.dataset.asked
        return clumped if asked is None else with_restored(clumped, self.instruments, genes=asked.genes)

    def estimator(
        self, instruments: GenotypedInstruments, *, has_residual_evidence: bool
    ) -> RobustMethod | PaperMethod:
        return self._method(
            instruments,
            selected=self.dataset.nodes.selected,
            has_residual_evidence=has_residual_evidence,
            links=self._links(instruments),
        )

    def first_stages(self, instruments: GenotypedInstruments, fit: Fit) -> pd.DataFrame:
        problem = replace(self.problem, instruments=instruments.genotypes)
        return with_first_stages(super().first_stages(instruments, fit), problem, self.dataset.settings.degree)

    def _subset_having(self, node: int) -> Subset | None:
        """Return the samples that have a trait, or None for a gene."""
        trait_samples = self.problem.trait_samples
        return trait_samples.having(node) if trait_samples and node in self.problem.traits else None

    def standard_deviations(self) -> NDArray:
        deviations = self.fits.phenotypes.scale.copy()
        if self.members is None:
            for layer in self.cohort.layers:
                deviations[layer.start : layer.stop] = layer.standard_deviations
        for trait in self.problem.traits:
            subset = self._subset_having(trait)
            deviations[trait] = subset.phenotypes.scale[trait] if subset else np.nan
        return deviations

    @cached_property
    def _genotypes(self) -> NearbyGenotypes:
        return self._nearby_genotypes(self.samples, self.fits.phenotypes)

    def allele_reader(self) -> Callable[[NDArray], NDArray]:
        return self._genotypes.read_per_allele

    def profile(self, variants: NDArray, nodes: list[int]) -> Profile:
        nearby = self._genotypes.around(variants)
        phenotypes = self.fits.phenotypes
        correlations = self._genotypes.correlations(nearby, phenotypes.rows[nodes]).T
        df = np.full(len(nodes), phenotypes.df)
        for row, node in enumerate(nodes):
            if subset := self._subset_having(node):
                genotypes = AdjustedGenotypes(
                    self.dataset.source, self.samples[subset.members], subset.phenotypes, self.dataset.settings
                )
                correlations[row] = genotypes.correlations(nearby, subset.phenotypes.rows[[node]])[:, 0]
                df[row] = subset.phenotypes.df
        return Profile(variants=nearby, z=Profile.z_of(correlations, df))

    def log_odds_per_unit(self) -> dict[int, float]:
        """A logistic curve has the slope p(1 − p), whose mean is a yes/no trait's variance after the covariates."""
        trait_samples = self.problem.trait_samples
        if trait_samples is None:
            return {}
        diseases = np.flatnonzero(self.dataset.nodes.in_use["scale"] == RISK).tolist()
        return {disease: 1 / trait_samples.variance(disease) for disease in diseases if trait_samples.having(disease)}

    def check_traits(self) -> Iterator[Finding]:
        return check_testable_traits(self.problem, self.dataset.nodes)

    def attachments(self, instruments: GenotypedInstruments, weighing: Weighing) -> dict[str, Any]:
        variant_ids = instruments.selection.table["variant_id"].tolist()
        individuals = Individuals(
            expression=dict(zip(self.dataset.nodes.ids, self.cohort.expression, strict=True)),
            instruments=dict(zip(variant_ids, instruments.genotypes, strict=True)),
            covariates=self.cohort.covariates[:, self._columns],
            members=self.members,
            layer_of={
                gene_id: (layer.members, layer.weight)
                for layer in self.cohort.layers
                for gene_id in self.dataset.nodes.ids[layer.start : layer.stop]
            },
        )
        attachments: dict[str, Any] = {"_individuals": individuals}
        if self.dataset.settings.write_sumstats and self.members is None:
            writer = SumstatsWriter(
                dataset=self.dataset,
                problem=self.problem,
                screened=self.instruments,
                weighing=weighing,
                journal=self.journal,
            )
            attachments["_write_sumstats"] = writer.write
        return attachments

    def of_group(self, members: NDArray, final: GenotypedInstruments) -> GroupAnalysis:
        journal = self.journal.fork()
        journal.count(samples_used=len(members))
        phenotypes = self.cohort.phenotypes_of(members)
        screened = _in_group(self.instruments, members, phenotypes)
        cis = fit_cis(self.dataset, screened, phenotypes, samples=self.cohort.samples[members], journal=journal)
        fits = IndividualFits(phenotypes=phenotypes, cis=cis)
        analysis = replace(self, members=members, instruments=screened, fits=fits, journal=journal)
        return GroupAnalysis(
            analysis=analysis, final_instruments=_in_group(final, members, phenotypes), journal=journal
        )


def _in_group(instruments: GenotypedInstruments, members: NDArray, phenotypes: Phenotypes) -> GenotypedInstruments:
    """Return the same instruments in some of the samples, less any that do not vary there."""
    genotypes = instruments.genotypes[:, members]
    frequency = genotypes.mean(axis=1, dtype=float) / 2
    # The scan's statistics are of all samples. Without them, the group's own are worked out.
    table = instruments.selection.table.drop(columns="log_p").assign(maf=np.minimum(frequency, 1 - frequency))
    notes = dict(instruments.selection.notes)
    notes.update(
        dict.fromkeys(instruments.of_node | instruments.restored, "it or its instruments do not vary in this group")
    )
    return GenotypedInstruments(
        selection=replace(instruments.selection, table=table, notes=notes),
        of_node=still_varying(phenotypes, genotypes, instruments.of_node),
        genotypes=genotypes,
        restored=still_varying(phenotypes, genotypes, _of_varying_genes(instruments.restored, phenotypes)),
    )


def _of_varying_genes(instruments_of: Mapping[int, list[int]], phenotypes: Phenotypes) -> dict[int, list[int]]:
    return {gene: own for gene, own in instruments_of.items() if phenotypes.scale[gene] > 0}
