"""compare, on two separate runs."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import placid_mr
from placid_mr.results.comparing.effects import with_tests
from tests.questions.making import Chain, row
from tests.support import execute, library


@pytest.fixture
def second(tmp_path):
    """Other people, in whom TOP's effect on MID is half as large."""
    return Chain(tmp_path, seed=2, top_to_mid=0.25, prefix="q")


def warns(comparison, text):
    return any(text in warning for warning in comparison.warnings)


def test_edges_replicate_are_pooled_and_differ_where_they_should(whole, second, tmp_path):
    comparison = placid_mr.compare(whole, second.run(pairs=whole))
    table = comparison.differences
    assert (len(table), table["replicated"].all()) == (4, True)
    assert table.loc[table["significant"], ["source_label", "target_label"]].to_numpy().tolist() == [["TOP", "MID"]]
    edge = row(table, "TRIPLE", "OUT")
    weights = np.array([edge.se_a, edge.se_b]) ** -2
    assert edge.pooled_effect == pytest.approx(np.average([edge.effect_a, edge.effect_b], weights=weights))
    assert edge.pooled_se == pytest.approx(weights.sum() ** -0.5)
    assert "Of 4 edges in the first run, 4 replicated" in comparison.summary()

    comparison.write(tmp_path / "compared")
    loaded = placid_mr.load(tmp_path / "compared")
    for name in ("differences", "cause_differences", "locus_differences"):
        assert len(getattr(loaded, name))
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(comparison, name))


def test_an_edge_that_the_second_study_lacks_does_not_replicate(whole, tmp_path):
    comparison = placid_mr.compare(whole, Chain(tmp_path, seed=2, top_to_mid=0, prefix="q").run(pairs=whole))
    assert [row(comparison.differences, "TOP", target).replicated for target in ("MID", "END")] == [False, True]
    assert [row(comparison.cause_differences, "TOP", target).replicated for target in ("MID", "END")] == [False, True]


def test_names_of_genes_variants_and_alleles_do_not_matter(whole, second):
    plain = placid_mr.compare(whole, second.run())
    second.genes["gene_id"] = "other_" + second.genes["gene_id"]
    second.genes["chrom"] = "chr" + second.genes["chrom"]
    second.bim = second.bim.assign(id="other_" + second.bim["id"], chrom="chr" + second.bim["chrom"], a1="G", a2="A")
    second.calls = 2 - second.calls
    renamed = placid_mr.compare(whole, second.run())
    assert not warns(renamed, "opposite")
    for name in ("differences", "cause_differences", "locus_differences"):
        columns = ["target", "replicated", "significant", "pooled_effect"]
        expected = getattr(plain, name)[columns]
        assert expected["pooled_effect"].notna().sum() >= 3
        pd.testing.assert_frame_equal(getattr(renamed, name)[columns], expected, rtol=1e-4)


def test_a_locus_edge_is_pooled_for_one_allele_though_the_minor_ones_differ(whole, second):
    """With the alleles' names swapped and the gene turned over, the same allele has the same effect."""
    second.bim.loc[1, ["a1", "a2"]] = "G", "A"
    second.levels[:, [1, 2]] -= 2 * 0.55 * np.outer(stats.zscore(second.calls[:, 1]), [1, 0.5])
    table = placid_mr.compare(whole, second.run()).locus_differences
    [edge] = table.query("target_label == 'END' and chrom == '2'").itertuples()
    assert (edge.effect_allele, edge.effect_a > 0, edge.effect_b > 0, edge.significant) == ("A", True, True, False)


def assert_nothing_pooled(comparison, reason):
    for table in (comparison.differences, comparison.cause_differences, comparison.locus_differences):
        assert (table["pooled_effect"].isna().all(), table["significant"].any()) == (True, False)
        assert table["reason"].str.contains(reason).any()
    assert reason in comparison.summary()


def test_shared_people_stop_the_pooling(whole, second, tmp_path):
    assert_nothing_pooled(placid_mr.compare(whole, Chain(tmp_path, seed=2).run()), "share people")

    whole.write(tmp_path / "a")
    second.run(out=tmp_path / "b")
    (tmp_path / "map.tsv").write_text("second\tfirst\nq0\tp7\nq1\tp8\nq2\tstranger\n")
    arguments = ("placid-mr", "compare", "a", "b", "--out", "compared", "--sample-map", "map.tsv")
    assert "share 2 samples" in execute(*arguments, cwd=tmp_path).stderr
    assert_nothing_pooled(placid_mr.load(tmp_path / "compared"), "share people")
    with pytest.raises(placid_mr.InputError, match="names no sample of a"):
        placid_mr.compare(tmp_path / "a", tmp_path / "b", sample_map={"q0": "x", "q1": "y"})


def test_unlike_scales_stop_the_pooling_but_not_the_replication(whole, second):
    by_transform = placid_mr.compare(whole, second.run(transform="rank-normal"))
    second.levels *= 10
    for comparison in (by_transform, placid_mr.compare(whole, second.run())):
        assert_nothing_pooled(comparison, "the scales are unlike")
        assert comparison.differences["replicated"].sum() == 4


def test_opposite_eqtls_are_warned_of(whole, second):
    second.levels *= -1
    comparison = placid_mr.compare(whole, second.run())
    assert warns(comparison, "have opposite signs")
    assert comparison.locus_differences["pooled_effect"].isna().all()
    assert comparison.differences["replicated"].sum() == 4  # An edge's two reversals cancel.


def test_what_a_focused_run_was_not_asked_is_no_failure_to_replicate(whole, second):
    summary = placid_mr.compare(whole, second.run(pairs=[("TRIPLE", "OUT")])).summary()
    assert "Of 1 edge in the first run, 1 replicated in the second run. Left out are 3" in summary


def test_a_gene_that_the_second_study_lacks_is_no_failure_to_replicate(whole, second):
    second.levels[:, 5] = 0
    for options in ({}, {"pairs": whole}):
        lines = placid_mr.compare(whole, second.run(**options)).summary().splitlines()
        of_first = [line for line in lines if "in the first run, " in line]
        assert [line.endswith("It has no data for 1: the column reason says why.") for line in of_first] == [True] * 3


def test_the_tests_agree_with_a_fixed_effect_meta_analysis():
    combine_effects = library("statsmodels.stats.meta_analysis").combine_effects
    effects, errors = np.array([0.3, 0.1]), np.array([0.1, 0.07])
    p_values = 2 * stats.norm.sf(effects / errors)
    columns = [f"{name}_{side}" for name in ("effect", "se", "p_value") for side in "ab"]
    paired = pd.DataFrame([[*effects, *errors, *p_values]], columns=columns).assign(reason="")
    [found] = with_tests(paired, n_tests=1, fdr=0.05).itertuples()
    expected = combine_effects(effects, errors**2)
    assert found.pooled_p_value == pytest.approx(2 * stats.norm.sf(expected.mean_effect_fe / expected.sd_eff_w_fe))
    assert found.p_value == pytest.approx(expected.test_homogeneity().pvalue)
    # Where each study's own test sees nothing, as when its instruments disagree, so does the pooled one.
    assert with_tests(paired.assign(p_value_a=0.9, p_value_b=0.9), n_tests=1, fdr=0.05)["pooled_p_value"].iloc[0] > 0.8


@given(seed=st.integers(0, 10_000), untested=st.integers(0, 60))
def test_rows_that_were_not_tested_change_no_q_value(seed, untested):
    rng = np.random.default_rng(seed)
    tested = pd.DataFrame(rng.normal(size=(3, 2)), columns=["effect_a", "effect_b"])
    tested = tested.assign(se_a=1.0, se_b=1.0, p_value_a=1e-9, p_value_b=1e-9, reason="")
    paired = pd.concat([tested, tested.iloc[[0] * untested].assign(reason="no data")], ignore_index=True)
    found = with_tests(paired, n_tests=3, fdr=0.05).query("reason == ''")
    for name in ("{}_value", "pooled_{}_value"):
        np.testing.assert_allclose(found[name.format("q")], stats.false_discovery_control(found[name.format("p")]))


def test_a_run_that_looked_for_no_loci_does_not_fail_to_replicate_them(whole, second):
    summary = placid_mr.compare(whole, second.run(method="paper")).summary()
    assert all(f"could not be tested in the second run: b lacks {name}" in summary for name in ("loci", "causes"))


def test_the_groups_pictures_can_be_set_side_by_side(second, tmp_path):
    is_case = np.arange(len(second.ids)) % 2 == 0
    second.levels[is_case, 6] += 0.8 * second.levels[is_case, 3]
    groups = dict(zip(second.ids, np.where(is_case, "case & <co>", "control"), strict=True))
    second.run(groups=groups, out=tmp_path / "run")
    pictures = []
    for path in sorted(tmp_path.glob("run/groups/*/network.cx2")):
        pictures.append({name: part for aspect in json.loads(path.read_text()) for name, part in aspect.items()})
    case, control = ({node["v"]["label"]: (node["x"], node["y"]) for node in own["nodes"]} for own in pictures)
    assert (case == control, "LONE" in control) == (True, True)
    assert [any(edge["v"]["source_label"] == "LONE" for edge in own["edges"]) for own in pictures] == [True, False]
    assert pictures[0]["visualProperties"] == pictures[1]["visualProperties"]
    assert pictures[0]["networkAttributes"] == [{"name": "placid-mr network: case & <co>"}]
