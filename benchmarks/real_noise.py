"""The public cohorts as they are; and GEUVADIS with planted edges or shuffled chromosomes, for real noise."""

import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from scipy import stats

import placid_mr
from benchmarks.common import DATA, heading, main, replicate, row, with_error
from placid_mr.simulate.designs import signed_uniform
from placid_mr.simulate.scoring import significant_pairs

COHORT = DATA / "geuvadis_chr13_22"
PLANTED = 30
# IRA2, MKT1, HAP1, AMN1, GPA1, LEU2, URA3 and the MAT genes: the published causes of this cross's hotspots.
YEAST_CAUSES = {"YOL081W", "YNL085W", "YLR256W", "YBR158W", "YHR005C", "YCL018W", "YEL021W", "YCR039C", "YCR040W"}


def run(expression, bfile=COHORT / "genotypes"):
    return placid_mr.run(bfile=bfile, expression=expression, genes=COHORT / "genes.tsv", threads=1)


@cache
def cohort():
    """Normalised expression of the genotyped people, the .fam, and each gene's chromosome."""
    fam = pd.read_csv(COHORT / "genotypes.fam", sep=r"\s+", header=None, dtype=str)
    expression = pd.read_csv(COHORT / "expression.tsv.gz", sep="\t", index_col=0)
    expression = expression[[name for name in fam[1] if name in expression]]
    expression = pd.DataFrame(
        stats.norm.ppf((stats.rankdata(expression, axis=1) - 0.5) / expression.shape[1]),
        expression.index,
        expression.columns,
    )
    return expression, fam, pd.read_csv(COHORT / "genes.tsv", sep="\t", index_col=0, dtype=str)["chrom"]


@cache
def strong_regulators():
    """Genes whose lead eQTL explains over 20% of their variance."""
    expression = cohort()[0]
    instruments = run(expression).instruments
    explained = instruments["f_statistic"] / (instruments["f_statistic"] + expression.shape[1] - 2)
    return instruments.loc[explained > 0.2, "gene_id"].unique()


def planted(seed):
    """The share of planted edges found, and the share of their targets' parents that are wrong."""
    rng, (expression, _, chrom) = np.random.default_rng(seed), cohort()
    sources = rng.choice(strong_regulators(), PLANTED, replace=False)
    changed, truth, free = expression.copy(), set(), chrom.drop(sources)
    for source, effect in zip(sources, signed_uniform(rng, 0.8, 1.2, PLANTED), strict=True):
        target = rng.choice(free.index[free != chrom[source]])
        free = free.drop(target)
        changed.loc[target] += effect * expression.loc[source]
        truth.add((source, target))
    targets = {target for _, target in truth}
    found = {pair for pair in significant_pairs(run(changed)) if pair[1] in targets}
    return len(found & truth) / PLANTED, len(found - truth) / max(len(found), 1)


def shuffled(seed):
    """Edges between chromosomes, once people are shuffled for each chromosome, genotypes and genes together."""
    rng, (expression, fam, chrom) = np.random.default_rng(seed), cohort()
    bim = pd.read_csv(COHORT / "genotypes.bim", sep=r"\s+", header=None, dtype=str)
    with open_bed(COHORT / "genotypes.bed", iid_count=len(fam), sid_count=len(bim)) as bed:
        calls = bed.read(np.s_[fam[1].isin(expression.columns).to_numpy(), :], dtype="int8")
    gene_chrom, values = chrom.reindex(expression.index).fillna("none"), expression.to_numpy(copy=True)
    for name in sorted({*gene_chrom, *bim[0]}):
        order, variants, genes = (
            rng.permutation(len(calls)),
            (bim[0] == name).to_numpy(),
            (gene_chrom == name).to_numpy(),
        )
        calls[:, variants], values[genes] = calls[:, variants][order], values[genes][:, order]
    with tempfile.TemporaryDirectory() as folder:
        prefix = Path(folder) / "shuffled"
        to_bed(f"{prefix}.bed", calls, {"iid": expression.columns})
        bim.to_csv(f"{prefix}.bim", sep="\t", header=False, index=False)
        network = run(pd.DataFrame(values, expression.index, expression.columns), prefix)
    return sum(gene_chrom[source] != gene_chrom[target] for source, target in significant_pairs(network))


def planted_edges(seeds):
    found, wrong = np.array(replicate(planted, seeds)).T
    heading("Planted edges found", "In the worst replicate", "Wrong parents", "In the worst replicate")
    row(with_error(found), f"{found.min():.3f}", with_error(wrong), f"{wrong.max():.3f}")


def shuffles(seeds):
    print(f"{np.count_nonzero(replicate(shuffled, seeds))} of {len(seeds)} shuffles gave an edge between chromosomes.")


def files(name):
    folder = DATA / name
    return {"bfile": folder / "genotypes", "expression": folder / "expression.tsv.gz", "genes": folder / "genes.tsv"}


def knockout_agreement(pairs, genes):
    """Among the pairs whose source was deleted: how many, how many changed, and how many would by chance."""
    table = pd.read_csv(DATA / "yeast_knockouts" / "knockout_signatures.tsv.gz", sep="\t")
    changed = table.groupby(table.columns[0])[table.columns[1]].apply(set)
    testable = [(source, target) for source, target in pairs if source in changed]
    chance = sum(len(changed[source] & genes) / len(genes) for source, _ in testable)
    return len(testable), sum(target in changed[source] for source, target in testable), chance


def yeast(_seeds):
    heading("Cohort", "Pairs", "Count", "Most from one other gene", "Source was deleted", "Target changed", "By chance")
    for name in ("yeast_brem2005", "yeast_smith2008"):
        network = placid_mr.run(**files(name), cis_window="20kb")
        kinds = {"edges": significant_pairs(network)}
        if hasattr(network, "locus_edges"):  # so that the first release can be measured too
            found = network.locus_edges[network.locus_edges["significant"]]
            kinds["first candidates"] = set(
                zip(found["candidates"].str.split(",").str[0], found["target"], strict=True)
            )
        for kind, pairs in kinds.items():
            others = Counter(source for source, _ in pairs if source not in YEAST_CAUSES)
            testable, changed, chance = knockout_agreement(pairs, set(network.genes["gene_id"]))
            row(name, kind, f"{len(pairs):,}", max(others.values(), default=0), testable, changed, f"{chance:.1f}")


def cohorts(_seeds):
    small, leads = DATA / "geuvadis_chr22", DATA / "geuvadis_leads"
    runs = {
        "GEUVADIS, chromosomes 13–22": files(COHORT.name),
        "GEUVADIS, listed lead eQTLs": files(COHORT.name)
        | {"bfile": leads / "genotypes", "instruments": leads / "lead_eqtls.tsv"},
        "GEUVADIS, chromosome 22, with covariates": {
            "bfile": small / "genotypes",
            "expression": small / "phenotypes.bed.gz",
            "covariates": small / "covariates.txt.gz",
        },
        "Yeast cross, `--cis-window 20kb`": files("yeast_brem2005") | {"cis_window": "20kb"},
        "The same cross in glucose, likewise": files("yeast_smith2008") | {"cis_window": "20kb"},
        "Mouse liver proteins, one variant, with covariates": files("mouse_do192_nnt")
        | {"covariates": DATA / "mouse_do192_nnt" / "covariates.tsv"},
    }
    counted = ("samples_used", "genes_used", "regulators", "locus_edges", "edges", "edges_on_one_instrument")
    heading("Cohort", "Samples", "Genes", "Regulators", "Locus edges", "Edges", "On one instrument", "Inflation factor")
    for name, options in runs.items():
        record = placid_mr.run(**options).provenance
        row(name, *(f"{record['counts'][key]:,}" for key in counted), f"{record['inflation_factor']:.2f}")


if __name__ == "__main__":
    main(
        __doc__,
        {"cohorts": (cohorts, 1), "yeast": (yeast, 1), "planted": (planted_edges, 20), "shuffles": (shuffles, 20)},
    )
