"""Genes, chromosomes and samples that come from different sources."""

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.simulate.scoring import significant_pairs
from tests.studies.making import Sketch
from tests.summaries.making import warned
from tests.support import assert_same_network

pytestmark = pytest.mark.thorough

ROMAN = dict(zip(map(str, range(1, 17)), "I II III IV V VI VII VIII IX X XI XII XIII XIV XV XVI".split(), strict=True))  # noqa: SIM905


@pytest.fixture
def sketch(tmp_path):
    made = Sketch(tmp_path, 0, people=1000, eqtls=16, genes=24)
    made.levels[:, 20] += 0.8 * made.levels[:, 11]
    return made


def test_every_table_names_a_chromosome_as_the_genes_do(sketch):
    sketch.genes["chrom"] = sketch.genes["chrom"].map(ROMAN)
    network = sketch.run()
    assert network.loci.loc[0, ["locus", "chrom"]].tolist() == ["locus:12:30000000", "XII"]
    for table in (network.genes, network.instruments, network.signals):
        assert table.set_index("gene_id").at["g11", "chrom"] == "XII"


def test_a_gene_that_the_annotation_lacks_keeps_the_position_in_the_expression(sketch):
    files = sketch.files()
    placed = files["genes"].set_index("gene_id").join(files["expression"]).reset_index()
    annotation = files["genes"].assign(chrom=files["genes"]["chrom"].map(ROMAN)).drop(index=11)
    network = sketch.run(expression=placed, genes=annotation)
    assert_same_network(network, sketch.run())
    assert network.genes.loc[11, ["chrom", "start"]].tolist() == ["XII", 30_000_000]


def test_a_list_may_name_one_gene_with_and_without_its_version(sketch):
    sketch.genes["gene_id"] = [f"ENSG{k:011}.2" for k in range(24)]
    pairs = pd.DataFrame({"source": ["ENSG00000000011.2", "ENSG00000000011"], "target": sketch.genes["gene_id"][19:21]})
    assert len(significant_pairs(sketch.run())) == 1
    assert significant_pairs(sketch.run(exclude_pairs=pairs)) == set()


@pytest.mark.parametrize(("reversed_share", "grouped"), [(0.5, True), (0.2, True), (0.2, False)])
def test_samples_with_eqtls_of_the_opposite_sign_are_no_mix_ups(field, reversed_share, grouped):
    turned = np.arange(260) < 260 * reversed_share
    centred = field.expression.sub(field.expression.mean(axis=1), axis=0)
    groups = pd.DataFrame({"sample_id": centred.columns, "group": np.where(turned, "old", "new")})
    network = field.run(expression=centred * np.where(turned, -1, 1), groups=groups if grouped else None)
    assert warned(network, "have opposite signs")
    assert not warned(network, "mix")
    assert network.suggested_sample_map is None


def test_groups_that_agree_draw_no_such_warning(field):
    groups = pd.DataFrame({"sample_id": field.expression.columns, "group": np.resize(["a", "b"], 260)})
    assert not warned(field.run(groups=groups), "opposite")


def test_one_test_is_no_sign_of_inflation():
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (2000, 1))
    regulator = calls[:, 0] + rng.normal(size=2000)
    network = placid_mr.placid(calls, np.column_stack([regulator, regulator + rng.normal(size=2000)]), {0: 0})
    assert (network.provenance["counts"]["pairs_tested"], network.edges["significant"].sum()) == (1, 1)
    assert network.warnings == []
