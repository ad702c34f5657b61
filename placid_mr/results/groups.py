"""Make the networks of a run's groups comparable: each estimates every pair that was asked for or found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from placid_mr.core.journal import Journal
from placid_mr.loci.pairs import Pair
from placid_mr.method.paper.fit import PaperMethod
from placid_mr.method.results import Fit
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.results.edges import EdgeTables
from placid_mr.results.network import Network
from placid_mr.tables import columns
from placid_mr.tables.symbols import symbols_by_id, with_symbols


@dataclass(frozen=True)
class FittedGroup:
    method: RobustMethod | PaperMethod  # on the group's samples
    edge_tables: EdgeTables
    network: Network


def _pairs_to_compare(groups: Iterable[FittedGroup], fdr: float) -> set[Pair]:
    """Return the pairs that were asked for, or else those that are significant in any group."""
    pairs: set[Pair] = set()
    for tables in (group.edge_tables for group in groups):
        if tables.labels.asked is not None:
            return set(tables.labels.asked.node_pairs)
        pairs.update((pair.source, pair.target) for pair in tables.fit.pairs if pair.q_value <= fdr)
    return pairs


def _ancestral_in_any(fits: Sequence[Fit]) -> list[Pair]:
    """Return the ancestral pairs of all the groups: each group's strongest, then each group's second, and so on."""
    pairs: list[Pair] = []
    for of_one_rank in zip_longest(*(fit.ancestral_pairs for fit in fits)):
        pairs.extend(pair for pair in of_one_rank if pair is not None)
    return pairs


def possibly_direct_in_any(fits: Sequence[Fit]) -> set[Pair]:
    """Return the pairs that some group did not rule out in a joint fit, and those from their mediators."""
    pairs: set[Pair] = set()
    for fit in fits:
        for pair in fit.pairs:
            if pair.test != "joint":
                pairs.update((regulator, pair.target) for regulator in (pair.source, *pair.mediators))
    return pairs


def with_comparable(
    groups: Mapping[str, FittedGroup], *, fdr: float, study: str, journal: Journal
) -> dict[str, Network]:
    """Return each group's own network, with its estimate of every pair that is to be compared.

    `study` is the fingerprint by which a comparison knows two groups of one run. `journal` is that of all samples,
    and takes any warning of a group that it does not have already.
    """
    fits = [group.edge_tables.fit for group in groups.values()]
    pairs = _pairs_to_compare(groups.values(), fdr)
    # All groups use one ancestral graph, so that a direct effect means the same in each.
    ancestral = _ancestral_in_any(fits)
    possibly_direct = possibly_direct_in_any(fits)
    pooled_warnings = set(journal.warnings)

    networks = {}
    for name, group in groups.items():
        estimates = group.method.estimate_given(pairs, ancestral, possibly_direct)
        # Here `pair.pooled` is the group's estimate from all of the source's instruments together.
        rows = [
            group.edge_tables.pair_row(pair) | vars(pair.pooled) | {"p_value": pair.estimate.p_value}
            for pair in estimates
        ]
        provenance = group.network.provenance | {"group": {"name": name, "study": study}}
        comparable = with_symbols(
            columns.COMPARABLE, columns.COMPARABLE.frame(rows), symbols_by_id(group.network.genes)
        )
        networks[name] = replace(group.network, comparable=comparable, provenance=provenance)
        for text in group.network.warnings:
            if text not in pooled_warnings:
                journal.warn(f"Group {name}: {text}")
    return networks
