import numpy as np
import pandas as pd
import pytest

from tests.support import assert_same_network, notes


def renamed(cohort, tmp_path, in_expression, in_genotypes=None, family=None):
    fam = cohort.fam.assign(iid=in_genotypes or in_expression, fid=family or "F")
    cohort.expression.set_axis(in_expression, axis=1).to_csv(tmp_path / "e.tsv", sep="\t")
    return {"bfile": cohort.plink(tmp_path, fam=fam), "expression": tmp_path / "e.tsv"}


def test_samples_and_genes_join_by_id_with_counts(cohort):
    shuffled = cohort.expression.iloc[:, 11:].sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    found = cohort.run(expression=shuffled.assign(stranger=1.0))
    assert_same_network(found, cohort.run(keep=cohort.fam["iid"][11:].tolist()))
    assert "290 samples matched; 11 have only genotypes and 1 only expression" in notes(found)


def test_ids_that_look_like_numbers_stay_text(cohort, network, tmp_path):
    ids = ["NA", "1e5", "1", "01", *(f"{number:03}" for number in range(297))]
    assert_same_network(cohort.run(**renamed(cohort, tmp_path, ids)), network)


def test_fid_iid(cohort, network, tmp_path):
    family, individual = [f"F{n // 2}" for n in range(301)], [str(n % 2) for n in range(301)]
    joined = [f"{a}_{b}" for a, b in zip(family, individual, strict=True)]
    assert_same_network(cohort.run(**renamed(cohort, tmp_path, joined, individual, family)), network)
    assert "Write them as FID_IID" in cohort.refusal(
        **renamed(cohort, tmp_path, ["0", *joined[1:]], individual, family)
    )


@pytest.mark.parametrize(("original", "mangled"), [("AB-{:03}", "AB.{:03}"), ("{:03}", "X{:03}")])
def test_make_names_is_undone_with_a_note(cohort, network, tmp_path, original, mangled):
    found = cohort.run(
        **renamed(cohort, tmp_path, *([form.format(n) for n in range(301)] for form in (mangled, original)))
    )
    assert_same_network(found, network)
    assert "make.names" in notes(found)


def test_an_ambiguous_make_names_match_is_not_guessed(cohort, tmp_path):
    rest = cohort.fam["iid"][2:].tolist()
    found = cohort.run(**renamed(cohort, tmp_path, ["A.1", "other", *rest], ["A-1", "A+1", *rest]))
    assert found.provenance["counts"]["samples_matched"] == 299


def test_no_sample_in_common_then_a_sample_map_either_way_round(cohort, network, tmp_path):
    runs = [f"ERR{n}" for n in range(301)]
    expression = cohort.expression.set_axis(runs, axis=1)
    assert all(word in cohort.refusal(expression=expression) for word in ("ERR0", "P00001", "--sample-map"))
    for order in (1, -1):
        pd.DataFrame([runs, cohort.fam["iid"].tolist()][::order]).T.to_csv(
            tmp_path / "map", sep="\t", header=False, index=False
        )
        assert_same_network(cohort.run(expression=expression, sample_map=tmp_path / "map"), network)


def test_a_table_that_could_be_either_way_round_is_refused(cohort):
    ids = cohort.fam["iid"].tolist()
    assert "either way round" in cohort.refusal(expression=pd.DataFrame(np.eye(301), ids, ids))


@pytest.mark.parametrize(
    ("in_genotypes", "in_genes"),
    [
        (["1", "2", "3", "23"], ["chr1", "chr2", "Chr3", "chrX"]),
        (["chrI", "chrIV", "chrIX", "chrX"], ["I", "IV", "IX", "X"]),
        (["1", "4", "9", "10"], ["chrI", "chrIV", "chrIX", "chrX"]),
        (["scaffold_1", "2L", "23", "X"], ["scaffold_1", "chr2L", "chr23", "chrX"]),
        (["01", "02", "chrM", "Y"], ["1", "2", "MT", "24"]),
    ],
)
@pytest.mark.thorough
def test_chromosome_names(cohort, network, tmp_path, in_genotypes, in_genes):
    bim = cohort.bim.assign(chrom=np.array(in_genotypes)[cohort.bim["chrom"] - 1])
    genes = cohort.genes.assign(chrom=np.array(in_genes)[cohort.genes["chrom"] - 1])
    assert_same_network(cohort.run(bfile=cohort.plink(tmp_path, bim=bim), genes=genes), network)


def test_no_chromosome_in_common_shows_both_sets(cohort):
    message = cohort.refusal(genes=cohort.genes.assign(chrom="NC_00000" + cohort.genes["chrom"].astype(str)))
    assert "[1, 2, 3, 4]" in message
    assert "NC_000004" in message


def test_ensembl_versions(cohort, network):
    genes = cohort.genes.assign(gene_id="ENS" + cohort.genes["gene_id"])
    found = cohort.run(expression=cohort.expression.rename(index="ENS{}.7".format), genes=genes)
    np.testing.assert_allclose(found.edges["p_value"], network.edges["p_value"])
    assert "12 gene IDs matched without their Ensembl version" in notes(found)


def test_select_and_plinks_keep_file(cohort, tmp_path):
    cohort.fam.iloc[:250, :2].to_csv(tmp_path / "keep", sep=" ", header=False, index=False)
    (tmp_path / "select").write_text("G01\nG02\nG05\nmistyped\n")
    found = cohort.run(keep=tmp_path / "keep", select=tmp_path / "select")
    assert (found.provenance["counts"]["samples_used"], (found.genes["reason"] == "not in --select").sum()) == (250, 9)
    assert "mistyped" in notes(found)
