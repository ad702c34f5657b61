"""Relatives and ancestry: simulated genes on the real genotypes of mouse families and of HapMap 3."""

import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import stats

import placid_mr
from benchmarks.common import DATA, Part, main, print_heading, print_row, replicate, with_error
from placid_mr.core.limits import MAX_DENSE_KINSHIP
from placid_mr.data.individuals import relatedness
from placid_mr.simulate.scoring import recovery, significant_pairs


class Cohort(NamedTuple):
    name: str  # of its folder among the public data
    samples: int  # how many to take, from the first on


class Genotypes(NamedTuple):
    sample_ids: np.ndarray  # (samples,)
    standardised: np.ndarray  # (samples, variants)
    variants: pd.DataFrame  # chrom, start and id


class Scores(NamedTuple):
    fdp: float
    tpr: float
    inflation: float


MICE = Cohort("mouse_hs1940", samples=1200)
HAPMAP = Cohort("hapmap3", samples=957)
COHORTS = {"Mouse families": MICE, "HapMap 3": HAPMAP}
# Each is the range of the share of a gene's noise that is polygenic.
HERITABILITIES = {"a third": (1 / 3, 1 / 3), "0 to 0.8": (0, 0.8), "none": (0, 0)}

_AUTOSOMES = [str(number) for number in range(1, 23)]
_MIN_MAF = 0.1
_MAX_MISSING = 0.02  # of a variant's calls
_EQTL_EFFECT = 0.6
_EDGE_EFFECT = 0.8  # Its sign is random.
_GENE_LENGTH = 1000  # in base pairs


def _open_bed(name):
    return open_bed(DATA / name / "genotypes.bed", properties={"pheno": None, "sex": None})


@cache
def _common_genotypes(name, samples):
    """Return the first samples' `Genotypes` at the common variants that have a position on an autosome."""
    bed = _open_bed(name)
    calls = bed.read(np.s_[:samples, :], dtype="float32")
    is_missing = np.isnan(calls)
    means = np.nanmean(calls, axis=0)
    is_common = np.minimum(means, 2 - means) / 2 > _MIN_MAF
    is_well_called = is_missing.mean(axis=0) < _MAX_MISSING
    is_placed = (bed.bp_position > 0) & np.isin(bed.chromosome, _AUTOSOMES)
    is_usable = is_common & is_well_called & is_placed

    filled = np.where(is_missing, means, calls)
    variants = pd.DataFrame({"chrom": bed.chromosome, "start": bed.bp_position, "id": bed.sid})
    return Genotypes(
        sample_ids=bed.iid[:samples],
        standardised=stats.zscore(filled[:, is_usable]),
        variants=variants[is_usable],
    )


def _polygenic_noise(rng, standardised, heritabilities):
    """Return noise, (samples, genes), of which the share `heritabilities`, (genes,), comes from all the variants."""
    samples, variants = standardised.shape
    genes = len(heritabilities)
    effects = rng.normal(size=(variants, genes)).astype(np.float32)
    polygenic = standardised @ effects / variants**0.5
    independent = rng.normal(size=(samples, genes))
    return polygenic * np.sqrt(heritabilities) + independent * np.sqrt(1 - heritabilities)


def _plant_edges(rng, expression, chromosomes, regulators, edges):
    """Give each of the first `edges` genes a target, in place in `expression`, (samples, genes). Return the pairs.

    A target has no eQTL and no other source, and lies on another chromosome than its source.
    """
    free_genes = list(range(regulators, expression.shape[1]))
    pairs = []
    for source in range(edges):
        target = next(gene for gene in free_genes if chromosomes[gene] != chromosomes[source])
        free_genes.remove(target)
        effect = rng.choice([-_EDGE_EFFECT, _EDGE_EFFECT])
        expression[:, target] += effect * expression[:, source]
        pairs.append((source, target))
    return pairs


def simulate(seed, name, samples, heritability, genes=300, regulators=100, edges=30):
    """Simulate genes on a cohort's genotypes. Return the inputs of `placid_mr.run`, and the true edges.

    Each gene lies at a random variant, which is an eQTL for the first `regulators` genes.
    """
    rng = np.random.default_rng(seed)
    genotypes = _common_genotypes(name, samples)
    variant_of_gene = rng.choice(len(genotypes.variants), genes, replace=False)
    heritabilities = rng.uniform(*heritability, genes)
    expression = _polygenic_noise(rng, genotypes.standardised, heritabilities)
    expression[:, :regulators] += _EQTL_EFFECT * genotypes.standardised[:, variant_of_gene[:regulators]]

    gene_ids = [f"g{index}" for index in range(genes)]
    positions = genotypes.variants.iloc[variant_of_gene].drop(columns="id")
    positions = positions.assign(gene_id=gene_ids, end=positions["start"] + _GENE_LENGTH)
    chromosomes = positions["chrom"].to_numpy()
    pairs = _plant_edges(rng, expression, chromosomes, regulators=regulators, edges=edges)
    inputs = {
        "expression": pd.DataFrame(expression, index=genotypes.sample_ids, columns=positions["gene_id"]),
        "genes": positions,
        "bfile": DATA / name / "genotypes",
    }
    return inputs, {(gene_ids[source], gene_ids[target]) for source, target in pairs}


def scores(seed, cohort, heritability, sparse=False, **options):
    """Return the `Scores` of one run. `sparse` forces the form of the kinship that large cohorts get."""
    inputs, truth = simulate(seed, cohort.name, cohort.samples, heritability=heritability)
    max_dense_samples = 0 if sparse else MAX_DENSE_KINSHIP
    with mock.patch.object(relatedness, "MAX_DENSE_KINSHIP", max_dense_samples):
        network = placid_mr.run(**inputs, **options, threads=1)
    score = recovery(significant_pairs(network), truth)
    return Scores(fdp=score.fdp, tpr=score.tpr, inflation=network.provenance["inflation_factor"])


def _rows_of(cohort):
    """Yield each row's key in HERITABILITIES, its name for the kinship, and its options of `scores`."""
    for heritability in HERITABILITIES:
        yield heritability, "`auto`", {}
    yield "a third", "sparse form", {"sparse": True}
    if cohort == HAPMAP:
        yield "a third", "`none`", {"kinship": "none"}


def families_and_peoples(seeds):
    print_heading("Genotypes", "h²", "Kinship", "FDP", "TPR", "Inflation factor")
    for name, cohort in COHORTS.items():
        label = name
        for heritability, kinship, options in _rows_of(cohort):
            work = partial(scores, cohort=cohort, heritability=HERITABILITIES[heritability], **options)
            results = pd.DataFrame(replicate(work, seeds))
            print_row(
                label,
                heritability,
                kinship,
                with_error(results["fdp"]),
                with_error(results["tpr"]),
                f"{results['inflation'].mean(skipna=False):.2f}",
            )
            label = ""  # Only a cohort's first row names it.


def _effect_allele_counts(bed, samples, eqtl):
    variant = np.flatnonzero(bed.sid == eqtl.variant_id)[0]
    counts = bed.read(np.s_[:samples, variant]).ravel()
    return counts if bed.allele_1[variant] == eqtl.effect_allele else 2 - counts


def _gemma_tests(eqtls, expression, kinship):
    """Return the `beta` and `p_wald` of GEMMA's mixed model, for each of some eQTLs in the mice."""
    bed = _open_bed(MICE.name)
    command = ["gemma", "-g", "genotypes", "-p", "phenotype", "-k", "kinship", "-lmm", "1"]
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "kinship", kinship)
        for eqtl in eqtls.itertuples():
            counts = _effect_allele_counts(bed, len(expression), eqtl)
            (folder / "genotypes").write_text(", ".join([eqtl.variant_id, "A", "B", *map(str, counts)]) + "\n")
            np.savetxt(folder / "phenotype", expression[eqtl.gene_id])
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            results.append(pd.read_csv(folder / "output" / "result.assoc.txt", sep="\t"))
    return pd.concat(results, ignore_index=True)[["beta", "p_wald"]]


def beside_gemma(seed, samples=MICE.samples, genes=20):
    """Return a run's instruments for some genes in the mice, beside GEMMA's Wald tests on the same kinship."""
    inputs, _ = simulate(seed, MICE.name, samples, heritability=(0, 0.8), genes=100, edges=0)
    sample_ids, standardised, variants = _common_genotypes(MICE.name, samples)
    listed = inputs["genes"].head(genes)
    listed = listed.assign(variant_id=variants.loc[listed.index, "id"])
    kinship = standardised @ standardised.T / len(variants)
    kinship = pd.DataFrame(kinship, index=sample_ids, columns=sample_ids).astype(float)

    network = placid_mr.run(**inputs, instruments=listed, kinship=kinship, transform="none", clump_r2=1, threads=1)
    return network.instruments.join(_gemma_tests(network.instruments, inputs["expression"], kinship))


def against_gemma(seeds):
    eqtls = pd.concat(replicate(beside_gemma, seeds))
    gaps = (eqtls["effect"] - eqtls["beta"]).abs()
    log_p_ratios = np.log(eqtls["p_value"]) / np.log(eqtls["p_wald"])
    print_heading("eQTLs", "Median effect", "Median gap in effect", "Largest", "log p over GEMMA's: median", "Range")
    print_row(
        len(eqtls),
        f"{eqtls['beta'].abs().median():.3f}",
        f"{gaps.median():.3f}",
        f"{gaps.max():.3f}",
        f"{log_p_ratios.median():.3f}",
        f"{log_p_ratios.min():.2f} to {log_p_ratios.max():.2f}",
    )


PARTS = {
    "edges": Part(families_and_peoples, replicates=10),
    "gemma": Part(against_gemma, replicates=2),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
