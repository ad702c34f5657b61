import networkx as nx
import pandas as pd
import pytest

from placid_mr.core.journal import Journal
from placid_mr.io.similar import pairs_by_symbol, read_similar_pairs
from tests.support import real_data


def flagged(table, first):
    return set(map(tuple, table.loc[table["flags"].str.contains("cross_mapping"), [first, "target"]].to_numpy()))


@pytest.fixture
def edge(network):
    return next(network.locus_edges.query("source != ''").itertuples())


def test_a_target_that_resembles_an_unmeasured_gene_at_the_locus_is_flagged(cohort, edge, tmp_path):
    source = cohort.genes.set_index("gene_id").loc[edge.source]
    unmeasured = pd.DataFrame(
        {"gene_id": ["near", "far"], "chrom": source["chrom"], "start": source["start"] + [3e5, 4e6]}
    )
    genes = pd.concat([cohort.genes, unmeasured.assign(end=unmeasured["start"] + 1000)])

    def run(text):
        (tmp_path / "pairs.txt").write_text(text)
        return cohort.run(genes=genes, similar_genes=tmp_path / "pairs.txt", out=tmp_path / "out")

    unflagged = run(f"far\t{edge.target}\t12.5\nnear\t{edge.target}\t0\n")
    assert flagged(unflagged.edges, "source") == flagged(unflagged.locus_edges, "locus") == set()
    found = run(f"near\t{edge.target}\t12.5\n")
    assert flagged(found.locus_edges, "locus") == {(edge.locus, edge.target)}
    assert flagged(found.edges, "source") == {(edge.source, edge.target)}
    assert set(found.locus_edges["similar_genes"]) == {"", "near"}
    assert "flagged cross_mapping" in found.warnings[-1]
    assert found.edges["p_value"].equals(unflagged.edges["p_value"])
    graph = nx.read_graphml(tmp_path / "out" / "network.graphml")
    assert "cross_mapping" in graph.edges[edge.source, edge.target]["flags"]


def test_symbols_give_a_pseudogene_away(cohort, edge):
    symbols = cohort.genes["gene_id"].map({edge.source: "PIGH", edge.target: "PIGHP1"})
    network = cohort.run(genes=cohort.genes.assign(symbol=symbols))
    assert flagged(network.edges, "source") == {(edge.source, edge.target)}


def test_the_summary_says_so_where_most_of_a_locus_is_flagged(cohort, network):
    lone = network.loci.query("n_targets == 1").head(1).merge(network.locus_edges).iloc[0]
    found = cohort.run(similar_genes=[(lone["first_candidate"], lone["target"])])
    flagged_lines = [line for line in found.summary().splitlines() if "may only be cross-mapping" in line]
    assert [line.split(",")[0].strip() for line in flagged_lines] == [lone["locus"]]


def test_which_symbols_resemble_each_other():
    symbols = [
        "RPL23A",
        "RPL23AP7",
        "RPL23AP9",
        "Gapdh",
        "Gapdh-ps3",
        "RPS4X",
        "RPS4Y",
        "MAP1",
        "MAP2",
        "DUSP1",
        "TP53",
    ]
    symbols += ["YAL001C", "YAL001W"]
    assert {(symbols[a], symbols[b]) for a, b in pairs_by_symbol(symbols) if a < b} == {
        ("RPL23A", "RPL23AP7"),
        ("RPL23A", "RPL23AP9"),
        ("RPL23AP7", "RPL23AP9"),
        ("Gapdh", "Gapdh-ps3"),
        ("RPS4X", "RPS4Y"),
    }


@pytest.mark.parametrize(
    "text",
    [
        "ENSG1.4\tENSG2.11\t7.5\nENSG9.1\tENSG2.11\t3\n",
        "GENE_ID_1;GENE_ID_2\r\nensg1;ensg2\r\n",
        "Gene stable ID,Gene name,Human paralogue gene stable ID\nENSG1,A,ENSG2\nENSG3,C,\n",
        "A B\n",
        "Gene stable ID,Gene name,Human paralogue gene stable ID,Paralogue %id\n"
        + "X,Y,,\n" * 300
        + "ENSG1,A,ENSG2,40\n",
        "gene1\tgene2\tchr1\tcrossmap\nENSG1\tENSG2,ENSG8\t1\t5\nENSG1\tENSG3\t1\t0\n",
    ],
)
def test_layouts_of_the_table(tmp_path, text):
    (tmp_path / "pairs").write_text(text, encoding="utf-16")
    genes = pd.DataFrame({"gene_id": ["ENSG1", "ENSG2", "ENSG3"], "label": list("ABC")})
    assert read_similar_pairs(tmp_path / "pairs", genes, Journal()).tolist() == [[0, 1]]


def test_a_table_of_other_ids_is_refused(cohort):
    assert "Use the same kind of gene ID" in cohort.refusal(similar_genes=[("x", "y")])


def test_ensembls_paralogues():
    path = real_data("formats") / "paralogues" / "pairs.tsv.gz"
    ids = pd.read_csv(real_data("geuvadis_chr22") / "genes.tsv", sep="\t")["gene_id"]
    plain = ids.str.split(".").str[0]
    expected = pd.read_csv(path, sep="\t").isin(set(plain)).all(axis=1).sum()
    assert len(read_similar_pairs(path, pd.DataFrame({"gene_id": ids, "label": ids}), Journal())) == expected > 20
