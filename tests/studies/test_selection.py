"""Genes that --select leaves out stay as rivals."""

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.simulate.scoring import significant_pairs
from tests.studies.making import Sketch, names, standardised
from tests.summaries.making import edge, summarise
from tests.support import real_data

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def sketch(tmp_path_factory):
    """g0 acts on g30, and g1 on g31. g25 lies beside g0, and shares its eQTL."""
    made = Sketch(tmp_path_factory.mktemp("selection"), 0, people=1500, eqtls=16, genes=64)
    made.levels[:, 25] += standardised(made.calls[:, 0])
    made.genes.loc[25, ["chrom", "start"]] = made.genes.loc[0, ["chrom", "start"]]
    made.levels[:, 30:32] += 0.7 * made.levels[:, :2]
    return made


@pytest.mark.parametrize("others", [0, 5, 6, 12])
def test_a_bystander_gets_no_edge_and_a_cause_keeps_its_own_however_many_are_selected(sketch, others):
    chosen = names([25, 30, 1, 31, *range(2, 2 + others)])
    network, whole = sketch.run(select=chosen), sketch.run()
    assert significant_pairs(network) == {("g1", "g31")}
    assert edge(network, "g1", "g31").probability == pytest.approx(edge(whole, "g1", "g31").probability, abs=0.002)
    unresolved = network.locus_edges.set_index("target").loc["g30"]
    assert (unresolved["candidates"], unresolved["reason"]) == ("g0", "not_selected")
    named = [network.edges["source"], network.edges["target"], network.locus_edges["target"]]
    assert set(pd.concat([*named, network.instruments["gene_id"]])) <= set(chosen)
    assert network.provenance["counts"]["pairs_tested"] == (2 + others) * (3 + others)
    assert set(network.genes.query("role != 'dropped'")["gene_id"]) == set(chosen)


def test_in_groups_and_without_positions_only_the_selected_are_joined(sketch):
    grouped = sketch.run(select=names([25, 30, 1, 31]), groups=sketch.table(group=np.resize(["a", "b"], 1500)))
    for network in (*grouped.groups.values(), sketch.run(select=names([1, 30, 31]), genes=None)):
        assert significant_pairs(network) == {("g1", "g31")}


def test_summaries_keep_their_rivals_too(sketch):
    files = sketch.files()
    rows = summarise(sketch.calls, sketch.bim, files["expression"].T)
    network = placid_mr.run(sumstats=rows, bfile=files["bfile"], genes=files["genes"], select=names([25, 30]))
    [found] = network.edges.itertuples()
    assert (found.source, found.target, found.significant) == ("g25", "g30", False)
    assert "shared_locus" in found.flags
    assert network.provenance["counts"]["pairs_tested"] == 1


def yeast(**options):
    folder = real_data("yeast_brem2005")
    files = {"bfile": folder / "genotypes", "expression": folder / "expression.tsv.gz", "genes": folder / "genes.tsv"}
    return placid_mr.run(**files | {"cis_window": "20kb"} | options)


@pytest.mark.slow
def test_npp2_is_not_credited_with_ura1():
    network = yeast(select=["YEL016C", "YKL216W"])
    assert not network.edges["significant"].any()
    assert network.locus_edges.query("target == 'YKL216W'")["candidates"].iloc[0].startswith("YEL021W")


def test_the_papers_method_flags_an_edge_that_rests_on_another_genes_eqtl():
    genes = pd.read_csv(real_data("yeast_annotation/genes.tsv"), sep="\t")
    chosen = genes.loc[genes["symbol"].str.fullmatch(r"HAP1|ERG\d+", na=False), "gene_id"].tolist()
    network = yeast(select=chosen, genes=genes, method="paper")
    into_hap1 = network.edges.query("significant and target_label == 'HAP1'")
    assert "ERG2" in set(into_hap1["source_label"])
    assert into_hap1["flags"].str.contains("distant_instrument").all()
    assert any("may run the other way" in warning for warning in network.warnings)
