import numpy as np
import pandas as pd
import pytest
from scipy import stats

from placid_mr.core.journal import Journal
from placid_mr.data.individuals.transform import transform_in_place
from tests.support import assert_same_network, notes


def test_rank_normal_equals_scipys_ranks_and_log_undoes_exp(cohort, network):
    scores = stats.norm.ppf((stats.rankdata(cohort.expression, axis=1) - 0.5) / 301)
    normal = pd.DataFrame(scores, cohort.expression.index, cohort.expression.columns)
    assert_same_network(cohort.run(expression=normal, transform="none"), network, rtol=1e-4)
    assert_same_network(cohort.run(expression=2**normal, transform="log"), network, rtol=1e-4)


def test_unusable_genes_are_dropped_with_their_reason(cohort):
    expression = cohort.expression.copy()
    expression.loc["G01"] = 3.0
    expression.iloc[1, :200] = 0.0
    expression.iloc[2, :100] = np.nan
    found = cohort.run(expression=expression, covariates=expression.loc[["G04"]], transform="none").genes
    assert (found["role"] == "dropped").tolist() == [True] * 4 + [False] * 8
    assert [reason.split()[0] for reason in found["reason"][:4]] == ["constant", "mostly", "missing", "wholly"]
    assert ((found["reason"] == "") == (found["role"] == "regulator")).all()


def test_a_cohort_with_no_usable_gene_gives_an_empty_network(cohort):
    assert "constant expression (12 genes)" in cohort.run(expression=cohort.expression * 0).summary()


def test_missing_values_follow_the_stated_rules(cohort):
    expression, covariates = cohort.expression.copy(), cohort.covariates.copy()
    expression.iloc[0, 10:15] = expression.iloc[:, 0] = covariates.iloc[1, 0] = covariates.iloc[2, 1] = np.nan
    found = cohort.run(expression=expression, covariates=covariates)
    assert found.provenance["counts"]["samples_used"] == 298
    assert "5 missing expression values" in notes(found)
    assert "2 samples dropped: a covariate is missing" in notes(found)


def test_gaps_count_in_each_of_two_covariate_files_of_one_name(cohort, tmp_path):
    paths = [tmp_path / folder / "covariates.tsv" for folder in ("a", "b")]
    for gap, path in enumerate(paths):
        values = cohort.covariates[["age"]] ** (gap + 1)
        values.iloc[gap] = np.nan
        path.parent.mkdir()
        values.to_csv(path, sep="\t", na_rep="NA")
    assert cohort.run(covariates=paths).samples["used"].tolist()[:3] == [False, False, True]


def test_raw_counts_warn_and_negative_values_refuse_the_log(cohort):
    assert "raw counts" in cohort.run(expression=(40 * 2**cohort.expression).round(), transform="none").warnings[0]
    assert "gene G01 has negative values" in cohort.refusal(transform="log")


def test_redundant_covariates_are_dropped_and_named(cohort):
    every_dummy = pd.get_dummies(cohort.covariates, dtype=int).assign(one=1, months=lambda table: 12 * table["age"])
    found = cohort.run(covariates=every_dummy)
    assert_same_network(found, cohort.run(covariates=cohort.covariates))
    assert "constant or collinear: site_Oslo, one, months" in notes(found)


@pytest.mark.parametrize("count", [295, 400])
def test_too_many_covariates(cohort, tmp_path, count):
    pd.DataFrame(np.random.default_rng(0).normal(size=(301, count)), cohort.fam["iid"]).add_prefix("c").to_csv(
        tmp_path / "c.csv"
    )
    assert f"c.csv: too few samples. There are 301, but with {count} covariates" in cohort.refusal(
        covariates=tmp_path / "c.csv"
    )


def test_expression_pcs_equal_those_of_an_svd(cohort):
    pcs = np.linalg.svd(stats.zscore(cohort.expression.to_numpy(), axis=1))[2][:2]
    # The default method uses PCs in the scan alone. The levels are lenient, to leave edges to compare.
    options = {"transform": "none", "method": "paper", "alpha": 0.05, "fdr": 0.5}
    given = cohort.run(**options, covariates=pd.DataFrame(pcs.T, cohort.expression.columns))
    assert_same_network(found := cohort.run(**options, expression_pcs=2), given)
    assert len(found.instruments) > 3
    assert "is many for 12 genes" in found.warnings[0]
    assert "--expression-pcs 9" in cohort.refusal(expression_pcs=9)


def test_ranks_skip_missing_values_and_share_ties():
    rng = np.random.default_rng(0)
    values = rng.integers(12, size=(40, 30)).astype(float)
    values[::2][rng.random((20, 30)) < 0.15] = np.nan
    ranks = stats.rankdata(values, axis=1, nan_policy="omit")
    expected = stats.norm.ppf((ranks - 0.5) / np.isfinite(values).sum(axis=1, keepdims=True))
    transform_in_place(values, list(map(str, range(40))), "rank-normal", "", Journal())
    np.testing.assert_allclose(
        values, np.where(np.isnan(expected), np.nanmean(expected, 1)[:, None], expected), atol=1e-12
    )
