"""What a result adds for --focus and --pairs: a row for each pair with no estimate, and each pair's locus to draw."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.data.asked import Asked
from placid_mr.data.genome import UNKNOWN
from placid_mr.data.nodes import GENE, NOT_IN_USE
from placid_mr.loci.evidence import PROFILE_POINTS, Profile
from placid_mr.method.results import Estimate, stored_indices
from placid_mr.method.robust.search import by_source
from placid_mr.results.edges import EdgeTables
from placid_mr.tables import columns
from placid_mr.tables.result import SUMMARIES

_MOST_PROFILES = 5000  # Each takes about a kilobyte, and nobody draws more.
_NOT_MEASURED = "not measured"


class Unanswered:
    """The pairs that were asked for and have no estimate. A gene here is a row as in `Asked`."""

    def __init__(self, asked: Asked, tables: EdgeTables, genes: pd.DataFrame) -> None:
        """`genes` is the result's table, which has a row for each measured gene and trait."""
        self._asked = asked
        self._tables = tables
        unmeasured = tables.labels.nodes.with_unmeasured().iloc[len(genes) :].assign(reason=_NOT_MEASURED)
        unknown = pd.DataFrame({"gene_id": list(asked.unknown), "reason": list(asked.unknown.values())}, dtype=object)
        others = [*unmeasured[unmeasured.index.isin(asked.pairs.ravel())].iterrows()]
        others += enumerate(
            unknown.assign(label=unknown["gene_id"], chrom="").to_dict("records"), start=len(genes) + len(unmeasured)
        )
        absent = {"role": "dropped", "kind": GENE, "n_instruments": 0, "in_degree": 0, "out_degree": 0}
        self._absent_genes = {row: {**gene, **absent, "locus_genes": "", "scale": ""} for row, gene in others}
        measured = np.unique(asked.pairs[asked.pairs < len(genes)])
        self._genes = dict(zip(measured.tolist(), genes.iloc[measured].to_dict("records"), strict=True))
        self._genes |= self._absent_genes

        loci = tables.labels.loci
        self._excluded = {frozenset(pair) for pair in loci.excluded.tolist()} if loci else set()

    def genes(self) -> pd.DataFrame:
        """Return the rows of genes.tsv for the genes that were asked about, but are not in the expression."""
        return columns.GENES.frame(self._absent_genes.values())

    def _reason(self, rows: list[int], nodes: list[int]) -> str:
        source, target = (self._genes[row] for row in rows)
        labels = self._tables.labels
        for gene, node in zip((source, target), nodes, strict=True):
            if node == NOT_IN_USE:
                return f"{gene['label']} is not in the network: {gene['reason']}"
        if frozenset(rows) in self._excluded:
            return "the pair is in --exclude-pairs"
        if not source["n_instruments"]:
            return f"{source['label']} has no instrument: {source['reason']}"
        if labels.untested is not None and nodes[0] in stored_indices(labels.untested, nodes[1]):
            return (
                f"{target['label']} lies within --min-distance of an eQTL of {source['label']}, which may act on it "
                "directly"
            )
        if labels.analysed == SUMMARIES:
            return f"{target['label']} has no row at the instruments of {source['label']}"
        return f"too few samples have both, or {target['label']} does not vary among them"

    def _rows(self) -> Iterator[dict[str, Any]]:
        estimated = {(pair.source, pair.target) for pair in self._tables.pairs}
        for rows, nodes in zip(self._asked.pairs.tolist(), self._asked.nodes.tolist(), strict=True):
            if tuple(nodes) in estimated:
                continue
            source, target = (self._genes[row] for row in rows)
            yield {
                **vars(Estimate()),
                "source": source["gene_id"],
                "target": target["gene_id"],
                "source_label": source["label"],
                "target_label": target["label"],
                "q_value": 1.0,
                "significant": False,
                "test": "none",
                "n_instruments": source["n_instruments"],
                "mediators": "",
                "flags": "",
                "locus": "",
                "reason": self._reason(rows, nodes),
            }

    def edges(self) -> pd.DataFrame:
        """Return their rows of edges.tsv."""
        return columns.EDGES.frame(self._rows())


def _listed(values: NDArray, number_format: str) -> str:
    return ",".join(number_format % value for value in values.tolist())


def pair_profiles(tables: EdgeTables, profile_around: Callable[[NDArray, list[int]], Profile]) -> pd.DataFrame:
    """Return the z-scores of the best pairs' two genes, around the source's instruments on one chromosome."""
    labels = tables.labels
    assert labels.loci is not None
    genome = labels.loci.genome
    ids = labels.nodes.ids
    strongest_first = labels.first_stages.sort_values("f_statistic", ascending=False, kind="stable")
    pairs = [(pair.source, pair.target) for pair in tables.pairs[:_MOST_PROFILES]]

    rows = []
    for source, targets in by_source(pairs).items():
        instruments = strongest_first.loc[strongest_first["node"] == source, "variant"].to_numpy()
        chroms = genome.variant_chrom[instruments]
        if chroms[0] == UNKNOWN:
            continue
        profile = profile_around(instruments[chroms == chroms[0]], [source, *targets])
        positions = genome.variant_pos[profile.variants]
        source_z, *targets_z = profile.z
        is_instrument = np.isin(profile.variants, instruments)
        for target, target_z in zip(targets, targets_z, strict=True):
            known = np.flatnonzero(np.isfinite(source_z) | np.isfinite(target_z))
            peaks = np.argmax(np.nan_to_num([source_z, target_z]).astype(np.float32), axis=1)
            shown = np.unique([*known[evenly(len(known), PROFILE_POINTS)], *peaks, *np.flatnonzero(is_instrument)])
            shown = shown[np.argsort(positions[shown], kind="stable")]
            rows.append(
                {
                    "source": ids[source],
                    "target": ids[target],
                    "pos": _listed(positions[shown], "%d"),
                    "source_z": _listed(source_z[shown], "%.1f"),
                    "target_z": _listed(target_z[shown], "%.1f"),
                }
            )
    return columns.PAIR_PROFILES.frame(rows)
