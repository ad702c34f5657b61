"""Which account the names given to `placid-mr show` call for."""

from itertools import product

from placid_mr.core.errors import InputError, counted
from placid_mr.results.show.gene import describe_gene
from placid_mr.results.show.locus import describe_locus, describe_locus_edge
from placid_mr.results.show.pair import describe_pair
from placid_mr.tables.names import find_gene, nodes_of, rows_of_pair
from placid_mr.tables.result import NetworkTables


def _pairs_to_describe(network: NetworkTables, source_id: str, target_id: str) -> list[tuple[str, str]]:
    """Of the pairs among two genes' layers, return those that were estimated or lie within a layer, or else all."""
    pairs = [pair for pair in product(nodes_of(network, source_id), nodes_of(network, target_id)) if pair[0] != pair[1]]
    layer_of = dict(zip(network.genes["gene_id"], network.genes["layer"], strict=True))
    notable = [
        (source, target)
        for source, target in pairs
        if not layer_of.get(source)
        or layer_of[source] == layer_of.get(target)
        or len(rows_of_pair(network.edges, source, target))
    ]
    return notable or pairs


def account(network: NetworkTables, name: str, target: str | None = None) -> str:
    """Return what a network says of a gene or a locus, or of its link to a target."""
    source_id = find_gene(network, name, or_locus=True, or_whole=True)
    is_locus = source_id in set(network.loci["locus"])
    if target is None:
        describe = describe_locus if is_locus else describe_gene
        lines = [line for node in nodes_of(network, source_id) for line in describe(network, node)]
    else:
        target_id = find_gene(network, target, or_whole=True)
        pairs = _pairs_to_describe(network, source_id, target_id)
        if not pairs:
            raise InputError(f"{name} and {target} are one gene. Give two different genes, or only the one.")
        describe_link = describe_locus_edge if is_locus else describe_pair
        lines = [line for pair in pairs for line in describe_link(network, *pair)]
    if network.warnings:
        lines.append(f"The run gave {counted(len(network.warnings), 'warning')}: see the top of report.html.")
    return "\n".join(lines)
