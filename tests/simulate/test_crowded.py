import networkx as nx
import numpy as np
import pandas as pd
from bed_reader import open_bed

from placid_mr.simulate.causes import ALL_ROUTES, Crowding
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.crowded import write_crowded_cohort
from placid_mr.simulate.haplotypes import genotypes_with_ld


def test_ld_fades_with_distance():
    genotypes = genotypes_with_ld(np.random.default_rng(0), np.arange(1, 601) * 2500, 800)
    r2 = np.corrcoef(genotypes[genotypes.std(axis=1) > 0]) ** 2
    near, middling, far = (np.diag(r2, steps).mean() for steps in (1, 20, 300))
    assert near > 0.2 > middling > 0.03 > far


def test_the_files_hold_what_the_design_and_the_truth_say(tmp_path):
    design = CohortDesign(2000, 50, 2000, 5, eqtl_share=0.8, edges_per_gene=0.4, pleiotropy=0, seed=1)
    truth = write_crowded_cohort(design, Crowding(confounding=0, modules=0, reliability=(1, 1)), tmp_path)
    bed, expression = (
        open_bed(tmp_path / "genotypes.bed"),
        pd.read_csv(tmp_path / "expression.tsv.gz", sep="\t", index_col=0).T,
    )
    assert (bed.shape, expression.shape) == ((2000, 2000), (2000, 50))
    calls = pd.DataFrame(bed.read(), bed.iid, bed.sid)
    eqtls = pd.read_csv(tmp_path / "true_eqtls.tsv", sep="\t")
    seen = eqtls[eqtls["variant_id"].isin(calls.columns) & eqtls["gene_id"].isin(expression.columns)]
    assert (len(seen) < len(eqtls), seen["variant_id"].duplicated().any()) == (True, True)
    found = [calls[row.variant_id].corr(expression[row.gene_id]) for row in seen.itertuples()]
    assert np.corrcoef(found, seen["effect"])[0, 1] > 0.9
    slopes = [np.polyfit(expression[row.source], expression[row.target], 1)[0] for row in truth.edges.itertuples()]
    assert np.corrcoef(slopes, truth.edges["effect"])[0, 1] > 0.95
    assert all(nx.has_path(truth.causes, row.source, row.target) for row in truth.edges.itertuples())


def test_a_change_of_protein_moves_the_targets_and_not_the_gene(tmp_path):
    design = CohortDesign(4000, 100, 2000, 10, eqtl_share=0, edges_per_gene=0.5, pleiotropy=0, seed=1)
    crowding = Crowding(by_function=1, saturating=True, untyped=0, unmeasured=0, reliability=(1, 1))
    truth = write_crowded_cohort(design, crowding, tmp_path)
    bed = open_bed(tmp_path / "genotypes.bed")
    calls = pd.DataFrame(bed.read(), bed.iid, bed.sid)
    expression = pd.read_csv(tmp_path / "expression.tsv.gz", sep="\t", index_col=0).T
    variants = pd.DataFrame({"chrom": bed.chromosome.astype(int), "pos": bed.bp_position, "variant": bed.sid})
    changes = pd.read_csv(tmp_path / "variant_effects.tsv", sep="\t").merge(variants)
    edges = truth.edges.merge(changes, left_on="source", right_on="gene_id")
    own, of_targets = (
        np.abs([calls[edge.variant].corr(expression[getattr(edge, end)]) for edge in edges.itertuples()])
        for end in ("source", "target")
    )
    assert (len(edges) > 20, np.median(own) < 0.02, np.median(of_targets) > 0.1) == (True, True, True)


def test_all_routes_has_loops_and_lists_the_unmeasured_genes(tmp_path):
    design = CohortDesign(200, 200, 4000, 10, eqtl_share=0.7, edges_per_gene=0.6, pleiotropy=0, seed=1)
    truth = write_crowded_cohort(design, ALL_ROUTES, tmp_path)
    expression = pd.read_csv(tmp_path / "expression.tsv.gz", sep="\t", index_col=0)
    assert set(pd.read_csv(tmp_path / "genes.tsv", sep="\t")["gene_id"]) > set(expression.index)
    assert any((target, source) in truth.acts for source, target in truth.acts)
    assert expression.abs().max().max() < 20
