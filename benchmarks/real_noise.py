"""The public cohorts as they are; and GEUVADIS with planted edges or shuffled chromosomes, for real noise."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from scipy import stats

import placid_mr
from benchmarks.common import (
    DATA,
    Part,
    cohort_files,
    main,
    print_heading,
    print_row,
    read_bim,
    read_fam,
    replicate,
    with_error,
)
from placid_mr.simulate.designs import signed_uniform
from placid_mr.simulate.scoring import recovery, significant_pairs

GEUVADIS = cohort_files(DATA / "geuvadis_chr13_22")
# Each row of the table of public cohorts has these options of `placid_mr.run`.
PUBLIC_RUNS = {
    "GEUVADIS, chromosomes 13–22": GEUVADIS,
    "GEUVADIS, listed lead eQTLs": {
        **GEUVADIS,
        "bfile": DATA / "geuvadis_leads" / "genotypes",
        "instruments": DATA / "geuvadis_leads" / "lead_eqtls.tsv",
    },
    "GEUVADIS, chromosome 22, with covariates": {
        "bfile": DATA / "geuvadis_chr22" / "genotypes",
        "expression": DATA / "geuvadis_chr22" / "phenotypes.bed.gz",
        "covariates": DATA / "geuvadis_chr22" / "covariates.txt.gz",
    },
    "Yeast cross, `--cis-window 20kb`": {**cohort_files(DATA / "yeast_brem2005"), "cis_window": "20kb"},
    "The same cross in glucose, likewise": {**cohort_files(DATA / "yeast_smith2008"), "cis_window": "20kb"},
    "Mouse liver proteins, one variant, with covariates": {
        **cohort_files(DATA / "mouse_do192_nnt"),
        "covariates": DATA / "mouse_do192_nnt" / "covariates.tsv",
    },
}
# Each heading of that table shows one of the counts that a run records.
_COUNTS = {
    "Samples": "samples_used",
    "Genes": "genes_used",
    "Regulators": "regulators",
    "Locus edges": "locus_edges",
    "Edges": "edges",
    "On one instrument": "edges_on_one_instrument",
    "Significant causes": "causes",
}

PLANTED_EDGES = 30
_PLANTED_EFFECTS = (0.8, 1.2)  # the range of their sizes
_STRONG_EQTL_VARIANCE = 0.2  # A planted edge's source has an eQTL that explains more of its variance than this.


def cohorts(_seeds):
    print_heading("Cohort", *_COUNTS, "Inflation factor")
    for name, options in PUBLIC_RUNS.items():
        provenance = placid_mr.run(**options).provenance
        counts = [f"{provenance['counts'][key]:,}" for key in _COUNTS.values()]
        print_row(name, *counts, f"{provenance['inflation_factor']:.2f}")


def _run_geuvadis(**inputs):
    """Return the network of GEUVADIS, with some `inputs` in place of its own files."""
    return placid_mr.run(**(GEUVADIS | inputs), threads=1)


@cache
def _normalised_expression():
    """Return the normal scores, (genes, samples), of the genotyped samples of GEUVADIS, in the order of the .fam."""
    expression = pd.read_csv(GEUVADIS["expression"], sep="\t", index_col=0)
    genotyped = [sample for sample in read_fam(GEUVADIS["bfile"])["iid"] if sample in expression]
    expression = expression[genotyped]
    quantiles = (stats.rankdata(expression, axis=1) - 0.5) / len(genotyped)
    return pd.DataFrame(stats.norm.ppf(quantiles), index=expression.index, columns=expression.columns)


@cache
def _gene_chromosomes():
    return pd.read_csv(GEUVADIS["genes"], sep="\t", index_col=0, dtype=str)["chrom"]


@cache
def _strong_regulators():
    expression = _normalised_expression()
    instruments = _run_geuvadis(expression=expression).instruments
    f_statistics = instruments["f_statistic"]
    samples = expression.shape[1]
    explained = f_statistics / (f_statistics + samples - 2)
    return instruments.loc[explained > _STRONG_EQTL_VARIANCE, "gene_id"].unique()


def _plant_edges(rng):
    """Return the expression with edges planted between chromosomes, and those edges. No gene is in two of them."""
    original = _normalised_expression()
    chromosome_of = _gene_chromosomes()
    sources = rng.choice(_strong_regulators(), PLANTED_EDGES, replace=False)
    effects = signed_uniform(rng, *_PLANTED_EFFECTS, size=PLANTED_EDGES)

    expression = original.copy()
    planted = set()
    chromosome_of_free = chromosome_of.drop(sources)
    for source, effect in zip(sources, effects, strict=True):
        possible_targets = chromosome_of_free.index[chromosome_of_free != chromosome_of[source]]
        target = rng.choice(possible_targets)
        chromosome_of_free = chromosome_of_free.drop(target)
        expression.loc[target] += effect * original.loc[source]
        planted.add((source, target))
    return expression, planted


def planted_edge_scores(seed):
    """Return the share of the planted edges that are found, and the share of their targets' parents that are wrong."""
    expression, planted = _plant_edges(np.random.default_rng(seed))
    targets = {target for _, target in planted}
    edges = significant_pairs(_run_geuvadis(expression=expression))
    into_targets = {(source, target) for source, target in edges if target in targets}
    score = recovery(into_targets, planted)
    return score.tpr, score.fdp


def planted_edges(seeds):
    found, wrong = np.array(replicate(planted_edge_scores, seeds)).T
    print_heading("Planted edges found", "In the worst replicate", "Wrong parents", "In the worst replicate")
    print_row(with_error(found), f"{found.min():.3f}", with_error(wrong), f"{wrong.max():.3f}")


def _calls_of(sample_ids, variant_count):
    """Return the calls, (samples, variants), of some samples of GEUVADIS, in the order of the .fam."""
    fam = read_fam(GEUVADIS["bfile"])
    is_wanted = fam["iid"].isin(sample_ids).to_numpy()
    with open_bed(f"{GEUVADIS['bfile']}.bed", iid_count=len(fam), sid_count=variant_count) as bed:
        return bed.read(np.s_[is_wanted, :], dtype="int8")


def edges_after_shuffling(seed):
    """Return the number of edges between chromosomes, once the samples are shuffled anew for each chromosome.

    A chromosome's genotypes and genes are shuffled together, so its eQTLs stay.
    """
    rng = np.random.default_rng(seed)
    original = _normalised_expression()
    bim = read_bim(GEUVADIS["bfile"])
    calls = _calls_of(original.columns, variant_count=len(bim))
    values = original.to_numpy(copy=True)  # (genes, samples)
    chromosome_of = _gene_chromosomes().reindex(original.index).fillna("none")
    for chromosome in sorted({*chromosome_of, *bim["chrom"]}):
        order = rng.permutation(len(calls))
        own_variants = (bim["chrom"] == chromosome).to_numpy()
        own_genes = (chromosome_of == chromosome).to_numpy()
        calls[:, own_variants] = calls[:, own_variants][order]
        values[own_genes] = values[own_genes][:, order]
    expression = pd.DataFrame(values, index=original.index, columns=original.columns)

    with tempfile.TemporaryDirectory() as folder:
        bfile = Path(folder) / "shuffled"
        to_bed(f"{bfile}.bed", calls, properties={"iid": original.columns})
        bim.to_csv(f"{bfile}.bim", sep="\t", header=False, index=False)
        network = _run_geuvadis(expression=expression, bfile=bfile)
    return sum(chromosome_of[source] != chromosome_of[target] for source, target in significant_pairs(network))


def shuffles(seeds):
    with_an_edge = np.count_nonzero(replicate(edges_after_shuffling, seeds))
    print(f"{with_an_edge} of {len(seeds)} shuffles gave an edge between chromosomes.")


PARTS = {
    "cohorts": Part(cohorts, replicates=1),
    "planted": Part(planted_edges, replicates=20),
    "shuffles": Part(shuffles, replicates=20),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
