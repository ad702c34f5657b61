"""Summary statistics and their LD reference, as the stages see them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.summaries import check_inflated_loci
from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Settings
from placid_mr.data.asked import Asked
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.individuals.identity import Identity
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.nodes import Nodes
from placid_mr.data.summaries.inflation import genomic_control
from placid_mr.data.summaries.linkage import ONE_LOCUS, Linkage
from placid_mr.data.summaries.matrix_reference import MatrixReference
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.reference import GenotypeReference, LdReference
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.datasets.dataset import TRAITS, WHOLE_GENOME, Dataset, StoredTypes
from placid_mr.datasets.inputs import Checksums, ListedInstruments, present
from placid_mr.datasets.instruments import SummaryInstruments, indexes_and_owners
from placid_mr.datasets.summaries.analysis import SummaryAnalysis, SummaryFits
from placid_mr.instruments.clump import Clumper, DistanceClumper, GenotypeClumper, ReferenceClumper
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import Selection
from placid_mr.instruments.summary_scan import NO_CIS_ROW, SummaryScanner
from placid_mr.method.robust.search import FoundPairs
from placid_mr.tables.result import SUMMARIES


@dataclass(frozen=True, kw_only=True)
class SummaryDataset(Dataset[SummaryInstruments, SummaryFits]):
    kind: ClassVar[str] = SUMMARIES

    settings: Settings
    nodes: Nodes
    variants: pd.DataFrame
    statistics: Statistics
    standard_deviations: NDArray  # (nodes,) as their errors and sample sizes imply, or NaN
    reference: LdReference | None
    most_signals: int  # for one gene. It is 1 where the LD cannot be trusted to tell two apart.
    listed: ListedInstruments
    excluded: NDArray
    similar: SimilarGenes | None
    knowledge: Knowledge
    asked: Asked | None
    checksums: Checksums
    earlier_scan: Scan | None = None  # of a prepared study, without the traits

    @cached_property
    def genome(self) -> Genome:  # type: ignore[override]
        return self.statistics.genome

    @property
    def has_all_variants(self) -> bool:
        return self.reference is not None

    @property
    def genotype_files(self) -> list[Path]:
        return self.reference.files if self.reference else []

    @property
    def is_anchored(self) -> bool:
        """A gene with no position is not scanned at all, so every instrument has its gene."""
        return True

    @property
    def stored_types(self) -> StoredTypes:
        return StoredTypes(instruments=SummaryInstruments, fits=SummaryFits, search=FoundPairs)

    @cached_property
    def possible_targets(self) -> NDArray | None:
        """With many layers of cis rows the genes' neighbours are countless, and no use to any test."""
        if self.nodes.layers is None:
            return None
        is_possible = self.statistics.has_distant_rows | self.statistics.selected
        is_possible[list(self.nodes.layers.transcripts_of)] = True
        if self.asked is not None:
            is_possible[list(self.asked.genes)] = True
        return is_possible

    @property
    def variants_with_ld(self) -> int:
        return len(self.reference.variants) if self.reference else 0

    @property
    def linkage(self) -> Linkage:
        """If only traits are targets, no fit has instruments of two layers, and their LD need not be held."""
        layers = self.nodes.layers
        if layers is None or self.possible_targets is None or self.possible_targets[self.nodes.genes].any():
            return Linkage(self.genome, self.reference)
        return Linkage(self.genome, self.reference, group_of_node=layers.of_node)

    @cached_property
    def _layer_of_task(self) -> dict[str, int]:
        """Empty unless the layers are more than the chromosomes, and so split the scan better."""
        layers = self.nodes.layers
        if layers is None or self.listed.of_genes is not None or len(layers) <= len(self.genome.shared_chromosomes()):
            return {}
        return {f"{name}@{WHOLE_GENOME}": layer for layer, name in enumerate(layers.names)}

    def scan_tasks(self) -> list[str]:
        tasks = super().scan_tasks()
        return [*self._layer_of_task, *(task for task in tasks if task == TRAITS)] if self._layer_of_task else tasks

    def _genes_of(self, task: str) -> list[int]:
        genome = self.genome
        if self.nodes.layers is None or task not in self._layer_of_task:
            return np.flatnonzero(genome.gene_chrom == genome.names.index(task)).tolist()
        has_variants = np.isin(genome.gene_chrom, genome.shared_chromosomes())
        return np.flatnonzero(has_variants & (self.nodes.layers.of_node == self._layer_of_task[task])).tolist()

    def sizes(self) -> dict[str, int]:
        return {"genes": len(self.nodes), "variants": len(self.variants)}

    def scan(self, task: str, journal: Journal, threads: int) -> Scan:
        scanner = SummaryScanner(self.statistics, self.linkage, self.settings)
        listed = self.listed.of_traits if task == TRAITS else self.listed.of_genes
        if listed is not None:
            return scanner.listed(*present(listed))
        genes = self._genes_of(task)
        if self.earlier_scan is None:
            return scanner.cis(genes, self.most_signals, journal, threads)
        earlier = self.earlier_scan.only([gene for gene in genes if gene in self.earlier_scan.notes])
        again = sorted(set(genes).difference(earlier.notes).union(scanner.lacking_proxies(earlier)))
        kept = earlier.only(sorted(earlier.notes.keys() - set(again)))
        return Scan.join([kept, scanner.cis(again, self.most_signals, journal, threads)])

    def unscanned_reasons(self) -> dict[int, str]:
        if self.listed.of_genes is not None:
            return dict.fromkeys(range(len(self.nodes)), "not in --instruments")
        return {
            gene: "no position" if chrom == UNKNOWN else NO_CIS_ROW for gene, chrom in enumerate(self.genome.gene_chrom)
        }

    def review_scan(self, scan: Scan, journal: Journal, threads: int) -> list[Identity | None]:
        unlike = len(scan.unlike_reference)
        journal.count(genes_unlike_reference=unlike)
        if unlike:
            journal.note(
                f"{counted(unlike, 'gene')} kept one signal only, as their statistics do not follow the reference's LD."
            )
        return []

    def clumper(self) -> Clumper:
        reference = self.reference
        frequency = self.statistics.frequency
        if reference is None:
            return DistanceClumper(genome=self.genome, r2=0, kb=ONE_LOCUS / 1000, frequency=frequency)
        rules: dict[str, Any] = {"genome": self.genome, "r2": self.settings.clump_r2, "kb": self.settings.clump_kb}
        if isinstance(reference, GenotypeReference):  # Its missing calls are then treated as PLINK treats them.
            return GenotypeClumper(**rules, source=reference.source, samples=reference.samples)
        return ReferenceClumper(**rules, reference=reference, frequency=frequency)

    def remaining_candidates(self, scan: Scan, within_genes: Selection, journal: Journal) -> Scan:
        """Only the candidates that their own gene kept go on, since no genotypes can check the others later."""
        candidates = scan.candidates
        keys = ["gene", "variant"]
        is_kept = pd.MultiIndex.from_frame(candidates[keys]).isin(pd.MultiIndex.from_frame(within_genes.table[keys]))
        is_listed = self.nodes.is_trait[candidates["gene"].to_numpy()] | (self.listed.of_genes is not None)
        left_out = int(np.sum(is_listed & ~is_kept))
        if left_out:
            journal.warn(
                f"{counted(left_out, 'variant')} of --instruments left out: past --max-instruments, or not known to "
                "be independent of a stronger one. That takes an LD reference, or positions far apart."
            )
        return replace(scan, candidates=candidates[is_kept])

    def assign(self, selection: Selection, journal: Journal, threads: int) -> SummaryInstruments:
        table = selection.table
        of_node = {int(node): rows.tolist() for node, rows in sorted(table.groupby("anchor").indices.items())}
        ld = self.linkage.among(table["variant"].to_numpy(), table["anchor"].to_numpy())
        return SummaryInstruments(selection=selection, of_node=of_node, ld=ld, independent=len(table))

    def fit_instruments(self, instruments: SummaryInstruments, journal: Journal) -> SummaryFits:
        indexes, owners = indexes_and_owners(instruments.of_node)
        variants = instruments.variants[indexes]
        ld = instruments.ld[indexes][:, indexes].sorted_indices()
        predictions = Predictions.of(self.statistics, variants, owners, ld)

        distant = max(self.settings.cis_window, self.settings.min_distance)
        control = genomic_control(self.statistics, variants, distant)
        if control is not None:
            journal.record(check_inflated_loci(self.variants["variant_id"].iloc[control.inflated].tolist()))
        return SummaryFits(predictions=predictions, genomic_control=control)

    def analysis(
        self, scan: Scan, instruments: SummaryInstruments, fits: SummaryFits, journal: Journal, threads: int
    ) -> SummaryAnalysis:
        control = fits.genomic_control
        return SummaryAnalysis(
            dataset=self,
            within_genes=instruments.selection,
            statistics=control.applied_to(self.statistics) if control else self.statistics,
            signals=scan.signals,
            predictions=fits.predictions,
            untested=self.untested_pairs(instruments, journal),
            journal=journal,
            threads=threads,
        )

    def _parsed_inputs(self) -> Iterator[Any]:
        yield from super()._parsed_inputs()
        store = self.statistics.store
        for phenotype in range(len(store.places)):
            yield from store.rows_of(phenotype).columns
        if isinstance(self.reference, GenotypeReference):
            yield self.reference.samples
        if isinstance(self.reference, MatrixReference):
            yield from (region.r for region in self.reference.regions)
