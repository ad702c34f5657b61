"""enrichment.tsv: the gene sets that the targets of each locus, and of each regulator, have in common."""

import numpy as np
import pandas as pd
from scipy import sparse

from placid_mr.data.asked import Asked
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.nodes import Nodes
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.tails import p_from_log
from placid_mr.tables.cause_columns import ENRICHMENT

_FEWEST_TARGETS = 2  # One target has nothing in common with another.
_LISTED_P = 0.05


def _target_lists(edges: pd.DataFrame, causes: pd.DataFrame, locus_edges: pd.DataFrame) -> pd.DataFrame:
    """Return the columns locus, gene_id and target, for each significant target of a locus or a regulator."""
    of_loci = locus_edges.loc[locus_edges["significant"], ["locus", "target"]].assign(gene_id="")
    pairs = pd.concat([table.loc[table["significant"], ["source", "target"]] for table in (edges, causes)])
    of_regulators = pairs.rename(columns={"source": "gene_id"}).assign(locus="")
    return pd.concat([of_loci, of_regulators]).drop_duplicates()


def enrichment_table(
    knowledge: Knowledge,
    nodes: Nodes,
    *,
    edges: pd.DataFrame,
    causes: pd.DataFrame,
    locus_edges: pd.DataFrame,
    fdr: float,
    asked: Asked | None,
) -> pd.DataFrame:
    """Return the hypergeometric test of each list of targets in each set, against the genes that could be targets."""
    if knowledge.gene_sets is None:
        return ENRICHMENT.frame([])
    from scipy.stats import hypergeom  # It is slow to import, and most runs have no gene sets.

    could_be_target = nodes.is_selected & ~nodes.is_trait
    if asked is not None:
        could_be_target &= np.isin(np.arange(len(nodes)), list(asked.genes))
    # A gene counts once, in however many layers it is a target.
    rows, gene_of_target = np.unique(nodes.gene_of_row[nodes.used[could_be_target]], return_inverse=True)
    genes = nodes.with_unmeasured().iloc[rows]
    members = sparse.csr_array(knowledge.gene_sets[:, rows], dtype=int)  # (sets, genes)
    set_sizes = members.sum(axis=1)

    listed = _target_lists(edges, causes, locus_edges)
    targets_listed = pd.Index(nodes.in_use.loc[could_be_target, "gene_id"]).get_indexer(listed["target"])
    listed = listed[targets_listed >= 0].assign(gene=gene_of_target[targets_listed[targets_listed >= 0]])
    listed = listed.drop_duplicates(["locus", "gene_id", "gene"])
    listed = listed[listed.groupby(["locus", "gene_id"])["gene"].transform("size") >= _FEWEST_TARGETS]
    by_list = listed.groupby(["locus", "gene_id"])
    lists = by_list.size().reset_index(name="n_targets")
    cells = (by_list.ngroup().to_numpy(int), listed["gene"].to_numpy(int))
    targets = sparse.csr_array((np.ones(len(listed), int), cells), shape=(len(lists), len(genes)))

    overlaps = sparse.coo_array(targets @ members.T)  # (lists, sets)
    table = lists.iloc[overlaps.row].assign(row=overlaps.row, column=overlaps.col, n_overlap=overlaps.data)
    table = table.assign(n_set=set_sizes[overlaps.col], n_genes=len(genes))
    table = table.assign(fold_enrichment=table["n_overlap"] * len(genes) / (table["n_set"] * table["n_targets"]))
    table = table[(table["n_overlap"] >= _FEWEST_TARGETS) & (table["fold_enrichment"] > 1)]
    p_values = hypergeom.sf(table["n_overlap"] - 1, len(genes), table["n_set"], table["n_targets"])
    with np.errstate(divide="ignore"):
        p_values = p_from_log(np.log(p_values))
    q_values = benjamini_hochberg(p_values, tests=len(lists) * int(np.count_nonzero(set_sizes)))
    table = table.assign(p_value=p_values, q_value=q_values, significant=q_values <= fdr)[p_values <= _LISTED_P]

    labels = genes["label"].to_numpy(object)
    in_common = sparse.csr_array(targets[table["row"].to_numpy()].multiply(members[table["column"].to_numpy()]))
    table = table.assign(
        set=[knowledge.set_names[column] for column in table["column"]],
        targets=[",".join(sorted(labels[own])) for own in np.split(in_common.indices, in_common.indptr[1:])[:-1]],
    )
    return ENRICHMENT.frame(table.sort_values(["p_value", "locus", "gene_id", "set"]))
