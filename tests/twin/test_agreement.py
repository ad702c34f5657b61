import numpy as np
import pandas as pd
import pytest
from scipy import stats

import placid_mr
from tests.summaries.making import genotypes
from tests.support import write_plink
from tests.twin import attribution, method


def regulated(rng, y, edges):
    for source, target in sorted(edges, key=lambda edge: edge[1]):
        y[:, target] += rng.choice([-1, 1]) * rng.uniform(0.2, 0.7) * y[:, source]
    return y


@pytest.mark.parametrize("seed", range(8))
def test_the_default_method_agrees_with_its_twin(seed):
    rng, n, genes = np.random.default_rng(seed), 900, 7
    x = rng.binomial(2, rng.uniform(0.25, 0.5, 2 * genes), (n, 2 * genes)).astype(float)
    y = (
        0.8 * x[:, ::2]
        + rng.uniform(0.2, 0.7, genes) * x[:, 1::2]
        + 0.6 * rng.normal(size=(n, 1))
        + 0.7 * rng.normal(size=(n, genes))
    )
    y[:, 5] += 0.5 * x[:, 4]  # a pleiotropic SNP
    y = regulated(rng, y, [(s, t) for t in range(genes) for s in range(t) if rng.random() < 0.35])
    ours = placid_mr.placid(x, y, {snp: snp // 2 for snp in range(2 * genes)}).edges.astype(
        {"source": int, "target": int}
    )
    plain = pd.DataFrame(method.Twin(x, y, lambda a, b: placid_mr.dependence(a, b).p_value).edges())
    ours, plain = (table.set_index(["source", "target"]).sort_index() for table in (ours, plain))
    assert ours["significant"].sum() >= 3
    assert [sorted(map(int, filter(None, cell.split(",")))) for cell in ours["mediators"]] == plain[
        "mediators"
    ].tolist()
    numbers = ["effect", "se", "p_value", "q_value"]
    pd.testing.assert_frame_equal(ours[numbers], plain[numbers], rtol=1e-5, atol=1e-250, check_dtype=False)


@pytest.mark.parametrize("seed", range(4))
def test_the_attribution_agrees_with_its_twin(seed, tmp_path, monkeypatch):
    """Each chromosome has two genes that share an eQTL, and one of them has a second."""
    monkeypatch.setattr("placid_mr.stats.factors._MAX_FACTORS", 0)
    rng, n, loci = np.random.default_rng(seed), 700, 14
    x, bim = genotypes(rng, n, loci)
    snps_of = [own for first in range(0, 30 * loci, 30) for own in ([first + 4], [first + 4, first + 24])]
    y = np.column_stack([x[:, own] @ rng.uniform(0.5, 0.9, len(own)) for own in snps_of]) + rng.normal(
        size=(n, 2 * loci)
    )
    y[:, 26:] += 0.5 * x[:, [184, 217]]  # by another route, and by another variant
    y = regulated(rng, y, [(2 * locus + rng.integers(2), 20 + locus) for locus in range(6)])
    fam = pd.DataFrame({"fid": range(n), "iid": range(n), "pat": 0, "mat": 0, "sex": 0, "trait": -9})
    chrom = np.arange(2 * loci) // 2 + 1
    network = placid_mr.run(
        bfile=write_plink(tmp_path / "cohort", x, bim, fam),
        expression=pd.DataFrame(y.T).add_prefix("g", axis=0),
        genes=pd.DataFrame({"gene_id": [f"g{g}" for g in range(2 * loci)], "chrom": chrom, "start": 5e6, "end": 5e6}),
        instruments=pd.DataFrame(
            [(f"g{g}", f"rs{s + 1}") for g, own in enumerate(snps_of) for s in own], columns=["gene_id", "variant_id"]
        ),
        kinship="none",
    )
    targets = network.locus_edges.groupby("locus")["target"].agg(lambda names: [int(name[1:]) for name in names])
    found = [([int(g[1:]) for g in own.genes.split(",")], targets[own.locus]) for own in network.loci.itertuples()]
    scores = stats.norm.ppf((stats.rankdata(y, axis=0) - 0.5) / n)
    plain = attribution.Twin(x, scores, snps_of, bim["chrom"].to_numpy(), chrom, found).probabilities()
    ours = network.explanations.query("explanation == 'gene'")
    expected = np.array([plain[int(row.gene_id[1:]), int(row.target[1:])] for row in ours.itertuples()])
    assert (ours["probability"] > 0.9).sum() >= 3
    np.testing.assert_allclose(ours["genetic_log10_bf"], expected[:, 0], atol=1e-3)
    np.testing.assert_allclose(ours["probability"], expected[:, 1], atol=0.01)
