"""The genome and the causal graph of a crowded cohort, which are drawn before any of its people."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.simulate.cohort import CohortDesign, spread_over_chromosomes
from placid_mr.simulate.designs import signed_uniform
from placid_mr.simulate.files import gene_ids, variant_id

_GENES_PER_CLUSTER = 10
# These are in base pairs. Clusters and their spacing shrink if they would not fit the chromosome.
_CLUSTER_LENGTH = 1_200_000
_CLUSTER_SPACING = 15_000_000
_CHROMOSOME_LENGTH = 240_000_000
GENE_LENGTH = 15_000
_EQTL_SPREAD = 40_000  # the scale of the Laplace distribution of an eQTL's distance from its gene

_EQTL_COUNT_CHANCES = {1: 0.45, 2: 0.35, 3: 0.2}  # for a gene that has any eQTL
_MEDIAN_EQTL_VARIANCE = 0.09  # The variance that a gene's first eQTL explains is log-normal, with this median.
_EQTL_VARIANCE_LOG_SD = 0.7
_MAX_EQTL_VARIANCE = 0.35
_EQTL_DECAY = 3  # Each further eQTL explains this many times less than the one before.
_NEIGHBOUR_EFFECT_RATIOS = (0.5, 1.1)  # the range of a shared eQTL's effect on the neighbour, over that on its gene

# Numbers of targets follow Zipf's law, so most causes have one target and a few have many.
_REGULATOR_ZIPF_EXPONENT = 2
_PLEIOTROPY_ZIPF_EXPONENT = 2.5
_MAX_TARGETS = 20
_TARGET_EFFECTS = (0.3, 0.8)  # the range of the size of a gene's or a hotspot's effect on a target
_PLEIOTROPIC_EFFECTS = (0.12, 0.28)  # the same, for a pleiotropic variant
_FUNCTION_EFFECTS = (0.3, 0.6)  # the same, for a change of protein on the protein's activity
_FEEDBACK_EFFECTS = (0.2, 0.4)  # the same, for the edge that closes a loop. It is small enough for the loop to settle.

_FACTORS = 6  # hidden factors that all the genes share
_FACTOR_DECAY = 0.75  # Each factor's loadings are typically this share of those of the one before.
_GENES_PER_MODULE = 12
_NEIGHBOUR_LOADING = 0.25  # Neighbours are a little co-expressed, through a hidden factor for each two of them.
_CELL_TYPE_FACTORS = 2  # Cell-type QTLs take turns to move the first few factors.
_CELL_TYPE_EFFECT = 0.3  # of such a QTL on its factor
_HOTSPOT_QTL_EFFECT = 0.6  # of a hotspot's QTL on its activity
_HOTSPOT_LOCAL_TARGETS = 2
_GENES_PER_HOTSPOT_TARGET = 8  # A hotspot has at most one distant target for this many genes.


@dataclass(frozen=True)
class Crowding:
    """How crowded a cohort is, beyond what its `CohortDesign` says."""

    shared: float = 0.35  # the chance that an eQTL also acts on a neighbour
    unmeasured: float = 0.15  # the share of all genes that are not measured
    untyped: float = 0.1  # the share of all variants that are not typed
    reliability: tuple[float, float] = (0.6, 0.95)  # the range of the real share of an assay's variance
    confounding: float = 0.3  # the variance from hidden factors that all genes share
    modules: float = 0.1  # the variance from hidden factors of a dozen genes each
    hotspots: int = 0  # unseen activities, each with a QTL, and with two of its targets beside that
    hotspot_targets: int = 25  # a hotspot's distant targets, which are at most an eighth of the genes
    cell_types: int = 0  # variants that move a hidden factor
    end_to_end: bool = False  # whether clusters adjoin, with LD running across them
    by_function: float = 0  # the share of the regulators that have a variant which changes their protein's activity
    saturating: bool = False  # whether a target's response to a gene levels off
    loops: float = 0  # the share of the edges between measured genes that also run the other way
    whole_annotation: bool = False  # whether genes.tsv lists the unmeasured genes too


# Every route by which a gene may act.
ALL_ROUTES = Crowding(hotspots=1, by_function=0.4, saturating=True, loops=0.05, whole_annotation=True)


class Eqtl(NamedTuple):
    """A variant's direct effect on a gene."""

    gene_id: str
    variant_id: str
    effect: float
    kind: str  # cis or pleiotropic


@dataclass(frozen=True)
class _Clusters:
    """The stretches of the genome that hold all the genes and variants."""

    chrom: NDArray  # (clusters,)
    start: NDArray  # (clusters,)
    length: int

    @classmethod
    def lay_out(cls, genes: int, chromosomes: int, *, end_to_end: bool) -> "_Clusters":
        count = max(genes // _GENES_PER_CLUSTER, min(chromosomes, genes))
        chrom, number_on_chromosome = spread_over_chromosomes(count, chromosomes)
        spacing = min(_CLUSTER_SPACING, _CHROMOSOME_LENGTH // int(number_on_chromosome.max()))
        length = min(_CLUSTER_LENGTH, spacing)
        step = length if end_to_end else spacing
        return cls(chrom=chrom, start=number_on_chromosome * step, length=length)

    def scatter(self, rng: Generator, count: int, seen_ids: list[str], unseen_prefix: str) -> pd.DataFrame:
        """Return a table of chrom, pos, cluster and seen for `count` genes or variants, by ID and in genome order.

        A random choice of them are seen, and get `seen_ids` in order. The others get a prefix and a number.
        """
        cluster = np.arange(count) * len(self.chrom) // count
        pos = self.start[cluster] + rng.integers(self.length, size=count)
        seen = rng.permutation(count) < len(seen_ids)
        table = pd.DataFrame({"chrom": self.chrom[cluster], "pos": pos, "cluster": cluster, "seen": seen})
        table = table.sort_values(["cluster", "pos"])
        ids = np.array([f"{unseen_prefix}{number}" for number in range(count)], object)
        ids[table["seen"].to_numpy()] = seen_ids
        return table.set_axis(ids)


class CausalModel:
    """Draws the genes, the variants, and what acts on what.

    `genes` and `variants` are tables from `_Clusters.scatter`, which include the unmeasured and the untyped. `graph`
    joins each causal variant, hidden factor and gene to what it acts on, and each of its edges has an `effect`.
    `protein_changes` holds, for some genes, a variant and its effect on the protein's activity, which adds to the
    gene's level in all that it does. `acts_by` joins a gene to what its variants do by any other route.
    """

    def __init__(self, rng: Generator, design: CohortDesign, crowding: Crowding) -> None:
        self._rng = rng
        self._design = design
        self._crowding = crowding

        gene_count = round(design.genes / (1 - crowding.unmeasured))
        variant_count = round(design.variants / (1 - crowding.untyped))
        typed_ids = [variant_id(index) for index in range(design.variants)]
        clusters = _Clusters.lay_out(gene_count, design.chromosomes, end_to_end=crowding.end_to_end)
        self.genes = clusters.scatter(rng, gene_count, seen_ids=gene_ids(design.genes), unseen_prefix="unmeasured")
        self.variants = clusters.scatter(rng, variant_count, seen_ids=typed_ids, unseen_prefix="untyped")

        self.graph: nx.DiGraph = nx.DiGraph()
        self.graph.add_nodes_from(self.genes.index)
        self.eqtls: list[Eqtl] = []
        self.protein_changes: dict[str, tuple[str, float]] = {}
        self.acts_by: list[tuple[str, str]] = []
        self._add_cis_eqtls()
        causal_order = self.genes.index[rng.permutation(gene_count)]
        self._add_regulation(causal_order)
        self._add_pleiotropy(causal_order)
        self._add_hidden_factors()
        self._add_cell_type_qtls()
        self._add_hotspots()
        self._add_loops()
        self._add_protein_changes()

    def variant_near(self, gene: str) -> str:
        """Return the variant of the gene's cluster that is nearest to a random position about the gene."""
        return self.variant_at(gene, offset=self._rng.laplace(0, _EQTL_SPREAD))

    def variant_at(self, gene: str, offset: float) -> str:
        cluster = self.genes.at[gene, "cluster"]
        position = self.genes.at[gene, "pos"] + offset
        start, stop = np.searchsorted(self.variants["cluster"], [cluster, cluster + 1])
        distances = np.abs(self.variants["pos"].to_numpy()[start:stop] - position)
        return str(self.variants.index[start + np.argmin(distances)])

    def _distant_genes(self, gene: str, among: pd.Index, count: int) -> list[str]:
        """Return up to `count` random genes of other chromosomes, or of other clusters if there is one chromosome."""
        column = "chrom" if self._design.chromosomes > 1 else "cluster"
        is_distant = self.genes.loc[among, column].to_numpy() != self.genes.at[gene, column]
        distant = among[is_distant]
        return list(self._rng.choice(distant, min(count, len(distant)), replace=False))

    def _signed_effect(self, sizes: tuple[float, float]) -> float:
        [effect] = signed_uniform(self._rng, *sizes, size=1)
        return float(effect)

    def _add_eqtl(self, eqtl: Eqtl) -> None:
        self.graph.add_edge(eqtl.variant_id, eqtl.gene_id, effect=eqtl.effect)
        self.eqtls.append(eqtl)

    def _add_hidden_cause(self, cause: str, genes: Iterable[str], effects: NDArray) -> None:
        for gene, effect in zip(genes, effects.tolist(), strict=True):
            self.graph.add_edge(cause, gene, effect=effect)

    def _neighbours(self, index: int) -> list[int]:
        """Return the indices of the genes just before and after one, within its cluster."""
        clusters = self.genes["cluster"].to_numpy()
        adjacent = [other for other in (index - 1, index + 1) if 0 <= other < len(clusters)]
        return [other for other in adjacent if clusters[other] == clusters[index]]

    def _add_cis_eqtls(self) -> None:
        """Give some genes one to three eQTLs, each of which may also act on a neighbour."""
        rng = self._rng
        ids = self.genes.index
        has_eqtl = rng.random(len(ids)) < self._design.eqtl_share
        for index in np.flatnonzero(has_eqtl).tolist():
            neighbours = self._neighbours(index)
            first_variance = _MEDIAN_EQTL_VARIANCE * np.exp(rng.normal(0, _EQTL_VARIANCE_LOG_SD))
            first_variance = min(first_variance, _MAX_EQTL_VARIANCE)
            count = rng.choice(list(_EQTL_COUNT_CHANCES), p=list(_EQTL_COUNT_CHANCES.values()))
            for rank in range(count):
                variant = self.variant_near(ids[index])
                variance = first_variance / _EQTL_DECAY**rank
                effect = variance**0.5 * rng.choice([-1, 1])
                self._add_eqtl(Eqtl(gene_id=ids[index], variant_id=variant, effect=effect, kind="cis"))
                if neighbours and rng.random() < self._crowding.shared:
                    neighbour = ids[rng.choice(neighbours)]
                    shared_effect = effect * rng.uniform(*_NEIGHBOUR_EFFECT_RATIOS)
                    self._add_eqtl(Eqtl(gene_id=neighbour, variant_id=variant, effect=shared_effect, kind="cis"))

    def _add_regulation(self, causal_order: pd.Index) -> None:
        """Join random regulators to distant genes that come later in the order, until there are enough edges."""
        edges_left = self._design.edges_per_gene * len(self.genes)
        for index in self._rng.permutation(len(causal_order)):
            if edges_left < 1:
                break
            source = causal_order[index]
            count = int(min(self._rng.zipf(_REGULATOR_ZIPF_EXPONENT), _MAX_TARGETS, edges_left))
            for target in self._distant_genes(source, among=causal_order[index + 1 :], count=count):
                self.graph.add_edge(source, target, effect=self._signed_effect(_TARGET_EFFECTS))
                edges_left -= 1

    def _add_pleiotropy(self, targets: pd.Index) -> None:
        """Let the first eQTL of some genes act directly on a few distant genes too."""
        # In reverse, a gene's first eQTL is the last to be written, and so is the one that stays.
        first_variants = {eqtl.gene_id: eqtl.variant_id for eqtl in reversed(self.eqtls)}
        for gene, variant in first_variants.items():
            if self._rng.random() < self._design.pleiotropy:
                count = min(self._rng.zipf(_PLEIOTROPY_ZIPF_EXPONENT), _MAX_TARGETS)
                for target in self._distant_genes(gene, among=targets, count=count):
                    effect = self._signed_effect(_PLEIOTROPIC_EFFECTS)
                    self._add_eqtl(Eqtl(gene_id=target, variant_id=variant, effect=effect, kind="pleiotropic"))
                    self.acts_by.append((gene, target))

    def _add_hidden_factors(self) -> None:
        """Add the factors that all genes share, then one for each module, and then one for each two neighbours."""
        ids = self.genes.index
        factor_sizes = _FACTOR_DECAY ** np.arange(_FACTORS)
        loadings = self._rng.normal(size=(_FACTORS, len(ids))) * factor_sizes[:, None]
        loadings = loadings / np.linalg.norm(loadings, axis=0) * self._crowding.confounding**0.5
        for number, effects in enumerate(loadings):
            self._add_hidden_cause(f"factor{number}", ids, effects)

        module_count = max(len(ids) // _GENES_PER_MODULE, 1)
        modules = np.array_split(self._rng.permutation(ids), module_count)
        for number, genes in enumerate(modules):
            self._add_hidden_cause(f"module{number}", genes, np.full(len(genes), self._crowding.modules**0.5))

        for number, pair in enumerate(pairwise(ids)):
            self._add_hidden_cause(f"neighbours{number}", pair, np.full(len(pair), _NEIGHBOUR_LOADING))

    def _add_cell_type_qtls(self) -> None:
        """Let some variants move a hidden factor, as one that changes a cell type's share would."""
        nearby_genes = self._rng.choice(self.genes.index, self._crowding.cell_types)
        for number, gene in enumerate(nearby_genes):
            factor = f"factor{number % _CELL_TYPE_FACTORS}"
            self.graph.add_edge(self.variant_near(gene), factor, effect=_CELL_TYPE_EFFECT)

    def _add_hotspots(self) -> None:
        """Add unseen activities, each with a QTL, a few targets in that QTL's cluster, and many distant ones."""
        rng = self._rng
        ids = self.genes.index
        distant_count = min(self._crowding.hotspot_targets, len(ids) // _GENES_PER_HOTSPOT_TARGET)
        nearby_genes = rng.choice(ids, self._crowding.hotspots)
        for number, gene in enumerate(nearby_genes):
            same_cluster = ids[self.genes["cluster"] == self.genes.at[gene, "cluster"]]
            local_targets = rng.permutation(same_cluster)[:_HOTSPOT_LOCAL_TARGETS]
            distant_targets = self._distant_genes(gene, among=ids, count=distant_count)
            targets = [*local_targets, *distant_targets]
            hotspot = f"hotspot{number}"
            self.graph.add_edge(self.variant_near(gene), hotspot, effect=_HOTSPOT_QTL_EFFECT)
            self.acts_by.append((gene, hotspot))
            self._add_hidden_cause(hotspot, targets, signed_uniform(rng, *_TARGET_EFFECTS, size=len(targets)))

    def _add_loops(self) -> None:
        """Let some targets act back on their regulator."""
        measured = self.genes.index[self.genes["seen"]]
        edges = [(source, target) for source, target in self.graph.edges(measured) if target in measured]
        for index in self._rng.permutation(len(edges))[: round(self._crowding.loops * len(edges))]:
            source, target = edges[index]
            self.graph.add_edge(target, source, effect=self._signed_effect(_FEEDBACK_EFFECTS))

    def _add_protein_changes(self) -> None:
        """Give some regulators a variant, at a random place within them, that changes the protein and not its level."""
        regulators = [gene for gene in self.genes.index if self.graph.out_degree(gene)]
        for index in self._rng.permutation(len(regulators))[: round(self._crowding.by_function * len(regulators))]:
            variant = self.variant_at(regulators[index], offset=self._rng.uniform(0, GENE_LENGTH))
            self.graph.add_node(variant)
            self.protein_changes[regulators[index]] = (variant, self._signed_effect(_FUNCTION_EFFECTS))
