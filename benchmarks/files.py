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
from benchmarks.common import heading, main, replicate, row, with_error
from benchmarks.timing import cohort_files
from placid_mr.simulate.cohort import CohortDesign, write_cohort
from placid_mr.simulate.scoring import significant_pairs

GENES, PLANTED, NULL_TRAITS = 60, 5, 3


class Cohort:
    """Genes with one or two eQTLs in blocks of LD, and hidden factors. Effects are in the units of the files."""

    def __init__(self, folder, seed, people, pleiotropy=0, genes=GENES):
        design = CohortDesign(people, genes, 40 * genes, 20, 1, edges_per_gene=0.4, pleiotropy=pleiotropy, seed=seed)
        self.truth = write_cohort(design, Path(folder)).set_index(["source", "target"])["effect"]
        self.files, self.rng = cohort_files(Path(folder)), np.random.default_rng(seed)
        self.expression = pd.read_csv(self.files["expression"], sep="\t", index_col=0)
        self.graph = nx.DiGraph(list(self.truth.index))
        self.graph.add_nodes_from(self.expression.index)

    def run(self, **changes):
        return placid_mr.run(**self.files | changes, transform="none", kinship="none", threads=1)


def calibrated(seed, people):
    """A run's edges with their true effects; and its pairs into traits that are confounded with genes, and no more."""
    with tempfile.TemporaryDirectory() as folder:
        cohort = Cohort(folder, seed, people)
        calls = open_bed(f"{cohort.files['bfile']}.bed", count_A1=True).read()
        eqtls, genes = pd.read_csv(Path(folder) / "true_eqtls.tsv", sep="\t"), cohort.expression.index
        parts = stats.zscore(calls[:, eqtls["variant_id"].str[3:].astype(int) - 1]) * eqtls["effect"].to_numpy()
        direct = cohort.truth.unstack().reindex(index=genes, columns=genes).fillna(0).to_numpy()
        genetic = parts @ (eqtls[["gene_id"]].to_numpy() == genes.to_numpy()) @ np.linalg.inv(np.eye(GENES) - direct)
        # Without its true genetic part, a gene keeps its confounding and is independent of every variant.
        left = (cohort.expression.T - genetic).iloc[:, :NULL_TRAITS]
        traits = (left + cohort.rng.normal(0, 0.5, left.shape)).add_prefix("null ")
        edges = cohort.run(traits=traits).edges
    return edges.assign(
        true=cohort.truth.reindex(pd.MultiIndex.from_frame(edges[["source", "target"]])).fillna(0).to_numpy()
    )


def levels(seeds):
    heading(
        "People",
        "Null p < 0.05",
        "Null p < 0.01",
        "FDP",
        "Coverage, one instrument",
        "Several",
        "Among the significant",
    )
    for people in (300, 1000):
        edges = pd.concat(replicate(partial(calibrated, people=people), seeds))
        null, genes = (edges[edges["target"].str.startswith("null") == wanted] for wanted in (True, False))
        true = genes[(genes["true"] != 0) & (genes["n_instruments"] > 0)]
        covered, single = (
            (true["ci_low"] <= true["true"]) & (true["true"] <= true["ci_high"]),
            true["flags"].str.contains("single"),
        )
        shares = null["p_value"] < 0.05, null["p_value"] < 0.01, genes.query("significant")["true"] == 0
        shares += covered[single], covered[~single], covered[true["significant"]]
        row(f"{people:,}", *(f"{each.mean():.3f} of {len(each):,}" for each in shares))


def found_at_detectable_effect(seed, people, genes, times=1):
    """Edges between genes that had none, from regulators of any strength into genes of any noise."""
    with tempfile.TemporaryDirectory() as folder:
        cohort = Cohort(folder, seed, people, genes=genes)
        table, expression = cohort.run().genes.set_index("gene_id"), cohort.expression.copy()
        alone = table.loc[cohort.rng.permutation(list(nx.isolates(cohort.graph)))].query("role == 'regulator'")
        pairs = [
            (s, t)
            for s, t in zip(alone.index[::2], alone.index[1::2], strict=False)
            if table["chrom"][s] != table["chrom"][t]
        ]
        for source, target in (pairs := pairs[: PLANTED * genes // GENES]):
            expression.loc[target] += times * table["min_detectable_effect"][source] * expression.loc[source]
        found = significant_pairs(cohort.run(expression=expression))
    return [pair in found for pair in pairs]


def power(seeds):
    heading("People", "Genes", "Planted", "Found at `min_detectable_effect`")
    for people, genes in ((300, GENES), (2000, GENES), (1000, 5 * GENES)):
        work = partial(found_at_detectable_effect, people=people, genes=genes)
        found = np.concatenate(replicate(work, seeds[: len(seeds) * GENES // genes]))
        row(f"{people:,}", genes, len(found), with_error(found, 2))


if __name__ == "__main__":
    main(__doc__, {"levels": (levels, 40), "power": (power, 40)})
