"""From the genes of several layers to one set of nodes, in which each gene is known across its layers."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.data.layers import holds_protein
from placid_mr.data.nodes import ANNOTATION_COLUMNS, GENE, NODE_COLUMNS, Nodes
from placid_mr.io.ids import without_version

_POSITION = ["chrom", "start", "end"]
_USUAL_MATCH = 0.5  # If a smaller share of a layer's genes are in another, its names may be of another kind.


def _gene_keys(genes: pd.DataFrame) -> pd.Series:
    """Return a text for each row that is the same for one gene in every layer.

    It is the gene's ID in the annotation, or else its own. A gene that one layer names by its symbol alone is the gene
    that has this symbol in another.
    """
    names = genes["alias"].where(genes["alias"] != "", genes["gene_id"]).astype(object)
    keys = names.map({name: without_version(name) for name in names.unique()})
    with_symbol = pd.DataFrame({"label": genes["label"], "key": keys})[genes["label"] != genes["gene_id"]]
    key_of_symbol = with_symbol.drop_duplicates().drop_duplicates("label", keep=False).set_index("label")["key"]
    by_symbol = genes["gene_id"].map(key_of_symbol).where(genes["alias"] == "")
    return by_symbol.where(by_symbol.notna(), keys)


def _check_shared_genes(genes: pd.DataFrame, numbers: NDArray, journal: Journal) -> None:
    """Refuse a layer that has no gene of any other, and warn of one that has few."""
    in_layers = genes.assign(number=numbers).drop_duplicates(["layer", "number"])
    is_shared = in_layers["number"].duplicated(keep=False)
    by_layer = is_shared.groupby(in_layers["layer"], sort=False)
    if by_layer.ngroups < 2:
        return
    for layer, of_layer in by_layer:
        own = some(genes.loc[genes["layer"] == layer, "gene_id"].head(2))
        others = some(genes.loc[genes["layer"] != layer, "gene_id"].head(2))
        advice = "Use one kind of gene ID in all layers, or give a --genes that has both kinds."
        if not of_layer.any():
            raise InputError(
                f"Layer {layer} has no gene in common with another layer. It has {own}; the others have {others}. "
                f"{advice}"
            )
        if of_layer.sum() < _USUAL_MATCH * min(len(of_layer), in_layers["number"].nunique() - len(of_layer)):
            journal.warn(
                f"Only {of_layer.sum():,} of the {counted(len(of_layer), 'gene')} of layer {layer} are in another "
                f"layer. If more should be, they are taken for rival genes. {advice}"
            )


def _note_proteins(names: list[str], journal: Journal) -> None:
    proteins = [name for name in names if holds_protein(name)]
    if 0 < len(proteins) < len(names):
        journal.note(
            f"By its name, {some(proteins)} holds protein. So each gene's RNA is tested on its own protein. If it "
            "holds RNA, give it another name."
        )
    elif len(names) > 1:
        journal.note(
            "No gene is tested on itself in another layer. For RNA and its own protein, put the word protein in the "
            "name of the proteins' layer alone."
        )


def _one_row_for_each_gene(genes: pd.DataFrame, numbers: NDArray) -> pd.DataFrame:
    """Return each gene as the first layer has it that gives it a position, in the order of `numbers`."""
    placed_first = np.lexsort([(genes["chrom"] == "").to_numpy(), numbers])
    _, firsts = np.unique(numbers[placed_first], return_index=True)
    return genes.iloc[placed_first[firsts]].reset_index(drop=True)


def layered_nodes(table: pd.DataFrame, used: NDArray, unmeasured: pd.DataFrame | None, journal: Journal) -> Nodes:
    """Return the nodes of a table whose genes each have a `layer`, and their IDs as that layer gives them."""
    table = table.assign(biotype=table.get("biotype", ""), alias=table.get("alias", "")).reset_index(drop=True)
    is_gene = (table["kind"] == GENE).to_numpy()
    genes = table[is_gene]
    keys = _gene_keys(genes)
    numbers, _ = pd.factorize(keys)
    _check_shared_genes(genes, numbers, journal)
    _note_proteins(genes["layer"].unique().tolist(), journal)
    whole_genes = _one_row_for_each_gene(genes, numbers)
    of_whole_gene = whole_genes.iloc[numbers].set_axis(genes.index)

    is_placed = genes["chrom"] != ""
    symbols = genes["label"].where(genes["label"] != genes["gene_id"], of_whole_gene["label"])
    suffixes = "@" + genes["layer"]
    of_genes = genes.assign(
        gene=of_whole_gene["gene_id"],
        gene_id=genes["gene_id"] + suffixes,
        label=symbols + suffixes,
        alias=keys.astype(str) + suffixes,
        **{column: genes[column].where(is_placed, of_whole_gene[column]) for column in _POSITION},
    )
    of_traits = table.assign(gene=table["gene_id"])[~is_gene]
    nodes = pd.concat([of_genes, of_traits]).sort_index() if len(of_traits) else of_genes

    others = [whole_genes[ANNOTATION_COLUMNS]]
    if unmeasured is not None and len(unmeasured):
        others.append(unmeasured)
    whole_gene_of_row = np.full(len(table), -1)
    whole_gene_of_row[is_gene] = numbers
    return Nodes(
        table=nodes[NODE_COLUMNS],
        used=used,
        unmeasured=pd.concat(others, ignore_index=True),
        whole_gene_of_row=whole_gene_of_row,
    )
