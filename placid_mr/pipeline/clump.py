"""The clump stage: from the candidates of all scans to the instruments to screen.

Where loci are weighed, each gene's candidates are clumped only against each other here. Neighbours that share an eQTL
all keep it until the weighing has said which of them acts, and the search stage then clumps across genes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from placid_mr.core.journal import Journal
from placid_mr.data.individuals.identity import Identity
from placid_mr.datasets.dataset import Dataset, FitsT, InstrumentsT, StoredTypes
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import Selection, select_instruments, select_within_genes
from placid_mr.method.anchors import NO_GENE

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState

_UNLISTED_TRAIT = "a trait that --instruments does not name"
_GIVEN_TO_ANOTHER = "its eQTL was not shown to act on it before any other gene"


@dataclass(frozen=True)
class Clumped(Generic[InstrumentsT, FitsT]):
    scan: Scan  # of all chromosomes
    instruments: InstrumentsT
    fits: FitsT
    identity: Identity | None  # of the samples, if it could be checked


def output_type(stored: StoredTypes) -> Any:
    return Clumped[stored.instruments, stored.fits]  # type: ignore[name-defined]


def _clump_within_genes(dataset: Dataset[Any, Any], scan: Scan) -> Selection:
    selection = select_within_genes(
        scan,
        variants=dataset.variants,
        gene_ids=dataset.nodes.ids,
        clumper=dataset.clumper(),
        most=dataset.settings.max_instruments,
    )
    return replace(selection, table=selection.table.assign(anchor=selection.table["gene"]))


def clump_across_genes(
    dataset: Dataset[Any, Any], scan: Scan, *, credit: Mapping[int, float], journal: Journal, threads: int
) -> Selection:
    """Clump the candidates of all genes together. A gene with more `credit` has first claim on a shared eQTL."""
    nodes = dataset.nodes
    selection = select_instruments(
        scan, variants=dataset.variants, gene_ids=nodes.ids, clumper=dataset.clumper(), credit=credit, threads=threads
    )
    table = selection.table
    journal.count(instruments_after_clumping=len(table))

    # Each node's reason, should it end with no instrument. A later one here replaces an earlier one.
    reasons = dataset.unscanned_reasons()
    reasons.update(dict.fromkeys(nodes.traits, _UNLISTED_TRAIT))
    reasons.update(selection.notes)
    reasons.update(dict.fromkeys(table["gene"], _GIVEN_TO_ANOTHER))

    if dataset.is_anchored:
        return replace(selection, table=table.assign(anchor=table["gene"]), notes=reasons)
    # Without positions, the gene that a variant was found for may just as well be a target, and so may any other
    # gene that chose it. Only a trait's instruments, which the user listed, are anchored.
    anchors = np.where(table["gene"].isin(nodes.traits), table["gene"], NO_GENE)
    return Selection(table=table.assign(anchor=anchors), locus_genes=[[] for _ in anchors], notes=reasons)


def run(state: "RunState") -> Clumped[Any, Any]:
    dataset = state.dataset
    journal = state.journal
    scan = Scan.join(state.scans)
    candidates = scan.of_genes(dataset.nodes.selected).candidates
    journal.count(**scan.counts, candidates=len(candidates), genes_with_candidates=candidates["gene"].nunique())
    identity = dataset.review_scan(scan, journal, state.threads)

    if dataset.weighs_loci:
        selection = _clump_within_genes(dataset, scan)
        scan = dataset.remaining_candidates(scan, selection, journal)
        # Any instrument that is left out here is reported once, after the clumping across genes.
        instruments = dataset.assign(selection, Journal(), state.threads)
    else:
        selection = clump_across_genes(dataset, scan, credit={}, journal=journal, threads=state.threads)
        instruments = dataset.assign(selection, journal, state.threads)

    fits = dataset.fit_instruments(instruments, journal)
    return Clumped(scan=scan, instruments=instruments, fits=fits, identity=identity)
