"""Which account the names given to `placid-mr show` call for."""

from placid_mr.core.errors import InputError, counted
from placid_mr.results.show.gene import describe_gene
from placid_mr.results.show.locus import describe_locus, describe_locus_edge
from placid_mr.results.show.pair import describe_pair
from placid_mr.tables.names import find_gene
from placid_mr.tables.result import NetworkTables


def account(network: NetworkTables, name: str, target: str | None = None) -> str:
    """Return what a network says of a gene or a locus, or of its link to a target."""
    source_id = find_gene(network, name, or_locus=True)
    is_locus = source_id in set(network.loci["locus"])
    if target is None:
        lines = (describe_locus if is_locus else describe_gene)(network, source_id)
    else:
        target_id = find_gene(network, target)
        if target_id == source_id:
            raise InputError(f"{name} and {target} are one gene. Give two different genes, or only the one.")
        lines = (describe_locus_edge if is_locus else describe_pair)(network, source_id, target_id)
    if network.warnings:
        lines.append(f"The run gave {counted(len(network.warnings), 'warning')}: see the top of report.html.")
    return "\n".join(lines)
