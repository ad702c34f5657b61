import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placid_mr.data.individuals.counts import effective_library_sizes, unequal_libraries
from placid_mr.simulate.scoring import significant_pairs
from tests.support import execute, program


def sequenced(expression, seed=0):
    rng = np.random.default_rng(seed)
    depth = np.exp(rng.uniform(0, 2, expression.shape[1]))
    reads = rng.poisson(rng.uniform(1000, 9000, (len(expression), 1)) * depth * np.exp(0.15 * expression))
    return pd.DataFrame(reads, expression.index, expression.columns)


def test_counts_are_named_and_tmm_brings_the_network_back(field):
    counts = sequenced(field.expression)
    counts.loc["faint"] = np.arange(260) % 5
    raw, scaled = field.run(expression=counts), field.run(expression=counts, transform="tmm")
    assert "looks like raw counts" in raw.warnings[0]
    assert "--transform tmm" in raw.warnings[0]
    assert scaled.warnings == []
    assert scaled.genes["reason"].iloc[-1].startswith("too few reads")
    assert len(raw.instruments) < len(scaled.instruments) / 2
    expected = significant_pairs(field.clean)
    assert len(significant_pairs(scaled) & expected) >= 0.75 * len(expected) > 3


@pytest.mark.parametrize("written", [lambda counts: counts + 0.37, lambda counts: np.log2(counts + 1)])
def test_estimated_counts_and_logs_of_counts_are_named_too(field, written):
    values = written(sequenced(field.expression)).to_numpy()
    assert 3 < unequal_libraries(values) < 7
    assert unequal_libraries(written(np.rint(3000 * np.exp(0.15 * field.expression))).to_numpy()) is None


def test_tmm_refuses_what_is_not_counts(cohort):
    assert "it has negative values" in cohort.refusal(transform="tmm")
    assert "no gene has enough reads" in cohort.refusal(expression=cohort.expression.abs() / 9, transform="tmm")
    assert "no reads for P00002" in cohort.refusal(
        expression=sequenced(cohort.expression).assign(P00002=0), transform="tmm"
    )


@given(st.integers(0, 99))
def test_a_few_genes_that_swamp_a_library_do_not_move_the_others(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.uniform(500, 5000, (200, 1)) * rng.uniform(1, 4, 6)).astype(float)
    counts[:10, 0] *= 40
    scaled = counts[10:] / effective_library_sizes(counts)
    np.testing.assert_allclose(np.median(scaled / scaled[:, [1]], axis=0), 1, atol=0.02)


@pytest.mark.slow
def test_tmm_equals_edger(tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(3, 3 / (3 + rng.lognormal(3, 2, (900, 1)) * rng.uniform(1, 5, 12))).astype(float)
    np.savetxt(tmp_path / "counts", counts)
    script = 'cat(format(edgeR::calcNormFactors(as.matrix(read.table("counts"))), digits = 12))'
    factors = np.array(execute(program("Rscript"), "-e", script, cwd=tmp_path).stdout.split(), float)
    np.testing.assert_allclose(effective_library_sizes(counts), counts.sum(axis=0) * factors, rtol=1e-6)
