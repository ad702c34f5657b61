"""What a network found in its layers, as sentences of its summary."""

from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted

if TYPE_CHECKING:
    from placid_mr.tables.result import NetworkTables

_MOST_NAMED = 5  # One sentence names this many layers.
_MOST_TRAITS = 3
_FEW_GENES = 25  # With fewer causal genes, a share of a half has a standard error of over 0.1.


def on_own_protein(network: "NetworkTables", edges: pd.DataFrame) -> NDArray:
    """Return a mask of the edges that join two layers of one gene."""
    genes = network.genes[network.genes["layer"] != ""].set_index("gene_id")["gene"].astype(object)
    return genes.reindex(edges["source"]).to_numpy() == genes.reindex(edges["target"]).to_numpy()


def _edges_by_layer(network: "NetworkTables") -> list[str]:
    genes = network.genes[network.genes["layer"] != ""].set_index("gene_id")
    edges = network.edges[network.edges["source"].isin(genes.index) & network.edges["target"].isin(genes.index)]
    sources = genes.loc[edges["source"]]
    targets = genes.loc[edges["target"]]
    is_own = on_own_protein(network, edges)
    is_within = sources["layer"].to_numpy() == targets["layer"].to_numpy()
    is_significant = edges["significant"].to_numpy()

    lines = []
    within = sources.loc[is_significant & is_within, "layer"].value_counts()
    across = int((is_significant & ~is_within & ~is_own).sum())
    if len(within) or across:
        counts = [f"{count:,} within {layer}" for layer, count in within.head(_MOST_NAMED).items()]
        lines.append(f"Edges between genes: {', '.join([*counts, f'{across:,} across layers'])}.")
    own = edges[is_own & edges["effect"].notna().to_numpy()]
    if len(own):
        found = own[own["significant"]]
        tested = counted(own["target"].nunique(), "gene")
        line = f"RNA moves its own protein for {found['target'].nunique():,} of the {tested} tested."
        if "variant_effects" in network.provenance["inputs"]:
            flagged = found.loc[found["flags"].str.contains("protein_altering"), "target"].nunique()
            line += f" For {flagged:,} of those, a change of the protein could be fooling the assay."
        else:
            line += " Give --variant-effects to see where a change of the protein could be fooling the assay."
        lines.append(line)
        tied = set(own.loc[own["flags"].str.contains("other_layer"), "target"]) - set(found["target"])
        if tied:
            lines.append(
                f"For {counted(len(tied), 'more gene')}, the protein follows an eQTL that the RNA has in several "
                "layers. Which of them makes it is undetermined, so none is an edge: see the flag other_layer."
            )
    return lines


def _weights(network: "NetworkTables") -> list[str]:
    lines = []
    for trait, layers in list(network.layers.groupby("trait", sort=False))[:_MOST_TRAITS]:
        shares = ", ".join(f"{row.layer} {row.weight:.2f}" for row in layers.head(_MOST_NAMED).itertuples())
        causal_genes = layers["causal_genes"].sum()
        line = f"Each layer's share of the genes that act on {trait} by level: {shares}."
        if causal_genes < _FEW_GENES:
            line += f" That rests on {causal_genes:.1f} genes, and is only a rough guide."
        lines.append(line)
    return lines


def layer_findings(network: "NetworkTables") -> list[str]:
    if not network._layer_names():
        return []
    return _edges_by_layer(network) + _weights(network)
