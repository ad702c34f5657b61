"""Calibration from files to edges, with the scan, the clumping and the search in it."""

import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import stats

import placid_mr
from benchmarks.common import (
    Part,
    cohort_files,
    main,
    print_heading,
    print_row,
    replicate,
    share_of_count,
    with_error,
)
from placid_mr.simulate.cohort import CohortDesign, write_cohort
from placid_mr.simulate.scoring import significant_pairs

GENES = 60  # in a cohort of the usual size
PLANTED_EDGES = 5  # the most in such a cohort, and a larger one gets more in proportion
NULL_TRAITS = 3


class Cohort:
    """Genes with one or two eQTLs in blocks of LD, and hidden factors. Effects are in the units of the files."""

    def __init__(self, folder, seed, samples, genes=GENES):
        design = CohortDesign(
            samples=samples,
            genes=genes,
            variants=40 * genes,
            chromosomes=20,
            eqtl_share=1,
            edges_per_gene=0.4,
            pleiotropy=0,
            seed=seed,
        )
        self.folder = Path(folder)
        true_edges = write_cohort(design, self.folder)
        self.true_effects = true_edges.set_index(["source", "target"])["effect"]
        self.files = cohort_files(self.folder)
        self.expression = pd.read_csv(self.files["expression"], sep="\t", index_col=0)  # (genes, samples)

    def run(self, **inputs):
        """Return the network of the cohort's files, with any `inputs` in their place or beside them."""
        return placid_mr.run(**(self.files | inputs), transform="none", kinship="none", threads=1)

    def genes_without_edges(self):
        graph = nx.DiGraph(list(self.true_effects.index))
        graph.add_nodes_from(self.expression.index)
        return list(nx.isolates(graph))

    def genetic_values(self):
        """Return the part of the expression, (samples, genes), that is due to each gene's and its ancestors' eQTLs."""
        gene_ids = self.expression.index
        calls = open_bed(f"{self.files['bfile']}.bed", count_A1=True).read()
        eqtls = pd.read_csv(self.folder / "true_eqtls.tsv", sep="\t")
        variant_indices = eqtls["variant_id"].str.removeprefix("snp").astype(int) - 1
        by_eqtl = stats.zscore(calls[:, variant_indices]) * eqtls["effect"].to_numpy()  # (samples, eQTLs)
        is_eqtl_of = eqtls[["gene_id"]].to_numpy() == gene_ids.to_numpy()  # (eQTLs, genes)

        direct_effects = self.true_effects.unstack().reindex(index=gene_ids, columns=gene_ids).fillna(0).to_numpy()
        total_effects = np.linalg.inv(np.eye(len(gene_ids)) - direct_effects)
        return by_eqtl @ is_eqtl_of @ total_effects


def _null_traits(rng, cohort):
    """Return traits, (samples, NULL_TRAITS), that share the genes' confounders and depend on no variant."""
    nongenetic = cohort.expression.T - cohort.genetic_values()
    confounded = nongenetic.iloc[:, :NULL_TRAITS]
    traits = confounded + rng.normal(0, 0.5, confounded.shape)
    return traits.add_prefix("null ")


def edges_with_truth(seed, samples):
    """Return the edges of a run with some null traits. The column `true` has each pair's true effect."""
    with tempfile.TemporaryDirectory() as folder:
        cohort = Cohort(folder, seed, samples)
        traits = _null_traits(np.random.default_rng(seed), cohort)
        edges = cohort.run(traits=traits).edges
    pairs = pd.MultiIndex.from_frame(edges[["source", "target"]])
    true_effects = cohort.true_effects.reindex(pairs).fillna(0)
    return edges.assign(true=true_effects.to_numpy())


def levels(seeds):
    print_heading(
        "People",
        "Null p < 0.05",
        "Null p < 0.01",
        "FDP",
        "Coverage, one instrument",
        "Several",
        "Among the significant",
    )
    for samples in (300, 1000):
        edges = pd.concat(replicate(partial(edges_with_truth, samples=samples), seeds))
        is_into_trait = edges["target"].str.startswith("null")
        null_p_values = edges.loc[is_into_trait, "p_value"]
        into_genes = edges[~is_into_trait]
        is_false = into_genes.query("significant")["true"] == 0

        true_edges = into_genes[(into_genes["true"] != 0) & (into_genes["n_instruments"] > 0)]
        is_covered = true_edges["true"].between(true_edges["ci_low"], true_edges["ci_high"])
        has_one_instrument = true_edges["flags"].str.contains("single")
        print_row(
            f"{samples:,}",
            share_of_count(null_p_values < 0.05),
            share_of_count(null_p_values < 0.01),
            share_of_count(is_false),
            share_of_count(is_covered[has_one_instrument]),
            share_of_count(is_covered[~has_one_instrument]),
            share_of_count(is_covered[true_edges["significant"]]),
        )


def _free_pairs(rng, cohort, gene_table):
    """Return random pairs of regulators that have no edge and lie on different chromosomes. No gene is in two."""
    shuffled = gene_table.loc[rng.permutation(cohort.genes_without_edges())]
    regulators = shuffled.query("role == 'regulator'").index
    pairs = zip(regulators[::2], regulators[1::2], strict=False)
    chromosome_of = gene_table["chrom"]
    return [(source, target) for source, target in pairs if chromosome_of[source] != chromosome_of[target]]


def found_at_detectable_effect(seed, samples, genes):
    """Plant edges at their source's `min_detectable_effect`, and return whether each is found.

    They join genes that had no edge, and run from regulators of any strength into genes of any noise.
    """
    with tempfile.TemporaryDirectory() as folder:
        cohort = Cohort(folder, seed, samples, genes=genes)
        gene_table = cohort.run().genes.set_index("gene_id")
        most_edges = PLANTED_EDGES * genes // GENES
        planted = _free_pairs(np.random.default_rng(seed), cohort, gene_table)[:most_edges]
        expression = cohort.expression.copy()
        for source, target in planted:
            expression.loc[target] += gene_table.at[source, "min_detectable_effect"] * expression.loc[source]
        found = significant_pairs(cohort.run(expression=expression))
    return [pair in found for pair in planted]


def power(seeds):
    print_heading("People", "Genes", "Planted", "Found at `min_detectable_effect`")
    for samples, genes in ((300, GENES), (2000, GENES), (1000, 5 * GENES)):
        cohorts = len(seeds) * GENES // genes  # A larger cohort holds more edges, so fewer are needed.
        work = partial(found_at_detectable_effect, samples=samples, genes=genes)
        found = np.concatenate(replicate(work, seeds[:cohorts]))
        print_row(f"{samples:,}", genes, len(found), with_error(found, digits=2))


PARTS = {
    "levels": Part(levels, replicates=40),
    "power": Part(power, replicates=40),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
