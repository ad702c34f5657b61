"""Relatives and ancestry: the mixed model against GEMMA and plain formulas, and the matrices that users bring."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import placid_mr
from benchmarks import kinship as benchmark
from placid_mr.core.journal import Journal
from placid_mr.data.individuals import relatedness
from placid_mr.io.ids import Samples
from placid_mr.io.kinship import open_kinship
from placid_mr.simulate.scoring import recovery, significant_pairs
from placid_mr.stats.heritability import GRID, restricted_log_likelihoods
from placid_mr.stats.mixed import MixedModel, Spectrum
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import covariate_basis
from tests.pipeline.test_shards import staged, with_later_stages
from tests.support import execute, notes, program, real_data, write_plink

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def families(tmp_path_factory):
    """Forty sibships of ten. Every gene is half polygenic, and g0 to g4 each act on a gene of another chromosome."""
    rng, folder, variants = np.random.default_rng(0), tmp_path_factory.mktemp("families"), 1600
    parents = np.repeat(rng.random((40, 2, 2, variants)) < 0.35, 10, axis=0)
    calls = np.where(rng.random((400, 2, variants)) < 0.5, parents[:, :, 0], parents[:, :, 1]).sum(axis=1)
    scaled, ids = (calls - 0.7) / 0.675, [f"m{k}" for k in range(400)]
    values = (scaled @ rng.normal(size=(variants, 40)) / variants**0.5 + rng.normal(size=(400, 40))) * 0.7
    values[:, :20] += 0.8 * scaled[:, : 20 * 40 : 40]
    values[:, 30:35] += 0.8 * values[:, :5]
    place = np.arange(variants)
    bim = pd.DataFrame({"chrom": place // 200 + 1, "id": [f"v{k}" for k in place], "cm": 0, "pos": place * 400_000 + 1})
    fam = pd.DataFrame({"fid": "F", "iid": ids, "pat": 0, "mat": 0, "sex": 0, "trait": values[:, 0]})
    genes = bim[::40].rename(columns={"pos": "start"}).assign(id=[f"g{k}" for k in range(40)])
    pd.DataFrame(values.T, genes["id"], ids).to_csv(folder / "expression.tsv", sep="\t")
    genes.to_csv(folder / "genes.tsv", sep="\t", index=False)
    bfile = write_plink(folder / "g", calls, bim.assign(a1="A", a2="G"), fam)
    return {"bfile": bfile, "expression": folder / "expression.tsv", "genes": folder / "genes.tsv"}


TRUE_EDGES = {(f"g{k}", f"g{30 + k}") for k in range(5)}


@pytest.fixture(scope="module")
def adjusted(families):
    return placid_mr.run(**families)


def test_families_are_noticed_and_allowed_for(families, adjusted):
    assert significant_pairs(adjusted) == TRUE_EDGES
    assert "A linear mixed model allows for relatives" in notes(adjusted)
    assert 0.8 < adjusted.provenance["inflation_factor"] < 1.25
    plain = placid_mr.run(**families, kinship="none")
    assert plain.provenance["inflation_factor"] > 1.6
    assert any("--kinship is none" in warning for warning in plain.warnings)
    assert (
        placid_mr.run(**families, method="paper").provenance["health"]["Relatives and ancestry"]["status"] == "warning"
    )


def test_the_sparse_form_finds_the_same_edges(families, adjusted, monkeypatch):
    monkeypatch.setattr(relatedness, "MAX_DENSE_KINSHIP", 100)
    monkeypatch.delattr(relatedness, "dense_kinship")
    found = placid_mr.run(**families, groups={f"m{k}": k % 2 for k in range(400)})
    assert significant_pairs(found) == TRUE_EDGES
    assert "kept where it is above" in notes(found)


def test_stages_threads_and_groups_keep_the_mixed_model(families, adjusted, tmp_path):
    assert with_later_stages(staged(tmp_path, families)).finish(2, tmp_path / "out").edges.equals(adjusted.edges)
    halves = placid_mr.run(**families, groups={f"m{k}": k // 200 for k in range(400)})
    assert all(group.provenance["inflation_factor"] < 1.35 for group in halves.groups.values())


def test_unrelated_people_and_few_variants_get_none(cohort, network, field):
    assert "too few to estimate a kinship, so none is used" in notes(network)
    assert "no relatives or ancestry" in notes(field.clean)
    assert field.run(kinship="none").edges.equals(field.clean.edges)


@given(st.integers(0, 99), st.sampled_from(GRID.tolist()), st.booleans())
def test_whitening_is_generalised_least_squares_and_the_likelihood_is_reml(seed, heritability, as_sparse):
    rng = np.random.default_rng(seed)
    family = rng.integers(8, size=30)
    kinship = 0.5 * (family[:, None] == family) + 0.5 * np.eye(30)
    gene, variant, covariate = rng.normal(size=(3, 30))
    spectrum = Spectrum.of(sparse.csr_array(kinship) if as_sparse else kinship)
    model = MixedModel(spectrum, np.empty((0, 30)), heritability, np.array([heritability]), heritability)

    def inverse(h):
        return np.linalg.inv(h * kinship + (1 - h) * np.eye(30))

    phenotypes = Phenotypes.adjust(gene[None], covariate[None], model)
    row = phenotypes.adjusted(variant)
    # Whitened rows are centred again, which spends one more covariate: the root of the covariance times 1.
    spent = np.linalg.solve(spectrum.matrix(spectrum.weights(heritability)) @ np.eye(30), np.ones(30))
    design = np.column_stack([variant, covariate, np.ones(30), spent])
    slope = (
        np.linalg.pinv(design.T @ inverse(heritability) @ design, 1e-11) @ design.T @ inverse(heritability) @ gene
    )[0]
    assert row @ phenotypes.rows[0] / (row @ row) * phenotypes.scale[0] * 30**0.5 == pytest.approx(slope, abs=1e-5)

    held, plain = covariate_basis(covariate[None])[0], []
    for v in map(inverse, GRID):
        projected = v - v @ held.T @ np.linalg.solve(held @ v @ held.T, held @ v)
        volume = np.linalg.slogdet(v)[1] - np.linalg.slogdet(held @ v @ held.T)[1]
        plain.append((volume - 28 * np.log(gene @ projected @ gene)) / 2)
    found = restricted_log_likelihoods(spectrum, spectrum.rotated(gene[None]), spectrum.rotated(held))
    np.testing.assert_allclose(found[0], plain, atol=1e-6)


@pytest.mark.slow
def test_effects_and_p_values_agree_with_gemma():
    real_data("mouse_hs1940")
    program("gemma")
    both = benchmark.beside_gemma(1, samples=500, genes=6)
    assert len(both) == 6
    np.testing.assert_allclose(both["effect"], both["beta"], atol=0.03)
    np.testing.assert_allclose(np.log(both["p_value"]), np.log(both["p_wald"]), rtol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("cohort", benchmark.COHORTS.values())
def test_on_real_families_and_peoples(cohort):
    real_data(cohort[0])
    inputs, truth = benchmark.simulate(2, *cohort, heritability=(0, 0.7))
    score = recovery(significant_pairs(placid_mr.run(**inputs)), truth)
    assert score.fdp <= 0.05
    assert score.tpr >= 0.85


@pytest.mark.slow
def test_strong_loci_make_no_false_locus_edges_among_relatives():
    real_data("mouse_hs1940")
    inputs, truth = benchmark.simulate(2, *benchmark.COHORTS["Mouse families"], heritability=(0, 0))
    found = placid_mr.run(**inputs).locus_edges.query("significant")
    assert set(found["target"]) >= {target for _, target in truth}
    assert len(found) <= len(truth) + 3


def read(source, ids):
    rows = open_kinship(source, Journal()).among(Samples(["F"] * len(ids), ids), np.arange(len(ids)), Journal())
    return relatedness.dense_kinship(rows, len(ids))


@pytest.mark.parametrize(
    ("writer", "flags", "name"),
    [
        ("plink1.9", "--make-rel", "k.rel"),
        ("plink1.9", "--make-rel square gz", "k"),
        ("plink1.9", "--make-rel square0", "k.rel.id"),
        ("plink1.9", "--make-grm-gz", "k.grm.gz"),
        ("plink2", "--make-rel bin", "k.rel.bin"),
        ("plink2", "--make-rel triangle bin4", "k.rel"),
        ("plink2", "--make-grm-bin", "k.grm"),
        ("plink2", "--make-grm-list", "k"),
        ("plink2", "--make-grm-list zs", "k"),
        ("plink2", "--make-rel square zs", "k.rel.zst"),
    ],
)
def test_matrices_that_plink_writes(cohort, tmp_path, writer, flags, name):
    execute(program(writer), "--bfile", cohort.bfile, *flags.split(), "--out", tmp_path / "k")
    share = cohort.calls.mean(axis=0) / 2
    scaled = ((cohort.calls - 2 * share) / np.sqrt(2 * share * (1 - share)))[:40][::-1]
    expected = scaled @ scaled.T / np.mean(np.sum(scaled**2, axis=1))
    np.testing.assert_allclose(read(tmp_path / name, cohort.fam["iid"][:40][::-1].tolist()), expected, atol=1e-4)


def test_a_labelled_table_and_gctas_sparse_form(tmp_path):
    expected = np.array([[1, 0.5, 0], [0.5, 1, 0.25], [0, 0.25, 1]])
    table = pd.DataFrame(expected, list("abc"), list("abc"))
    table[list("cab")].rename(index=str.upper).to_csv(tmp_path / "k.csv", sep=";", decimal=",", encoding="utf-16")
    (tmp_path / "k.grm.id").write_text("F a\nF b\nF c\n")
    (tmp_path / "k.grm.sp").write_text("0 0 1\n1 1 1\n2 2 1\n1 0 0.5\n2 1 0.25\n")
    for source in (table, tmp_path / "k.csv", tmp_path / "k.grm.sp"):
        np.testing.assert_allclose(read(source, list("abc")), expected)


def test_a_matrix_of_the_users_does_what_auto_does(families, adjusted, tmp_path):
    execute(program("plink2"), "--bfile", families["bfile"], "--make-rel", "--out", tmp_path / "k")
    found = placid_mr.run(**families, kinship=tmp_path / "k.rel")
    assert significant_pairs(found) == TRUE_EDGES
    np.testing.assert_allclose(np.sort(found.edges["effect"][:5]), np.sort(adjusted.edges["effect"][:5]), atol=0.01)
    assert [file["path"][-6:] for file in found.provenance["inputs"]["kinship"]][1] == "rel.id"


@pytest.mark.parametrize(
    ("matrix", "ids", "expected"),
    [
        ("1\n0.5 1\n", "abc", "it has 2 rows"),
        ("1\n0.5 1\n0 1\n", "abc", "row 3 has 2 values"),
        ("1\n0.5 1\n", "ab", "lacks 1 sample of the run"),
        ("0\n0.5 0\n1 1 0\n", "abc", "not a distance"),
        ("1\nnan 1\n0 0 1\n", "abc", "missing value"),
        ("1 0.5 0\n0.1 1 0\n0 0 1\n", "abc", "not symmetric"),
        ("1\n-9 1\n0 0 1\n", "abc", "more alike than each is to itself"),
        ("1\nx 1\n0 0 1\n", "abc", "line 2 is not all numbers"),
    ],
)
def test_a_bad_matrix_is_refused(tmp_path, matrix, ids, expected):
    (tmp_path / "k.rel.gz").write_bytes(gzip.compress(matrix.encode()))
    (tmp_path / "k.rel.id").write_text("".join(f"F\t{name}\n" for name in ids))
    with pytest.raises(placid_mr.InputError, match=f"k.rel.gz.*{expected}"):
        read(tmp_path / "k", list("abc"))


def test_no_family_of_a_sparse_kinship_is_too_large(monkeypatch):
    monkeypatch.setattr(relatedness, "MAX_FAMILY", 4)
    chain = np.eye(12) + np.diag(np.where(np.arange(11) % 3 == 2, 0.1, 0.5), -1)
    kinship, least = relatedness.sparse_kinship(enumerate(chain), 12, None)
    assert 0.1 <= least < 0.5
    assert kinship.nnz == 12 + 2 * 8
