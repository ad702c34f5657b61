"""Summary statistics with their instruments."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.causes.genes import GeneMap
from placid_mr.causes.summaries import SummaryMeasurer
from placid_mr.causes.trait_priors import TraitPriors
from placid_mr.checks.colocalisation import Colocalisation, Colocaliser
from placid_mr.core.journal import Journal
from placid_mr.core.scales import LOG_HAZARD, LOG_ODDS
from placid_mr.data.nearby import Neighbourhoods
from placid_mr.data.summaries.inflation import GenomicControl
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.datasets.dataset import Analysis, LocusData, Screened
from placid_mr.datasets.instruments import SummaryInstruments
from placid_mr.instruments.selection import Selection
from placid_mr.loci.evidence import Profile
from placid_mr.loci.finemap import Signal
from placid_mr.loci.leads import Leads
from placid_mr.loci.markers import RIVAL_R2
from placid_mr.loci.pairs import Pair
from placid_mr.loci.summary_examiner import SummaryLoci
from placid_mr.loci.traits.mapper import TraitMapper
from placid_mr.method.layer_links import LayerLinks
from placid_mr.method.results import Question
from placid_mr.method.robust.calling import screen_level
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.summary_fit import SummaryMethod, SummaryProblem
from placid_mr.method.robust.summary_screen import screen_targets

if TYPE_CHECKING:
    from placid_mr.datasets.summaries.dataset import SummaryDataset


@dataclass(frozen=True)
class SummaryFits:
    predictions: Predictions
    genomic_control: GenomicControl | None  # None if no instrument inflates the distant genes


@dataclass(frozen=True, kw_only=True)
class SummaryAnalysis(Analysis[SummaryInstruments]):
    dataset: "SummaryDataset"
    within_genes: Selection  # each gene's own instruments, before the clumping across genes
    statistics: Statistics  # after any genomic control
    signals: Mapping[int, list[Signal]]  # each gene's, from the scan
    predictions: Predictions
    untested: sparse.csc_array  # (nodes, nodes)
    journal: Journal
    threads: int

    @cached_property
    def _neighbours(self) -> sparse.csr_array:
        """(nodes, nodes), true where an instrument of the first lies in the cis window of the second."""
        dataset = self.dataset
        pairs = dataset.genome.nearby_pairs(
            self.predictions.variants, self.predictions.genes, dataset.settings.cis_window, dataset.possible_targets
        )
        return sparse.csr_array(pairs)

    def _are_neighbours(self, source: int, genes: NDArray) -> NDArray:
        """Return a mask of the genes in whose cis window one of a source's instruments lies."""
        own = slice(*self.predictions.genes.searchsorted([source, source + 1]))
        nodes = np.append(source, genes)
        variants = self.predictions.variants[own]
        genome = self.dataset.genome.of_genes(nodes)
        pairs = genome.nearby_pairs(variants, np.zeros(len(variants), int), self.dataset.settings.cis_window)
        return np.isin(np.arange(1, len(nodes)), pairs.col)

    def _links(self, instruments: SummaryInstruments) -> LayerLinks | None:
        dataset = self.dataset
        if dataset.nodes.layers is None:
            return None
        owners = instruments.selection.table["anchor"].to_numpy()
        if dataset.reference is None:
            r2 = dataset.linkage.one_locus(instruments.variants, owners)
        else:
            r2 = instruments.ld.power(2)
            r2.data[r2.data <= RIVAL_R2] = 0
        return LayerLinks.of(dataset.nodes.layers, r2, owners, dataset.own_proteins())

    def _screen(self, targets: slice, selected: NDArray | None) -> Screened:
        pairs, linear = screen_targets(
            self.statistics,
            self.predictions,
            self.untested,
            among=targets,
            level=screen_level(self.dataset.settings),
            journal=self.journal,
            wanted=selected,
        )
        return Screened(pairs=pairs, linear=linear, leads=Leads.empty())

    def screen(self, targets: slice) -> Screened:
        return self._screen(targets, selected=None)

    def screen_selected(self, selected: NDArray) -> Screen:
        return self._screen(slice(0, len(selected)), selected).pairs

    def locus_data(self, leads: Leads) -> LocusData | None:
        dataset = self.dataset
        variants = self.predictions.variants
        owners = self.predictions.genes
        if dataset.nodes.is_trait[owners].all() and not self.maps_traits:
            return None
        signals = dict(self.signals)
        if dataset.listed.of_genes is not None:  # Each listed instrument is a signal of one variant.
            for variant, gene in zip(variants, owners, strict=True):
                signals.setdefault(gene, []).append(Signal.at(variant))
        # In its own cis window, a target's eQTL cannot be told from a neighbour's effect on it.
        loci = SummaryLoci(
            statistics=self.statistics,
            linkage=dataset.linkage,
            predictions=self.predictions,
            signals=signals,
            untested=(self.untested + self._neighbours).tocsr(),
            layers=dataset.nodes.layers,
        )

        def trait_mapper(gene_map: GeneMap) -> TraitMapper:
            return TraitMapper(
                TraitPriors(gene_map, signals),
                statistics=self.statistics,
                linkage=dataset.linkage,
                predictions=self.predictions,
                signals=signals,
                untested=self.untested,
                layers=dataset.nodes.layers,
                journal=self.journal,
                threads=self.threads,
            )

        return LocusData(
            associations=loci,
            examiner=loci.examiner,
            measurer=partial(SummaryMeasurer, self.statistics, loci, self.dataset.reference),
            trait_mapper=trait_mapper if self.maps_traits else None,
        )

    def assign(self, selection: Selection) -> SummaryInstruments:
        """A gene that lost instruments to a neighbour gets them back, so that it is still tested as a source."""
        keys = ["gene", "variant"]
        own = self.within_genes.table
        is_lost = ~pd.MultiIndex.from_frame(own[keys]).isin(pd.MultiIndex.from_frame(selection.table[keys]))
        is_lost &= self.dataset.nodes.is_selected[own["gene"].to_numpy()]
        instruments = self.dataset.assign(selection.followed_by(own[is_lost]), self.journal, self.threads)
        asked = self.dataset.asked.genes if self.dataset.asked else frozenset()
        restored = {gene: instruments.of_node[gene] for gene in sorted(asked.intersection(own.loc[is_lost, "gene"]))}
        return replace(instruments, independent=len(selection.table), restored=restored)

    def estimator(self, instruments: SummaryInstruments, *, has_residual_evidence: bool) -> SummaryMethod:
        problem = SummaryProblem(
            statistics=self.statistics,
            variants=instruments.variants,
            log_p=instruments.selection.table["log_p"].to_numpy(),
            instruments_of=instruments.of_node,
            independent=instruments.independent,
            locus_genes=instruments.selection.locus_genes,
            ld=instruments.ld,
            reference_size=self.dataset.linkage.size,
            untested=self.untested,
            traits=self.dataset.nodes.traits,
            are_neighbours=self._are_neighbours,
            links=self._links(instruments),
            question=Question(self.dataset.asked.node_pairs) if self.dataset.asked else None,
        )
        return SummaryMethod(problem, self.dataset.settings, self.journal)

    def standard_deviations(self) -> NDArray:
        return self.dataset.standard_deviations

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.dataset.genome)

    def profile(self, variants: NDArray, nodes: list[int]) -> Profile:
        nearby = self._neighbourhoods.around(variants)
        return Profile(variants=nearby, z=np.abs(self.statistics.slopes(np.array(nodes), nearby).z))

    def colocalisations(self, pairs: Iterable[Pair]) -> dict[Pair, Colocalisation]:
        dataset = self.dataset
        colocaliser = Colocaliser(
            statistics=self.statistics,
            reference=dataset.reference,
            cis_window=dataset.settings.cis_window,
            diseases=np.flatnonzero(dataset.nodes.in_use["scale"].isin([LOG_ODDS, LOG_HAZARD])).tolist(),
            own_proteins=set(dataset.own_proteins()),
        )
        return colocaliser.of_pairs(pairs, self.threads)

    @property
    def maps_traits(self) -> bool:
        """With neither a gene's eQTL nor a gene's position, a locus could name nothing."""
        nodes = self.dataset.nodes
        has_eqtls = not nodes.is_trait[self.predictions.genes].all()
        has_positions = (nodes.with_unmeasured()["chrom"] != "").any()
        return bool(nodes.traits and (has_eqtls or has_positions))

    @property
    def most_tests_should_be_null(self) -> bool:
        """Not so with only the significant rows, nor with only traits for targets, as those may be polygenic."""
        statistics = self.statistics
        return bool(not statistics.selected.any() and (statistics.has_distant_rows & ~statistics.is_trait).any())
