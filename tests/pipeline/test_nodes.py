import numpy as np
import pandas as pd

from placid_mr.core.journal import Journal
from placid_mr.core.settings import split_options
from placid_mr.data.nodes import NOT_IN_USE, NOT_SELECTED, Nodes
from placid_mr.datasets.opening import open_dataset
from placid_mr.io.genotypes.spool import Spooling


def test_a_trait_is_known_by_its_kind_wherever_it_stands():
    table = pd.DataFrame(
        {
            "gene_id": ["ldl", "A", "B", "C"],
            "kind": ["trait", "gene", "gene", "gene"],
            "reason": ["", "constant", NOT_SELECTED, ""],
        }
    ).assign(label="", scale="", chrom="", start=np.nan, end=np.nan)
    nodes = Nodes.of(table, used=np.array([0, 2, 3])).with_traits(["cad"], ["risk"])

    assert nodes.ids == ["ldl", "B", "C", "cad"]
    assert (nodes.traits, nodes.genes.tolist()) == ((0, 3), [1, 2])
    assert nodes.selected.tolist() == [True, False, True, True]
    assert nodes.at_rows(np.arange(5)).tolist() == [0, NOT_IN_USE, 1, 2, 3]
    assert nodes.layers is None


def test_individuals_and_their_summaries_resolve_the_same_nodes(cohort, tmp_path):
    unmeasured = pd.DataFrame({"gene_id": ["SILENT"], "chrom": [1], "start": [5], "end": [9]})
    genes = pd.concat([cohort.genes, unmeasured])
    traits = cohort.expression.iloc[0].rename("ldl").to_frame()
    cohort.run(traits=traits, write_sumstats=True, out=tmp_path / "result")

    def nodes_of(**options):
        inputs, settings = split_options(options | {"genes": genes})
        return open_dataset(inputs, settings, Journal(), spooling=Spooling(), threads=1).nodes

    def described(nodes):
        return nodes.in_use.set_index("gene_id").sort_index()[["kind", "layer", "chrom", "start", "end"]]

    individuals = nodes_of(**cohort.files, traits=traits)
    summaries = nodes_of(sumstats=tmp_path / "result/sumstats.tsv.gz")
    pd.testing.assert_frame_equal(described(individuals), described(summaries), check_dtype=False)
    assert individuals.unmeasured["gene_id"].tolist() == summaries.unmeasured["gene_id"].tolist() == ["SILENT"]
