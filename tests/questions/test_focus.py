"""--focus and --pairs."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.api.check import check_inputs
from placid_mr.core.settings import Inputs, Settings
from tests.export.test_folder import assert_loads_as
from tests.pipeline.test_shards import assert_same_files, staged, with_later_stages
from tests.questions.making import ASKED, ID_OF, Chain, row
from tests.support import library


def pairs_of(table):
    return sorted(zip(table["source_label"], table["target_label"], strict=True))


def test_each_pair_has_an_interval_or_a_reason(focused, tmp_path):
    edges = focused.edges
    assert pairs_of(edges) == sorted(permutations(ASKED, 2))
    assert (edges["effect"].isna() == (edges["reason"] != "")).all()
    null = row(edges, "LONE", "END")
    assert (null.significant, -0.2 < null.ci_low < 0 < null.ci_high < 0.2) == (False, True)
    assert "MUTE has no instrument: no cis-variant" in row(edges, "MUTE", "END").reason
    assert "within --min-distance" in row(edges, "LONE", "NEAR").reason
    assert focused.provenance["counts"]["pairs_tested"] == edges["effect"].notna().sum()
    focused.write(tmp_path)
    assert_loads_as(tmp_path, focused)


def test_the_other_genes_still_serve_as_mediators_and_rivals(focused, whole):
    assert pairs_of(focused.edges.query("significant")) == [("TOP", "END"), ("TRIPLE", "OUT")]
    direct = row(focused.edges, "TOP", "END")
    assert direct.mediator_labels == "MID"
    assert direct.effect == pytest.approx(row(whole.edges, "TOP", "END").effect, abs=0.02)
    assert direct.ci_low < 0.4 < direct.ci_high < direct.total_ci_low < 0.4 + 0.6 * 0.5 < direct.total_ci_high


def test_a_gene_keeps_the_instrument_that_a_neighbour_would_take_but_gains_no_edge_by_it(chain, whole):
    assert "clumped away" in whole.genes.set_index("label").at["TWIN", "reason"]
    twin = row(chain.run(pairs=[("TWIN", "MID")]).edges, "TWIN", "MID")
    assert (twin.p_value < 1e-6, "shared_instrument" in twin.flags) == (True, True)
    assert (twin.probability < 0.05, twin.significant) == (True, False)


def test_a_lone_pair_gets_its_reverse_and_a_sentence(chain):
    network = chain.run(pairs=pd.DataFrame({"source": ["MID"], "target": [ID_OF["TOP"]]}))
    [edge] = network.edges.itertuples()
    assert (edge.ci_low < 0 < edge.ci_high, edge.reverse_ci_low < 0.6 < edge.reverse_ci_high) == (True, True)
    assert "MID → TOP: " in network.summary()
    assert "not significant" in network.summary()


def test_leaving_an_instrument_out_agrees_with_linearmodels(chain, focused):
    two_stage = library("linearmodels.iv").IV2SLS
    columns = {"v4": 4, "second": 20, "third": 21}
    evidence = focused.evidence.query("source_label == 'TRIPLE' and target_label == 'OUT'")
    assert sorted(evidence["variant_id"]) == sorted(columns)
    for own in evidence.itertuples():
        others = chain.calls[:, [column for name, column in columns.items() if name != own.variant_id]]
        # The target's own eQTL is a control as well.
        controls = np.column_stack([np.ones(len(others)), chain.calls[:, [columns[own.variant_id], 5]]])
        fit = two_stage(chain.levels[:, 5], controls, chain.levels[:, 4], others).fit()
        assert own.effect_without == pytest.approx(fit.params.iloc[-1], abs=0.1 * fit.std_errors.iloc[-1])
        assert [own.ci_low_without, own.ci_high_without] == pytest.approx(fit.conf_int().iloc[-1].tolist(), abs=0.01)


def test_that_much_pleiotropy_does_explain_the_effect_away(tmp_path):
    study = Chain(tmp_path, top_to_mid=0.25)
    edge = row(study.run(pairs=[("TOP", "MID")]).edges, "TOP", "MID")
    assert (edge.p_value < 1e-4, 0.4 < edge.pleiotropy_share < 0.9) == (True, True)
    study.levels[:, 1] -= edge.pleiotropy_per_allele * study.calls[:, 0]
    assert row(study.run(pairs=[("TOP", "MID")]).edges, "TOP", "MID").p_value == pytest.approx(0.05, abs=0.01)


def test_an_unknown_name_gets_the_nearest_and_a_row(chain):
    network = chain.run(focus=["TOP", "END", "MIDD"])
    assert any("Near MIDD: MID" in warning for warning in network.warnings)
    assert "no gene has this name" in row(network.edges, "TOP", "MIDD").reason


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"focus": ["TOP"]}, "has one gene"),
        ({"focus": ["TOPP", "ENDD"]}, "Near TOPP: TOP"),
        ({"pairs": [("TOP", "g0")]}, "no pair of two different genes"),
        ({"pairs": "."}, "has no edges.tsv"),
    ],
)
def test_a_question_with_no_pair_is_refused(chain, question, cause):
    with pytest.raises(placid_mr.InputError, match=cause):
        chain.run(**question)


def test_a_result_stands_for_its_significant_edges(chain, whole, tmp_path):
    whole.write(tmp_path)
    expected = pairs_of(whole.edges.query("significant"))
    assert len(expected) == 4
    assert pairs_of(chain.run(pairs=tmp_path).edges) == pairs_of(chain.run(pairs=whole).edges) == expected


def test_each_gene_is_tested_on_each_trait(chain):
    traits = chain.table(weight=0.5 * chain.levels[:, 3] + np.random.default_rng(0).normal(size=len(chain.ids)))
    edges = chain.run(focus=["LONE", "TOP"], traits=traits).edges
    assert pairs_of(edges) == [("LONE", "TOP"), ("LONE", "weight"), ("TOP", "LONE"), ("TOP", "weight")]
    assert pairs_of(edges.query("significant")) == [("LONE", "weight")]


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_groups_are_compared_on_every_pair(chain, method):
    groups = {sample: number % 2 for number, sample in enumerate(chain.ids)}
    asked = ["TOP", "MID", "LONE", "MUTE"]
    table = placid_mr.compare(chain.run(focus=asked, groups=groups, method=method)).differences
    assert pairs_of(table) == sorted(permutations(asked, 2))
    assert ((table["reason"] != "") == (table["source_label"] == "MUTE")).all()
    assert (table["significant"].any(), row(table, "TOP", "MID").replicated) == (False, True)


def test_summaries_answer_too(study):
    network = study.run(focus=["A", "C", "F"])
    edges = network.edges
    assert pairs_of(edges) == sorted([*permutations("ACF", 2), *((gene, "ldl") for gene in "ACF")])
    indirect = row(edges, "A", "C")
    assert (indirect.mediators, indirect.ci_low < 0 < indirect.ci_high) == ("B", True)
    assert indirect.total_ci_low < -0.6 * 0.5 < indirect.total_ci_high < 0
    assert indirect.reverse_effect == row(edges, "C", "A").effect
    assert len(network.plot_pair("A", "ldl").axes[0].collections[0].get_offsets()) > 10

    of_cis_rows = study.run(study.cis, study.ldl, pairs=[("A", "C"), ("B", "ldl")]).edges
    assert "has no row at the instruments" in row(of_cis_rows, "A", "C").reason
    assert row(of_cis_rows, "B", "ldl").p_value < 1e-6


def test_stages_write_what_run_writes(cohort, tmp_path):
    (tmp_path / "focus.txt").write_text("G01\nG02\nG05\nG10\nG99\n")
    inputs = cohort.files | {"focus": tmp_path / "focus.txt"}
    placid_mr.run(**inputs, out=tmp_path / "whole")
    with_later_stages(staged(tmp_path / "work", inputs, 3), 3).finish(3, tmp_path / "staged")
    assert_same_files(tmp_path / "staged", tmp_path / "whole")
    lines = "\n".join(check_inputs(Inputs(**inputs), Settings()))
    assert ("G99" in lines, "20 pairs" in lines) == (True, True)
