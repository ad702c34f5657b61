"""Comparing two layers, and the files, answers and stages of a run with layers."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from lxml import etree

import placid_mr
from placid_mr.results.show.account import account
from tests.export.test_folder import assert_loads_as, assert_obeys_schemas
from tests.layers.making import TwoLayers
from tests.pipeline.test_shards import assert_same_files, staged, with_later_stages
from tests.support import execute

LAYERS = ["liver", "muscle"]


def difference(comparison, source, target):
    [found] = comparison.differences.query("source == @source and target == @target").itertuples()
    return found


def bootstrapped_se(study, first, second):
    """Return the spread of the difference between the layers' Wald ratios for g0 → g20, as people are redrawn."""

    def ratio(levels, people):
        calls = study.calls[people, 0] - study.calls[people, 0].mean()
        return calls @ levels[people, 20] / (calls @ levels[people, 0])

    rng = np.random.default_rng(0)
    everyone = np.arange(len(study.calls))
    differences = []
    for _ in range(1500):
        drawn = rng.choice(everyone, len(everyone))
        in_first, in_second = (drawn[np.isin(drawn, everyone[own])] for own in (first, second))
        differences.append(ratio(study.levels, in_first) - ratio(study.second, in_second))
    return np.std(differences)


@pytest.mark.parametrize(
    ("first", "second"),
    [(slice(None), slice(None)), (slice(900), slice(300, None)), (slice(600), slice(600, None))],
    ids=["all", "some", "none"],
)
def test_the_error_of_a_difference_allows_for_the_people_who_are_shared(tissues, first, second):
    comparison = placid_mr.compare(tissues.run(expression=tissues.matrices(first, second)), layers=LAYERS)
    assert difference(comparison, "g0", "g20").se == pytest.approx(bootstrapped_se(tissues, first, second), rel=0.08)


def test_compare_tells_which_effects_differ_and_why_another_cannot_be_tested(in_tissues, tmp_path):
    in_tissues.write(tmp_path / "run")
    execute("placid-mr", "compare", tmp_path / "run", "--layers", *LAYERS, "--out", tmp_path / "compared")
    comparison = placid_mr.load(tmp_path / "compared")
    pd.testing.assert_frame_equal(comparison.differences, placid_mr.compare(in_tissues, layers=LAYERS).differences)

    same, in_liver = difference(comparison, "g0", "g20"), difference(comparison, "g1", "g21")
    assert (same.significant, same.replicated, in_liver.significant, in_liver.found_in) == (False, True, True, "a")
    assert same.se < 0.6 * np.hypot(same.se_a, same.se_b)
    assert "in muscle, the source has no instrument" in difference(comparison, "g2", "g22").reason
    assert set(comparison.locus_differences.query("significant")["target"]) & {"g20", "g21", "g22"} == {"g21", "g22"}

    backwards = difference(placid_mr.compare(in_tissues, layers=LAYERS[::-1]), "g1", "g21")
    assert (backwards.difference, backwards.p_value) == pytest.approx((-in_liver.difference, in_liver.p_value))


def test_two_runs_match_a_cause_by_its_gene_and_a_node_by_its_layers_name(tissues, in_tissues):
    liver = tissues.matrices()["liver"]
    with_copy = tissues.run(expression={"liver": liver, "copy": liver})
    causes = placid_mr.compare(in_tissues, with_copy).cause_differences.query("target.str.endswith('@liver')")
    assert (sorted(causes["source"]), causes["replicated"].all()) == (["g0", "g1", "g2"], True)
    with pytest.raises(placid_mr.InputError, match="only in a layer of the same name"):
        placid_mr.compare(in_tissues, tissues.run(expression=liver))


def test_layers_on_unlike_scales_are_not_tested(tissues):
    comparison = placid_mr.compare(tissues.run(transform={"liver": "none"}), layers=LAYERS)
    assert "the scales are unlike" in difference(comparison, "g1", "g21").reason
    assert not comparison.differences["significant"].any()


def test_compare_refuses_layers_that_it_cannot_compare(in_tissues, in_studies, network):
    for result, layers, expected in [
        (in_tissues, ["liver", "lung"], "must be two of the layers"),
        (in_tissues, ["liver", "liver"], "must be two of the layers"),
        (network, LAYERS, "has no layers"),
        (in_studies, ["liver", "fat"], "do not show how the layers' people are paired"),
        (in_tissues, None, "--layers"),
    ]:
        with pytest.raises(placid_mr.InputError, match=expected):
            placid_mr.compare(result, layers=layers)


@pytest.mark.parametrize("run", ["in_tissues", "in_assays", "in_studies"])
def test_a_result_is_stored_whole_and_obeys_its_schemas(request, run, tmp_path):
    network = request.getfixturevalue(run)
    network.write(tmp_path / "run")
    assert_loads_as(tmp_path / "run", network)
    if run == "in_tissues":
        placid_mr.compare(network, layers=LAYERS).write(tmp_path / "compared")
    assert_obeys_schemas(tmp_path)


def test_cytoscapes_files_show_the_layer(in_tissues, in_studies, tmp_path):
    in_tissues.write(tmp_path)
    node = nx.read_graphml(tmp_path / "network.graphml").nodes["g0@muscle"]
    assert (node["label"], node["layer"], node["gene"]) == ("SYM0@muscle", "muscle", "g0")
    mapping = etree.parse(tmp_path / "style.xml").find(".//visualProperty[@name='NODE_BORDER_PAINT']/discreteMapping")
    assert (mapping.get("attributeName"), [entry.get("attributeValue") for entry in mapping]) == ("layer", LAYERS)
    [style] = [
        part["visualProperties"][0]
        for part in json.loads((tmp_path / "network.cx2").read_text())
        if "visualProperties" in part
    ]
    assert style["nodeMapping"]["NODE_BORDER_COLOR"]["definition"]["attribute"] == "layer"

    graph = in_studies.to_networkx(causes=True)
    [of_no_layer, *_] = in_studies.causes.query("significant and layer == ''")["source"]
    assert graph.nodes[of_no_layer]["role"] == "any_layer"


def test_questions_take_a_gene_or_one_of_its_layers(in_tissues):
    def edges_from(name):
        return set(in_tissues.targets(name).query("significant")["target"])

    assert edges_from("SYM0") == {"g20@liver", "g20@muscle"}
    assert edges_from("sym0@muscle") == {"g20@muscle"}
    assert set(in_tissues.regulators("SYM20").query("significant")["source"]) == {"g0@liver", "g0@muscle"}
    assert "SYM2@muscle has no instrument" in account(in_tissues, "SYM2")
    assert "A significant edge: more SYM1@liver gives more SYM21@liver" in account(in_tissues, "g1", "g21")
    with pytest.raises(placid_mr.InputError, match="Give one of SYM0@liver, SYM0@muscle"):
        in_tissues.total_effects("SYM0")
    with pytest.raises(placid_mr.InputError, match="Its layers are liver, muscle"):
        in_tissues.targets("SYM0@lung")


def test_the_plots_draw_nodes_of_layers(tissues):
    network = tissues.run(expression=tissues.matrices(slice(800), slice(400, None)))
    assert "SYM0@muscle" in {text.get_text() for text in network.plot().texts}
    assert "SYM0@liver" in network.plot_edge("g0@liver", "g20@liver").get_title()
    assert network.plot_pair("g0@liver", "g20@liver").axes
    [points] = network.plot_partial_residuals("g0@liver").collections
    own_levels = tissues.levels[:800, 0]
    np.testing.assert_allclose(points.get_offsets()[:, 1], own_levels - own_levels.mean(), atol=0.1)


@pytest.mark.parametrize("kind", ["individuals", "summaries"])
def test_the_stages_spread_the_layers_and_write_what_run_writes(studies, tmp_path, kind):
    inputs = studies.options
    if kind == "individuals":
        inputs = TwoLayers(tmp_path).on_disk()
        pd.read_csv(tmp_path / "muscle.tsv", sep="\t").iloc[:, :900].to_csv(
            tmp_path / "muscle.tsv", sep="\t", index=False
        )
    placid_mr.run(**inputs, out=tmp_path / "whole", threads=1)
    folder = with_later_stages(staged(tmp_path / "work", inputs, 3), 3)
    folder.finish(3, tmp_path / "in stages")
    assert_same_files(tmp_path / "in stages", tmp_path / "whole")
    if kind == "individuals":
        assert len(list((folder.path / "scan").iterdir())) == 2 * 16


def test_a_prepared_study_keeps_its_layers(studies, in_studies, tmp_path):
    placid_mr.prepare(**studies.options, out=tmp_path / "prepared")
    network = placid_mr.run(**studies.options | {"sumstats": tmp_path / "prepared"})
    pd.testing.assert_frame_equal(network.layers, in_studies.layers)
