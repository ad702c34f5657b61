"""Two separate runs on halves of one cohort: the level of the pooled test and of the test of a difference."""

import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import (
    FDR,
    Part,
    cohort_files,
    main,
    print_heading,
    print_row,
    read_bim,
    read_fam,
    replicate,
    share_of_count,
    with_error,
)
from placid_mr.simulate.cohort import CohortDesign, write_cohort
from placid_mr.stats.tails import Z_95

_GENES = 30
_FOCUSED_GENES = 15
DESIGNS = {
    "1,000 and 1,000": {"sizes": (1000, 1000), "pleiotropy": 0},
    "1,500 and 300": {"sizes": (1500, 300), "pleiotropy": 0},
    "1,000 and 1,000, a quarter of genes pleiotropic": {"sizes": (1000, 1000), "pleiotropy": 0.25},
}


class Halves:
    """A simulated cohort whose people are shared out between two studies."""

    def __init__(self, seed, folder, sizes, pleiotropy):
        design = CohortDesign(sum(sizes), _GENES, 30 * _GENES, 8, 1, 0.8, pleiotropy, seed)
        self._folder = folder
        self._truth = write_cohort(design, folder)
        self._graph = nx.DiGraph(self._truth[["source", "target"]].to_numpy().tolist())
        self._people = np.split(read_fam(folder / "genotypes")["iid"].to_numpy(object), [sizes[0]])
        self.genes = pd.read_csv(folder / "genes.tsv", sep="\t")["gene_id"].tolist()
        self._graph.add_nodes_from(self.genes)

    def run(self, half, **options):
        keep = self._people[half].tolist()
        return placid_mr.run(**cohort_files(self._folder), keep=keep, transform="none", threads=1, **options)

    def judged(self, differences):
        """Add each pair's true direct effect, and whether a path joins it."""
        table = differences.merge(self._truth, how="left").fillna({"effect": 0})
        pairs = table[["source", "target"]].to_numpy(object)
        return table.assign(has_path=[nx.has_path(self._graph, *pair) for pair in pairs])

    def is_true_locus_edge(self, locus_differences):
        """A locus edge is true if a variant within 1 Mb of its lead moves the target, by any path."""
        bim = read_bim(self._folder / "genotypes").astype({"pos": int})
        eqtls = pd.read_csv(self._folder / "true_eqtls.tsv", sep="\t").merge(bim, left_on="variant_id", right_on="id")
        truths = []
        for edge in locus_differences.itertuples():
            position = edge.pos_b if pd.isna(edge.pos_a) else edge.pos_a
            near = eqtls[(eqtls["chrom"] == edge.chrom) & ((eqtls["pos"] - position).abs() < 1e6)]
            truths.append(any(nx.has_path(self._graph, gene, edge.target) for gene in near["gene_id"]))
        return np.array(truths, bool)


def asked_in_both(seed, **design):
    """Return the tested rows of differences.tsv, with the truth, where both studies were asked about a pathway."""
    with tempfile.TemporaryDirectory() as folder:
        halves = Halves(seed, Path(folder), **design)
        runs = [halves.run(half, focus=halves.genes[:_FOCUSED_GENES]) for half in (0, 1)]
    return halves.judged(placid_mr.compare(*runs).differences).query("reason == ''")


def levels(seeds):
    print_heading(
        "People",
        "No path: pooled p < 0.05",
        "p < 0.001",
        "Indirect only: pooled p < 0.05",
        "Edges: pooled interval covers",
        "Difference: p < 0.05",
    )
    for name, design in DESIGNS.items():
        pairs = pd.concat(replicate(partial(asked_in_both, **design), seeds))
        null_p = pairs.loc[~pairs["has_path"], "pooled_p_value"]
        indirect_p = pairs.loc[pairs["has_path"] & (pairs["effect"] == 0), "pooled_p_value"]
        edges = pairs[pairs["effect"] != 0]
        covers = (edges["pooled_effect"] - edges["effect"]).abs() <= Z_95 * edges["pooled_se"]
        cells = [share_of_count(null_p < 0.05), f"{np.mean(null_p < 0.001):.4f}", share_of_count(indirect_p < 0.05)]
        print_row(name, *cells, share_of_count(covers), share_of_count(pairs["p_value"] < 0.05))


def _found_then_tested(seed, **design):
    """Test one study's edges in the other with --pairs, and compare the locus edges of two whole runs."""
    with tempfile.TemporaryDirectory() as folder:
        halves = Halves(seed, Path(folder), **design)
        first = halves.run(0)
        edges = halves.judged(placid_mr.compare(first, halves.run(1, pairs=first)).differences)
        locus_edges = placid_mr.compare(first, halves.run(1)).locus_differences
        is_true = halves.is_true_locus_edge(locus_edges)
    return edges.assign(true=edges["effect"] != 0), locus_edges.assign(true=is_true)


def _false_share(table, called):
    return (~table.loc[called, "true"]).sum() / max(called.sum(), 1)


def findings(seeds):
    print_heading(
        "People", "Findings", "True ones replicated", "FDP, replicated", "FDP, pooled", "Runs with a difference"
    )
    for name, design in DESIGNS.items():
        outcomes = replicate(partial(_found_then_tested, **design), seeds)
        for kind, tables in zip(("edges", "locus edges"), zip(*outcomes, strict=True), strict=True):
            print_row(
                name if kind == "edges" else "",
                kind,
                share_of_count(pd.concat(tables).query("true and found_in != 'b'")["replicated"]),
                with_error([_false_share(table, table["replicated"]) for table in tables]),
                with_error([_false_share(table, table["pooled_q_value"] <= FDR) for table in tables]),
                with_error([table["significant"].any() for table in tables], digits=2),
            )


PARTS = {"levels": Part(levels, replicates=40), "findings": Part(findings, replicates=40)}

if __name__ == "__main__":
    main(__doc__, PARTS)
