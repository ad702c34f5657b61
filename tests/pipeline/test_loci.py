"""From a locus to a gene, on small cohorts whose one difficulty is known."""

from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import placid_mr
from benchmarks import assumptions, crowded, crowded_scoring
from placid_mr.simulate.causes import Crowding
from placid_mr.simulate.scoring import significant_pairs
from tests.support import notes


class Toy:
    """Gene gK has the eQTL vK, and a chromosome of its own until `beside` moves it."""

    def __init__(self, seed=0, n=1000, genes=60):
        self.rng, self.n, people = np.random.default_rng(seed), n, [f"s{row}" for row in range(n)]
        self.x = pd.DataFrame(self.rng.binomial(2, 0.4, (n, genes)), people).add_prefix("v")
        self.y = pd.DataFrame(0.7 * self.x.to_numpy() + self.rng.normal(size=(n, genes)), people).add_prefix("g")
        self.chrom = {f"{kind}{k}": f"c{k}" for kind in "gv" for k in range(genes)}

    def noise(self):
        return self.rng.normal(size=self.n)

    def beside(self, gene, **columns):
        for name, values in columns.items():
            (self.x if name[0] == "v" else self.y)[name], self.chrom[name] = values, self.chrom[gene]

    def run(self, **options):
        def places(key, names):
            return pd.DataFrame(
                {key: names, "chrom": [self.chrom[name] for name in names], "pos": range(1000, 1000 + len(names))}
            )

        files = {"variant_positions": places("variant_id", self.x.columns), "genes": places("gene_id", self.y.columns)}
        return placid_mr.run(genotypes=self.x, expression=self.y, **files | options)


def edge_to(network, target):
    return network.locus_edges.query("target == @target and significant").iloc[0]


@pytest.fixture(scope="module")
def mixed():
    """g0 acts on g1, beside a stronger bystander. v2 acts on g3 by itself. g4 or its near copy acts on g5."""
    toy = Toy()
    toy.beside("g0", g_bystander=1.5 * toy.x["v0"] + toy.noise())
    toy.beside("g4", g_copy=toy.y["g4"] + 0.02 * toy.noise())
    toy.y["g1"] += 0.7 * toy.y["g0"]
    toy.y["g3"] += 0.5 * toy.x["v2"]
    toy.y["g5"] += 0.7 * toy.y["g4"]
    return toy, toy.run()


def test_the_cause_is_credited_and_not_the_bystander_with_the_stronger_eqtl(mixed):
    _, network = mixed
    edge = network.edges.set_index(["source", "target"]).loc["g0", "g1"]
    assert (edge["significant"], edge["probability"] > 0.95, edge["flags"]) == (True, True, "single_instrument")
    assert edge_to(network, "g1")[["locus", "source", "candidates"]].tolist() == [edge["locus"], "g0", "g0"]
    assert network.instruments.set_index("variant_id").at["v0", "gene_id"] == "g0"
    why = network.explanations.query("target == 'g1'").set_index("gene_id")
    assert why.at["g0", "genetic_probability"] < 0.7
    assert why.at["g0", "residual_log10_bf"] > 2


def test_a_pleiotropic_variant_gives_a_locus_edge_and_no_gene(mixed):
    edge = edge_to(mixed[1], "g3")
    assert (edge["lead_variant"], edge["source"], edge["reason"]) == ("v2", "", "other_cause")
    assert edge["probability_other"] > 0.8
    assert ("g2", "g3") not in significant_pairs(mixed[1])


def test_rivals_that_cannot_be_told_apart_are_both_named(mixed):
    _, network = mixed
    edge, rows = edge_to(network, "g5"), network.edges.query("target == 'g5' and probability > 0.2")
    assert (edge["source"], edge["reason"], set(edge["candidates"].split(","))) == ("", "rivals", {"g4", "g_copy"})
    assert sorted(rows["test"]) == ["none", "surrogate"]
    assert (rows["flags"].str.contains("shared_locus").all(), rows["significant"].any()) == (True, False)
    assert rows["probability"].sum() + edge["probability_other"] == pytest.approx(1)


def test_the_summary_and_the_graph_of_loci_say_what_got_a_gene(mixed, tmp_path):
    _, network = mixed
    for words in ("3 locus edges", "1 got a gene, and 2 did not", "For 1, several local genes fit"):
        assert words in network.summary()
    network.write(tmp_path)
    graph = nx.read_graphml(tmp_path / "loci.graphml")
    assert set(graph.edges) == {("g0", "g1"), *((edge_to(network, gene)["locus"], gene) for gene in ("g3", "g5"))}
    assert sorted(role for _, role in graph.nodes(data="role")).count("locus") == 2
    assert list(nx.read_graphml(tmp_path / "network.graphml").edges) == [("g0", "g1")]


def test_plot_locus_draws_each_candidate_and_both_kinds_of_evidence(mixed, tmp_path):
    mixed[1].write(tmp_path)
    network, (_, given) = placid_mr.load(tmp_path), plt.subplots()
    assert network.plot_locus(edge_to(network, "g5")["locus"], "g5", ax=given) is given
    target, *candidates, causes, probability, genetic, residual = given.figure.axes
    assert {ax.get_ylabel().split()[0] for ax in candidates} == {"g4", "g_copy"}
    assert target.collections[0].get_offsets()[:, 1].max() > 8
    assert sum(bar.get_width() for bar in probability.patches) == pytest.approx(1, abs=0.001)
    assert causes.get_title().endswith("undetermined") == (causes.patches[0].get_width() <= 0.5)
    assert {label.get_text() for label in causes.get_yticklabels()} == {"g4", "g_copy"}
    assert (genetic.get_title()[:7], residual.get_title()[:8], len(residual.patches)) == ("Genetic", "Residual", 2)
    assert "Credited to g0" in network.plot_locus("g0").get_title("left")
    for arguments, cause in ((["nowhere"], "No locus or gene"), (["g0", "g5"], "no locus edge to g5")):
        with pytest.raises(placid_mr.InputError, match=cause):
            network.plot_locus(*arguments)
    plt.close("all")


def test_plot_locus_of_a_gene_goes_to_where_it_is_a_candidate(mixed):
    network = mixed[1]
    everywhere = replace(network, loci=network.loci.assign(genes=network.loci["genes"] + ",g4"))
    assert network.locus_edges["target"].iloc[0] != "g5"
    assert "→ g5" in everywhere.plot_locus("g4").get_title("left")
    plt.close("all")


def test_each_group_weighs_its_own_loci():
    toy = Toy(1, n=1600)
    first = np.arange(1600) < 800
    toy.beside("g0", g_bystander=1.5 * toy.x["v0"] + toy.noise())
    toy.y["g1"] += 0.9 * toy.y["g0"] * first
    network = toy.run(groups=dict(zip(toy.y.index, np.where(first, "a", "b"), strict=True)))
    assert edge_to(network.groups["a"], "g1")["source"] == "g0"
    assert not network.groups["b"].locus_edges["significant"].any()
    assert list(placid_mr.compare(network).to_networkx().edges) == [("g0", "g1")]


def test_a_hotspots_neighbour_is_not_its_cause():
    toy = Toy(2, genes=100)
    activity = toy.x["v0"] + toy.noise()
    toy.y["g0"] = 0.7 * activity + toy.noise()
    toy.y.iloc[:, 1:21] += np.outer(activity, toy.rng.uniform(0.5, 1.2, 20))
    network = toy.run()
    assert significant_pairs(network) == set()
    assert network.locus_edges.query("significant")["reason"].tolist().count("hotspot") == 20


@pytest.mark.slow
def test_the_gene_that_best_follows_a_cell_type_is_not_its_cause():
    toy = Toy(7, n=1500, genes=200)
    toy.beside("g0", v_second=toy.rng.binomial(2, 0.4, toy.n))
    cell_type = 0.25 * (toy.x["v0"] + toy.x["v_second"]) + toy.noise()
    toy.y += np.outer(cell_type, toy.rng.uniform(-1, 1, 200))
    toy.y["g0"] = 1.3 * cell_type + toy.noise()
    network = toy.run()
    assert network.locus_edges["significant"].sum() > 40
    assert not (network.edges.query("source == 'g0'")["probability"] > 0.2).any()


@pytest.mark.parametrize("entry", ["run", "placid"])
def test_two_tags_of_one_untyped_variant_do_not_confirm_each_other(entry):
    toy = Toy(3, n=3000, genes=20)
    untyped = toy.rng.binomial(1, 0.4, (2, 3000))
    tags = np.where(toy.rng.random((2, 2, 3000)) < 0.52, untyped, toy.rng.binomial(1, 0.4, (2, 2, 3000))).sum(axis=1)
    toy.beside("g0", v0=tags[0], v_tag=tags[1], g0=untyped.sum(axis=0) + toy.noise())
    toy.y["g1"] += 0.6 * untyped.sum(axis=0)
    network = (
        toy.run() if entry == "run" else placid_mr.placid(toy.x[["v0", "v_tag"]], toy.y, {"v0": "g0", "v_tag": "g0"})
    )
    edge = network.edges.set_index(["source", "target"]).loc["g0", "g1"]
    assert (edge["n_instruments"], "single_instrument" in edge["flags"]) == (2, True)
    assert entry == "placid" or not edge["significant"]


@pytest.fixture(scope="module")
def hub():
    """g0 acts on 60 of 300 genes, and a batch on all, so that the leading PCs mix the two."""
    toy = Toy(4, n=600, genes=300)
    toy.y += np.outer(toy.noise(), toy.rng.normal(0.4, 0.3, 300))
    toy.y.iloc[:, 1:61] += 0.8 * toy.y[["g0"]].to_numpy()
    return toy


@pytest.mark.slow
def test_an_expression_pc_that_a_hub_makes_gives_no_false_edges(hub):
    network, truth = hub.run(expression_pcs=2), {("g0", f"g{k}") for k in range(1, 61)}
    assert len(significant_pairs(network) & truth) >= 57
    assert len(significant_pairs(network) - truth) <= 1
    assert (~network.locus_edges.query("significant")["target"].isin({t for _, t in truth})).sum() <= 5
    assert "served the cis scan only" in notes(network)


@pytest.mark.slow
def test_a_covariate_that_an_instrument_moves_is_warned_of(hub):
    covariates = pd.DataFrame({"age": hub.noise(), "PEER1": hub.y.iloc[:, 1:61].mean(axis=1)})
    assert "moves 1 covariate (PEER1 by v0)" in " ".join(hub.run(covariates=covariates).warnings)
    assert hub.run(covariates=covariates[["age"]]).warnings == []


def test_instruments_picked_on_the_same_data_are_warned_of():
    toy = Toy(5, n=300, genes=12)
    listed = pd.DataFrame({"gene_id": toy.y.columns, "variant_id": toy.x.columns})
    toy.y += toy.x.to_numpy()
    assert toy.run(instruments=listed).warnings == []
    toy.y[:] = toy.rng.normal(size=(300, 12)) + 2 * toy.rng.normal(size=(300, 1))
    null = toy.rng.binomial(2, 0.4, (12, 500, 300))
    toy.x[:] = np.array(
        [v[np.argmax(np.corrcoef(v, toy.y[g])[-1, :-1] ** 2)] for v, g in zip(null, toy.y, strict=True)]
    ).T
    assert "Winner's curse" in " ".join(toy.run(instruments=listed).warnings)


@pytest.mark.parametrize(("genes", "options", "said"), [(4, {}, "too few genes"), (30, {"genes": None}, "not weighed")])
def test_probability_is_missing_where_nothing_was_weighed(genes, options, said):
    toy = Toy(6, genes=genes)
    toy.y["g1"] += 0.5 * toy.y["g0"]
    network = toy.run(**options)
    assert (significant_pairs(network), network.edges["probability"].isna().all()) == ({("g0", "g1")}, True)
    assert said in notes(network)


def test_the_papers_method_weighs_nothing(mixed):
    network = mixed[0].run(method="paper")
    assert (len(network.instruments) > 50, network.signals.empty, network.locus_edges.empty) == (True, True, True)
    assert "g0" not in set(network.instruments["gene_id"])


def test_in_a_cross_the_cause_is_named_or_among_the_candidates():
    right, wrong, named = np.mean([edge for seed in range(3) for edge in assumptions.linked_loci(seed)], axis=0)
    assert (right > 0.8, wrong < 0.05, named > 0.95) == (True, True, True)


@pytest.mark.slow
def test_accuracy_on_crowded_cohorts():
    crowding = Crowding(hotspots=1, end_to_end=True)
    outcomes = [crowded.on_own_simulator(seed, crowding, samples=1200, genes=250) for seed in range(3)]
    (fdp, _), (tpr, _) = crowded_scoring.pooled(outcomes)
    assert sum(outcome.findable for outcome in outcomes) > 40
    assert (fdp <= 0.05, tpr >= 0.8) == (True, True)
    false = [each for outcome in outcomes for each in outcome.false_locus_edges]
    assert np.mean(false) <= 0.05 + 2 * (0.05 * 0.95 / len(false)) ** 0.5  # Their rate is near the nominal one.
