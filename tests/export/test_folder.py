import csv
import json
import pickle
import shutil

import networkx as nx
import pandas as pd
import pytest
from lxml import etree

import placid_mr
from placid_mr.tables import columns
from tests.support import AWKWARD_NAMES, ROOT, library

FORMAT_1 = ROOT / "tests" / "export" / "format_1"
GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"


def assert_loads_as(folder, network):
    loaded = placid_mr.load(folder)
    for name in (spec.name for spec in columns.NETWORK_TABLES):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(network, name), check_exact=True)
    assert loaded.provenance == network.provenance


def assert_obeys_schemas(folder):
    frictionless = library("frictionless")
    paths = list(folder.rglob("*.tsv"))
    assert len(paths) >= 4
    for path in paths:
        schema = frictionless.Schema.from_descriptor(
            json.loads((ROOT / f"data_schemas/{path.stem}.schema.json").read_text())
        )
        dialect = frictionless.Dialect(controls=[frictionless.formats.CsvControl(delimiter="\t")])
        report = frictionless.Resource(path.name, basepath=str(path.parent), schema=schema, dialect=dialect).validate()
        assert report.valid, report.flatten(["message"])


def test_load_gives_back_what_was_written_and_writes_it_again(network, results, tmp_path):
    assert_loads_as(results, network)
    placid_mr.load(results).write(tmp_path / "again")
    assert all((tmp_path / "again" / path.name).read_bytes() == path.read_bytes() for path in results.iterdir())


def test_awkward_names_stay_text_everywhere(marked_up, tmp_path):
    marked_up.write(tmp_path)
    assert marked_up.genes["gene_id"].tolist() == AWKWARD_NAMES
    assert_loads_as(tmp_path, marked_up)
    assert set(nx.read_graphml(tmp_path / "network.graphml").edges) == set(marked_up.to_networkx().edges)
    assert "<img" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in ("edges", "genes", "instruments", "evidence"):
        with (tmp_path / f"{name}.tsv").open(encoding="utf-8") as stream:
            cells = {cell for row in csv.reader(stream, delimiter="\t") for cell in row}
        assert not cells & {"=1+1", "-2+3", "@SUM(A1)", AWKWARD_NAMES[-1]}


@pytest.mark.parametrize("kind", ["awkward", "empty", "weak", "format 1"])
@pytest.mark.thorough
def test_tables_obey_their_schemas(cohort, marked_up, tmp_path, kind):
    if kind == "format 1":
        placid_mr.load(FORMAT_1 / "run").write(tmp_path / "run")
        placid_mr.compare(tmp_path / "run").write(tmp_path / "compared")
    else:
        (marked_up if kind == "awkward" else cohort.run(eqtl_p=0 if kind == "empty" else 0.3)).write(tmp_path)
    assert_obeys_schemas(tmp_path)


def test_graphml_is_as_cytoscape_reads_it(network, results):
    root = etree.parse(results / "network.graphml").getroot()
    keys, graph = root.findall(f"{GRAPHML}key"), root.find(f"{GRAPHML}graph")
    types = {key.get("id"): key.get("attr.type") for key in keys}
    assert len(types) == len(keys) == len({(key.get("for"), key.get("attr.name").lower()) for key in keys})
    assert set(types.values()) <= {"int", "long", "float", "double", "boolean", "string"}
    assert (graph.get("edgedefault"), graph[0].tag) == ("directed", f"{GRAPHML}data")
    values = {(types[data.get("key")], data.text) for data in graph.iter(f"{GRAPHML}data")}
    assert {text for kind, text in values if kind == "boolean"} == {"true", "false"}
    assert ("double", "NaN") in values
    assert not values & {("double", "nan"), ("double", "inf")}
    read = nx.read_graphml(results / "network.graphml")
    for source, target, edge in network.to_networkx().edges(data=True):
        assert read[source][target]["effect"] == edge["effect"]
        assert read[source][target].keys() >= {
            "name",
            "interaction",
            *(column.name for column in columns.EDGES.columns),
        }


def test_the_style_maps_attributes_and_values_that_the_graphml_has(results):
    style, graph = etree.parse(results / "style.xml").getroot(), nx.read_graphml(results / "network.graphml")
    assert (style.tag, style.get("documentVersion")) == ("vizmap", "3.0")
    edges = [edge for *_, edge in graph.edges(data=True)]
    mappings = style.findall("visualStyle/edge/visualProperty/*")
    assert (
        {mapping.get("attributeName") for mapping in mappings}
        == {"interaction", "flagged", "strength"}
        <= edges[0].keys()
    )
    for mapping in (mapping for mapping in mappings if mapping.tag == "discreteMapping"):
        taken = {str(edge[mapping.get("attributeName")]).lower() for edge in edges}
        assert taken <= {entry.get("attributeValue") for entry in mapping}


def test_ndex2_reads_the_cx2_with_its_layout_and_style(network, results):
    read = library("ndex2.cx2").RawCX2NetworkFactory().get_cx2network(str(results / "network.cx2"))
    nodes = read.get_nodes()
    pairs = {(nodes[edge["s"]]["v"]["name"], nodes[edge["t"]]["v"]["name"]) for edge in read.get_edges().values()}
    assert pairs == set(network.to_networkx().edges)
    assert len({(node["x"], node["y"]) for node in nodes.values()}) == len(nodes)
    assert read.get_visual_properties()["edgeMapping"]["EDGE_LINE_STYLE"]["definition"]["attribute"] == "flagged"


def assert_loads_whole(folder, loaded, empty=()):
    for name in set(json.loads((folder / "run.json").read_text())["tables"]) - set(empty):
        stored = pd.read_csv(folder / f"{name}.tsv", sep="\t", keep_default_na=False, na_values=["NA"])
        assert len(stored) > 0 or (name == "samples" and loaded.provenance["analysed"] != "individuals")
        pd.testing.assert_frame_equal(getattr(loaded, name)[list(stored)].astype(stored.dtypes), stored)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("source", ["individuals", "summaries"])
def test_folders_with_traits_keep_opening_and_can_be_written_again(version, source, tmp_path):
    """Those of format 2 were written by the release 4d110e9. None is regenerated."""
    folder = FORMAT_1.with_name(f"format_{version}") / source
    network = placid_mr.load(folder)
    assert_loads_whole(folder, network)
    assert network.genes.query("kind == 'trait'")["gene_id"].sort_values().tolist() == ["ill", "ldl"]
    assert network.edges["odds_ratio"].notna().any() == (version > 2 and source == "individuals")
    network.write(tmp_path)
    assert_loads_as(tmp_path, network)
    if source == "individuals":
        assert (tmp_path / "sumstats.tsv.gz").read_bytes() == (folder / "sumstats.tsv.gz").read_bytes()


def test_a_folder_with_causes_keeps_opening_and_earlier_ones_have_none(tmp_path):
    folder = FORMAT_1.with_name("format_3") / "causes"
    network = placid_mr.load(folder)
    assert_loads_whole(folder, network)
    network.write(tmp_path)
    assert_loads_as(tmp_path, network)
    for earlier in (FORMAT_1 / "run", FORMAT_1.with_name("format_2") / "run"):
        loaded = placid_mr.load(earlier)
        for name in ("causes", "candidates", "enrichment"):
            assert getattr(loaded, name).empty
            assert list(getattr(loaded, name)) == list(getattr(network, name))


@pytest.mark.parametrize("name", ["focused", "compared"])
def test_a_focused_run_and_a_comparison_of_two_runs_keep_opening(name, tmp_path):
    folder = FORMAT_1.with_name("format_3") / name
    result = placid_mr.load(folder)
    assert_loads_whole(folder, result)
    result.write(tmp_path)
    assert placid_mr.load(tmp_path).summary() == result.summary()


def test_a_run_with_layers_keeps_opening_and_its_layers_can_be_compared():
    folder = FORMAT_1.with_name("format_3") / "layers"
    network = placid_mr.load(folder)
    assert_loads_whole(folder, network, empty=["enrichment", "pair_profiles"])
    differences = placid_mr.compare(folder, layers=["liver", "muscle"]).differences.query("reason == ''")
    assert differences.set_index("source")["p_value"].lt(1e-4).to_dict() == {"g0": False, "g1": True}


def test_a_loaded_result_keeps_its_own_sumstats_after_a_rerun(cohort, tmp_path):
    cohort.run(write_sumstats=True, out=tmp_path / "out")
    first, shared = placid_mr.load(tmp_path / "out"), (tmp_path / "out" / "sumstats.tsv.gz").read_bytes()
    unpickled = pickle.loads(pickle.dumps(first))
    unpickled.write(tmp_path / "before")
    cohort.run(write_sumstats=True, transform="none", out=tmp_path / "out")
    first.write(tmp_path / "after")
    written = [(tmp_path / name / "sumstats.tsv.gz").read_bytes() for name in ("before", "after", "out")]
    assert [each == shared for each in written] == [True, True, False]
    with pytest.raises(placid_mr.InputError, match="has changed or gone since this result was loaded"):
        unpickled.write(tmp_path / "late")


def test_shared_statistics_guard_names_that_look_like_formulas(cohort, tmp_path):
    names = dict(zip(cohort.expression.index, AWKWARD_NAMES, strict=True))
    genes = cohort.genes.assign(gene_id=cohort.genes["gene_id"].replace(names))
    cohort.run(expression=cohort.expression.rename(index=names), genes=genes, write_sumstats=True, out=tmp_path)
    cells = pd.read_csv(tmp_path / "sumstats.tsv.gz", sep="\t", dtype=str, keep_default_na=False)
    assert not cells[["gene_id", "gene_symbol"]].stack().str.match("[=@+-]").any()
    assert set(placid_mr.run(sumstats=tmp_path / "sumstats.tsv.gz").genes["gene_id"]) == set(AWKWARD_NAMES)


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_keeps_opening(version):
    """Each folder was written from simulated data by the release that brought its format. None is regenerated."""
    stored_in = FORMAT_1.with_name(f"format_{version}")
    network = placid_mr.load(stored_in / "run")
    assert network.edges["probability"].notna().any() == (not network.locus_edges.empty) == (version > 1)
    assert_loads_whole(stored_in / "run", network)
    for name, group in network.groups.items():
        assert_loads_whole(stored_in / "run" / "groups" / name, group)
    assert list(network.groups) == ["case", "control"]
    stored, again = placid_mr.load(stored_in / "compared").differences, placid_mr.compare(network).differences
    columns = pd.read_csv(stored_in / "compared" / "differences.tsv", sep="\t").columns
    again["flags"] = again["flags"].str.replace(",other_mediators", "")  # That flag came later.
    pd.testing.assert_frame_equal(stored[columns], again[columns])


@pytest.mark.parametrize(
    ("name", "spoil", "expected"),
    [
        ("run.json", lambda text: text.replace('"format_version": ', '"format_version": 9'), "newer placid-mr"),
        ("run.json", lambda text: text[:50], "not a result folder"),
        ("edges.tsv", lambda text: "".join(text.splitlines(True)[:3]), "has 2 rows"),
        ("genes.tsv", lambda text: text[:-30], "genes.tsv"),
    ],
)
def test_a_damaged_folder_is_refused(results, tmp_path, name, spoil, expected):
    path = shutil.copytree(results, tmp_path / "copy") / name
    path.write_text(spoil(path.read_text()))
    with pytest.raises(placid_mr.InputError, match=expected):
        placid_mr.load(path.parent)
