"""Instruments fitted on individuals: which gene each one serves, and each gene after its own."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.rows import Rows
from placid_mr.data.genome import UNKNOWN
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.nodes import Nodes
from placid_mr.datasets.instruments import GenotypedInstruments, indexes_and_owners
from placid_mr.instruments.selection import Selection
from placid_mr.loci.markers import GenotypedMarkers, linked_markers
from placid_mr.loci.problem import CisFits
from placid_mr.method.anchors import assign_genes
from placid_mr.method.results import Problem
from placid_mr.method.strength import first_stage
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.phenotypes import Phenotypes

if TYPE_CHECKING:
    from placid_mr.datasets.individuals.dataset import IndividualDataset


@dataclass(frozen=True)
class IndividualFits:
    phenotypes: Phenotypes  # as they are adjusted between genes
    cis: CisFits | None  # None where no loci are weighed

    def under(self, mixed: MixedModel | None) -> "IndividualFits":
        """Return the fits with their mixed model put back or taken out. It is large, and the dataset holds it."""
        phenotypes = replace(self.phenotypes, mixed=mixed)
        return IndividualFits(phenotypes=phenotypes, cis=self.cis.under(mixed) if self.cis else None)


def assign_genotyped(
    dataset: "IndividualDataset", selection: Selection, phenotypes: Phenotypes, *, journal: Journal, threads: int
) -> GenotypedInstruments:
    """Read the genotypes of some variants, and settle which node each is an instrument of."""
    table = selection.table
    genotypes = dataset.clumper().calls(table["variant"].to_numpy(), table["flipped"].to_numpy())
    if not abilities_of(dataset.settings).uses_anchors:
        if dataset.is_anchored:
            journal.note("Method paper ignores anchors: peeling may give an instrument to another gene.")
        return GenotypedInstruments(selection=selection, of_node={}, genotypes=genotypes)
    of_node = assign_genes(
        phenotypes,
        genotypes,
        anchors=table["anchor"].to_numpy(),
        settings=dataset.settings,
        journal=journal,
        threads=threads,
        traits=dataset.nodes.traits,
    )
    return GenotypedInstruments(selection=selection, of_node=of_node, genotypes=genotypes)


def with_restored(
    clumped: GenotypedInstruments, within_genes: GenotypedInstruments, *, genes: Collection[int]
) -> GenotypedInstruments:
    """Return the clumped instruments, followed by the earlier ones of each of some genes that lost an eQTL."""
    selection = clumped.selection
    losers = {gene for own in selection.locus_genes for gene in own}
    indexes, owners = indexes_and_owners(
        {gene: own for gene, own in within_genes.of_node.items() if gene in losers and gene in genes}
    )
    if not len(indexes):
        return clumped
    restored: dict[int, list[int]] = {}
    for index, gene in enumerate(owners.tolist(), start=len(selection.table)):
        restored.setdefault(gene, []).append(index)
    return replace(
        clumped,
        selection=selection.followed_by(within_genes.selection.table.iloc[indexes]),
        genotypes=np.vstack([clumped.genotypes, within_genes.genotypes[indexes]]),
        restored=restored,
    )


def local_instruments(instruments: GenotypedInstruments, nodes: Nodes) -> tuple[NDArray, NDArray]:
    """Return the genes' instruments, and the gene of each. A trait is local to no variant, and so no candidate."""
    indexes, owners = indexes_and_owners(instruments.of_node)
    of_gene = ~nodes.is_trait[owners]
    return indexes[of_gene], owners[of_gene]


def fit_cis(
    dataset: "IndividualDataset",
    instruments: GenotypedInstruments,
    phenotypes: Phenotypes,
    *,
    samples: NDArray,
    journal: Journal,
) -> CisFits | None:
    """Fit each gene on its own instruments, in some samples of the source. Return None if no loci are weighed."""
    indexes, genes = local_instruments(instruments, dataset.nodes)
    if not dataset.weighs_loci or not (len(genes) or len(dataset.trans_variants)):
        return None
    transforms = {dataset.settings.transform_of(layer) for layer in dataset.nodes.table["layer"].unique()}
    if transforms != {"rank-normal"}:  # The Bayes factors take the noise to be normal.
        phenotypes = phenotypes.as_normal_scores()

    variants = instruments.variants[indexes]
    genotypes = AdjustedGenotypes(dataset.source, samples, phenotypes, dataset.settings)
    adjusted = Rows.zeros(len(variants), phenotypes.n)
    for part in adjusted.parts():
        adjusted[part] = genotypes.read(variants[part])

    # A variant with no position is taken to lie at its gene.
    genome = dataset.genome
    is_placed = genome.variant_chrom[variants] != UNKNOWN
    chrom = np.where(is_placed, genome.variant_chrom[variants], genome.gene_chrom[genes])
    pos = np.where(is_placed, genome.variant_pos[variants], genome.gene_start[genes])
    ld = linked_markers(adjusted, chrom, pos, phenotypes.df)
    markers = GenotypedMarkers(variants, genes, ld, phenotypes.df, phenotypes.mixed is not None, adjusted)
    return CisFits.of(phenotypes, markers, dataset.nodes.traits, journal)


def with_first_stages(rows: pd.DataFrame, problem: Problem, degree: int) -> pd.DataFrame:
    """Return rows of `instruments_in_use` with each one's effect, F statistic and p-value on its node.

    The scan's own statistics stand where it made them for that gene. A trait's are made in the samples that have it.
    """
    columns = ["effect", "f_statistic", "p_value"]
    statistics = np.full((len(rows), len(columns)), np.nan)
    was_scanned = np.zeros(len(rows), bool)
    if "log_p" in rows:
        was_scanned = ((rows["gene"] == rows["node"]) & ~rows["node"].isin(problem.traits)).to_numpy()
        statistics[was_scanned] = rows.loc[was_scanned, columns].to_numpy(float)

    nodes = rows["node"].tolist()
    instruments = rows["instrument"].tolist()
    for row in np.flatnonzero(~was_scanned):
        phenotypes = problem.phenotypes
        genotypes = problem.instruments[instruments[row]]
        subset = problem.trait_samples.having(nodes[row]) if problem.trait_samples else None
        if subset is not None:
            phenotypes = subset.phenotypes
            genotypes = genotypes[subset.members]
        statistics[row] = first_stage(phenotypes, genotypes, nodes[row], degree)
    return rows.assign(**dict(zip(columns, statistics.T, strict=True)))
