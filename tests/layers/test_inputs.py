"""How layers are named, matched and refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import placid_mr
from placid_mr.data.layers import holds_protein
from placid_mr.io.layers import named_values
from tests.layers.making import TwoLayers, edge, significant
from tests.support import execute, notes

TRUE_EDGES = {
    ("g0@liver", "g20@liver"),
    ("g0@muscle", "g20@muscle"),
    ("g1@liver", "g21@liver"),
    ("g2@liver", "g22@liver"),
}


@given(
    st.from_regex(r"[a-z][a-z0-9_.+-]{0,8}", fullmatch=True), st.from_regex(r"/no/such[a-z=/ ]{0,9}", fullmatch=True)
)
def test_a_name_and_a_path_are_read_alike_from_text_and_from_a_dict(name, path):
    assert named_values(f"{name}={path}", "expression") == named_values({name: path}, "expression") == [(name, path)]
    assert named_values(path, "expression") == [("", path)]


def test_a_file_that_exists_under_the_whole_text_is_that_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert named_values("dose=10.tsv", "expression") == [("dose", "10.tsv")]
    (tmp_path / "dose=10.tsv").touch()
    assert named_values("dose=10.tsv", "expression") == [("", "dose=10.tsv")]


def test_a_layers_name_says_whether_it_holds_protein():
    assert all(map(holds_protein, ["protein", "plasma_proteins", "UKB-PPP", "liver.prot", "pQTL", "SomaScan7k"]))
    assert not any(map(holds_protein, ["rna", "protoplast", "somatic", "low_protein", "HighProtein", "protein-free"]))


def test_a_node_is_a_gene_in_a_layer(in_tissues):
    assert significant(in_tissues.edges) == TRUE_EDGES
    node = in_tissues.genes.set_index("gene_id").loc["g3@muscle"]
    assert (node["label"], node["gene"], node["layer"]) == ("SYM3@muscle", "g3", "muscle")
    assert in_tissues.samples["layer"].value_counts().to_dict() == {"liver": 1200, "muscle": 1200}


def test_the_command_line_gives_what_python_gives(tmp_path):
    study = TwoLayers(tmp_path)
    files = study.on_disk()
    flags = [f"--bfile={files['bfile']}", f"--genes={files['genes']}", "--transform=liver=none"]
    flags += [f"--expression={name}={path}" for name, path in files["expression"].items()]
    study.table(age=study.noise()).to_csv(tmp_path / "age.tsv", sep="\t")
    checked = execute("placid-mr", "check", *flags, f"--covariates=muscle={tmp_path}/age.tsv").stdout
    assert "Every layer has the same 1,200 samples" in checked
    assert "Covariates: 0 in liver, 1 in muscle" in checked
    execute("placid-mr", "run", *flags, "--out", tmp_path / "out")
    stored = placid_mr.load(tmp_path / "out")
    pd.testing.assert_frame_equal(stored.edges, placid_mr.run(**files, transform={"liver": "none"}).edges)
    assert stored.genes.groupby("layer")["scale"].first().nunique() == 2


def test_one_named_layer_has_the_effects_of_a_run_with_no_name(tissues):
    liver = tissues.matrices()["liver"]
    plain, named = (tissues.run(expression=given).edges.query("significant") for given in (liver, {"liver": liver}))
    assert len(plain) == 3
    assert named["source"].tolist() == (plain["source"] + "@liver").tolist()
    np.testing.assert_allclose(
        named[["effect", "se", "probability"]], plain[["effect", "se", "probability"]], rtol=1e-3
    )


def test_each_layer_has_its_own_transform_covariates_and_sample_map(tissues, in_tissues):
    liver, muscle = tissues.matrices().values()
    batch = np.arange(1200) % 2
    renamed = [f"biopsy{number}" for number in range(1200)]
    network = tissues.run(
        expression={"liver": liver + 9 * batch, "muscle": 2 ** (muscle + 20).set_axis(renamed, axis=1)},
        covariates={"liver": tissues.table(batch=batch)},
        transform={"liver": "none", "muscle": "log"},
        sample_map={"muscle": pd.DataFrame({"genotype_id": tissues.ids, "expression_id": renamed})},
    )
    assert significant(network.edges) == TRUE_EDGES
    for pair in TRUE_EDGES:
        found, expected = edge(network, *pair), edge(in_tissues, *pair)
        assert (found.effect, found.se) == pytest.approx((expected.effect, expected.se), rel=0.02)


def test_a_layer_may_name_its_genes_by_symbol(tissues, in_tissues):
    liver, muscle = tissues.matrices().values()
    network = tissues.run(expression={"liver": liver, "muscle": muscle.set_axis(tissues.genes["symbol"])})
    assert network.genes["gene"].nunique() == 28
    found = edge(network, "SYM0@muscle", "SYM20@muscle")
    assert found.probability == pytest.approx(edge(in_tissues, "g0@muscle", "g20@muscle").probability)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"select": ["SYM0", "g20"]}, {("g0@liver", "g20@liver"), ("g0@muscle", "g20@muscle")}),
        ({"select": ["g0@liver", "g20@liver"]}, {("g0@liver", "g20@liver")}),
        ({"focus": ["SYM1", "SYM21"]}, {("g1@liver", "g21@liver")}),
        ({"pairs": pd.DataFrame({"source": ["g0@muscle"], "target": ["g20"]})}, {("g0@muscle", "g20@muscle")}),
        (
            {"exclude_pairs": pd.DataFrame({"source": ["g0"], "target": ["g20"]})},
            {("g1@liver", "g21@liver"), ("g2@liver", "g22@liver")},
        ),
        (
            {"instruments": pd.DataFrame({"variant_id": ["v0", "v1"], "gene_id": ["g0", "g1@liver"]})},
            TRUE_EDGES - {("g2@liver", "g22@liver")},
        ),
    ],
)
def test_a_list_may_name_a_gene_or_one_of_its_layers(tissues, options, expected):
    assert significant(tissues.run(**options).edges) == expected


def test_layers_whose_samples_or_genes_do_not_match_are_refused(tissues):
    liver, muscle = tissues.matrices().values()
    strangers = tissues.refusal(expression={"liver": liver, "muscle": muscle.add_prefix("x")})
    assert strangers.startswith("Layer muscle: ")
    assert "xp0" in strangers

    others = tissues.genes.assign(gene_id="other" + tissues.genes["gene_id"], symbol="")
    genes = pd.concat([tissues.genes, others])
    unrelated = {"liver": liver, "muscle": muscle.set_axis(others["gene_id"])}
    assert "has no gene in common with another layer" in tissues.refusal(
        expression=unrelated, genes=genes.assign(end=genes["start"] + 1000)
    )


def test_options_that_do_not_fit_layers_are_refused(tissues):
    liver, muscle = tissues.matrices().values()
    for options, expected in [
        ({"expression": [{"liver": liver}, muscle]}, "names some layers and not others"),
        ({"expression": {"liver": [liver, muscle]}}, "gives one layer two files"),
        ({"expression": {"li,ver": liver}}, "cannot name a layer"),
        ({"expression": "liver="}, "liver has no file"),
        ({"transform": {"lung": "log"}}, "names the layer lung, but --expression has liver, muscle"),
        ({"expression": liver, "covariates": {"liver": tissues.table(age=tissues.noise())}}, "--expression has none"),
        ({"method": "paper"}, "Layers need --method robust"),
        ({"write_sumstats": True}, "--write-sumstats"),
        ({"genes": None}, "--genes"),
        ({"pairs": pd.DataFrame({"source": ["g0@lung"], "target": ["g20@lung"]})}, "needs a layer of that name"),
        (
            {
                "expression": tissues.matrices(slice(600), slice(600, None)),
                "traits": tissues.table(ill=np.arange(1200) // 600),
            },
            "constant within each layer",
        ),
        (
            {"expression": tissues.matrices(slice(800)), "groups": tissues.table(group=np.arange(1200) % 2)},
            "--groups",
        ),
    ]:
        assert expected in tissues.refusal(**options)


def test_the_run_says_how_many_people_the_layers_share(tissues):
    network = tissues.run(expression=tissues.matrices(slice(800), slice(500, None)))
    assert "liver has 800, muscle has 700, and 300 are in more than one layer" in notes(network)


def test_a_layer_whose_eqtls_all_point_the_other_way_gets_a_warning(tmp_path):
    study = TwoLayers(tmp_path)
    liver, muscle = study.matrices().values()
    warnings = study.run(expression={"liver": liver, "muscle": -muscle}).provenance["warnings"]
    assert any("opposite" in warning for warning in warnings)
    assert not study.run().provenance["warnings"]


def test_several_assays_of_one_protein_are_one_gene(assays, tmp_path):
    rna, protein = assays.matrices().values()
    protein = protein.set_axis(assays.genes["symbol"].rename("Assay"))
    again = protein.loc[["SYM0"]] + np.random.default_rng(0).normal(0, 0.1, 1200)
    wide = pd.concat([protein, again]).assign(OlinkID=[f"OID{number}" for number in range(29)]).reset_index()
    wide.melt(["Assay", "OlinkID"], var_name="SampleID", value_name="NPX").to_csv(tmp_path / "olink.csv", index=False)
    network = assays.run(expression={"rna": rna, "olink": tmp_path / "olink.csv"})
    assert network.genes.query("gene == 'g0'")["layer"].tolist() == ["rna", "olink", "olink"]
    assert {("g0@rna", "SYM0_OID0@olink"), ("g0@rna", "SYM0_OID28@olink")} <= significant(network.edges)
    assert not network.edges["source"].str.startswith("SYM0_")[network.edges["target"].str.startswith("SYM0_")].any()
    assert network.causes.query("significant")[["gene", "target"]].to_numpy().tolist() == [["g0", "g20@rna"]]
