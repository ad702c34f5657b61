"""The clump stage: from the candidates of all scans to the instruments to screen.

Neighbouring genes often share an eQTL. The default method later weighs the loci: it works out each local gene's
probability of being the one that acts. Until then each gene must keep its eQTL, so its candidates are clumped only
against each other here, and the search stage clumps across genes. If no loci will be weighed, that is done at once.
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
    fits: FitsT  # each gene on its own instruments, from `Dataset.fit_instruments`
    identities: list[Identity | None]  # by layer, whether each sample fits its genotypes, if that could be checked


def output_type(stored: StoredTypes) -> Any:
    """Return the type as which another job reads this stage's file."""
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
    """Clump the candidates of all genes together.

    `credit` is each gene's expected number of targets, which the search stage has from the weighed loci. A shared eQTL
    goes to the gene with the most, and between genes without any, to the stronger association.
    """
    nodes = dataset.nodes
    selection = select_instruments(
        scan, variants=dataset.variants, nodes=nodes, clumper=dataset.clumper(), credit=credit, threads=threads
    )
    table = selection.table
    journal.count(instruments_after_clumping=len(table))

    # Each node gets a note that says why it has no instrument, which is shown only if it ends with none. Each line
    # overwrites the notes of the nodes that got further. The last are those with a variant now, which `assign` may
    # still give to another gene.
    notes = dataset.unscanned_reasons()
    notes.update(dict.fromkeys(nodes.traits, _UNLISTED_TRAIT))
    notes.update(selection.notes)
    notes.update(dict.fromkeys(table["gene"], _GIVEN_TO_ANOTHER))

    if dataset.is_anchored:
        return replace(selection, table=table.assign(anchor=table["gene"]), notes=notes)
    # Without positions cis cannot be told from trans: any gene that is associated with a variant may lie downstream of
    # the one that it acts on. So only a trait's instruments, which the user listed, have an anchor. Nor is a gene that
    # lost a candidate to an instrument known to be at its locus, so `locus_genes` is emptied.
    anchors = np.where(table["gene"].isin(nodes.traits), table["gene"], NO_GENE)
    return Selection(table=table.assign(anchor=anchors), locus_genes=[[] for _ in anchors], notes=notes)


def run(state: "RunState") -> Clumped[Any, Any]:
    dataset = state.dataset
    journal = state.journal
    scan = Scan.join(state.scans)
    candidates = scan.of_genes(dataset.nodes.selected).candidates
    journal.count(**scan.counts, candidates=len(candidates), genes_with_candidates=candidates["gene"].nunique())
    identities = dataset.review_scan(scan, journal, state.threads)

    if dataset.weighs_loci:
        selection = _clump_within_genes(dataset, scan)
        scan = dataset.remaining_candidates(scan, selection, journal)
        discarded = Journal()  # The search stage assigns the instruments again, and reports any that are left out.
        instruments = dataset.assign(selection, discarded, state.threads)
    else:
        selection = clump_across_genes(dataset, scan, credit={}, journal=journal, threads=state.threads)
        instruments = dataset.assign(selection, journal, state.threads)

    fits = dataset.fit_instruments(instruments, journal)
    return Clumped(scan=scan, instruments=instruments, fits=fits, identities=identities)
