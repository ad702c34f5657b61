"""Relatives and ancestry: simulated genes on the real genotypes of mouse families and of HapMap 3."""

import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import stats

import placid_mr
from benchmarks.common import DATA, heading, main, replicate, row, with_error
from placid_mr.data.individuals import relatedness
from placid_mr.simulate.scoring import recovery, significant_pairs

COHORTS = {"Mouse families": ("mouse_hs1940", 1200), "HapMap 3": ("hapmap3", 957)}
HERITABILITIES = {"a third": (1 / 3, 1 / 3), "0 to 0.8": (0, 0.8), "none": (0, 0)}


@cache
def genotypes(name, people):
    """The first people's IDs, their common placed variants standardised, and those variants' positions."""
    bed = open_bed(DATA / name / "genotypes.bed", properties={"pheno": None, "sex": None})
    calls = bed.read(np.s_[:people, :], dtype="float32")
    mean = np.nanmean(calls, axis=0)
    usable = (np.minimum(mean, 2 - mean) > 0.2) & (np.isnan(calls).mean(axis=0) < 0.02) & (bed.bp_position > 0)
    usable &= np.isin(bed.chromosome, [str(number) for number in range(1, 23)])
    places = pd.DataFrame({"chrom": bed.chromosome, "start": bed.bp_position, "id": bed.sid})[usable]
    return bed.iid[:people], stats.zscore(np.where(np.isnan(calls), mean, calls)[:, usable]), places


def simulate(seed, name, people, heritability=(1 / 3, 1 / 3), genes=300, regulators=100, edges=30):
    """Each regulator has an eQTL of 0.6 at its position. An edge is ±0.8, into a gene on another chromosome."""
    rng, (ids, calls, places) = np.random.default_rng(seed), genotypes(name, people)
    at, shares = rng.choice(len(places), genes, replace=False), rng.uniform(*heritability, genes)
    polygenic = calls @ rng.normal(size=(len(places), genes)).astype(np.float32) / len(places) ** 0.5
    values = polygenic * np.sqrt(shares) + rng.normal(size=(len(ids), genes)) * np.sqrt(1 - shares)
    values[:, :regulators] += 0.6 * calls[:, at[:regulators]]
    table = places.iloc[at].assign(gene_id=[f"g{k}" for k in range(genes)], end=lambda t: t["start"] + 1000)
    chrom, free, truth = table["chrom"].to_numpy(), list(range(regulators, genes)), set()
    for source in range(edges):
        free.remove(target := next(gene for gene in free if chrom[gene] != chrom[source]))
        values[:, target] += rng.choice([-0.8, 0.8]) * values[:, source]
        truth.add((f"g{source}", f"g{target}"))
    inputs = {"expression": pd.DataFrame(values, ids, table["gene_id"]), "genes": table.drop(columns="id")}
    return inputs | {"bfile": DATA / name / "genotypes"}, truth


def scores(seed, cohort, heritability, dense=True, **options):
    inputs, truth = simulate(seed, *cohort, heritability)
    relatedness.MAX_DENSE_KINSHIP = placid_mr.core.limits.MAX_DENSE_KINSHIP if dense else 0
    network = placid_mr.run(**inputs, **options, threads=1)
    score = recovery(significant_pairs(network), truth)
    return score.fdp, score.tpr, network.provenance["inflation_factor"]


def families_and_peoples(seeds):
    heading("Genotypes", "h²", "Kinship", "FDP", "TPR", "Inflation factor")
    for name, cohort in COHORTS.items():
        runs = [(words, "`auto`", {}) for words in HERITABILITIES] + [("a third", "sparse form", {"dense": False})]
        for words, kinship, options in runs + [("a third", "`none`", {"kinship": "none"})] * (cohort[0] == "hapmap3"):
            work = partial(scores, cohort=cohort, heritability=HERITABILITIES[words], **options)
            fdp, tpr, inflation = np.array(replicate(work, seeds)).T
            row(name, words, kinship, with_error(fdp), with_error(tpr), f"{inflation.mean():.2f}")
            name = ""


def beside_gemma(seed, people=1200, genes=20):
    """Each gene's eQTL in the mice: our effect and p-value, and those of GEMMA's Wald test on the same kinship."""
    inputs, _ = simulate(seed, "mouse_hs1940", people, (0, 0.8), genes=100, edges=0)
    expression, listed = inputs["expression"], inputs["genes"][:genes]
    ids, calls, places = genotypes("mouse_hs1940", people)
    listed = listed.assign(variant_id=places.loc[listed.index, "id"])
    kinship = pd.DataFrame(calls @ calls.T / calls.shape[1], ids, ids).astype(float)
    options = {"instruments": listed, "kinship": kinship, "transform": "none", "clump_r2": 1, "threads": 1}
    ours, rows = placid_mr.run(**inputs, **options).instruments, []
    bed = open_bed(f"{inputs['bfile']}.bed", properties={"pheno": None, "sex": None})
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/kinship", kinship)
        for eqtl in ours.itertuples():
            variant = np.flatnonzero(bed.sid == eqtl.variant_id)
            counts = bed.read(np.s_[:people, variant])[:, 0]
            counts = counts if bed.allele_1[variant[0]] == eqtl.effect_allele else 2 - counts
            Path(folder, "g").write_text(", ".join([eqtl.variant_id, "A", "B", *map(str, counts)]) + "\n")
            np.savetxt(f"{folder}/y", expression[eqtl.gene_id])
            gemma = ["gemma", "-g", "g", "-p", "y", "-k", "kinship", "-lmm", "1"]
            subprocess.run(gemma, cwd=folder, check=True, capture_output=True)
            rows.append(pd.read_csv(f"{folder}/output/result.assoc.txt", sep="\t"))
    return ours.join(pd.concat(rows, ignore_index=True)[["beta", "p_wald"]])


def against_gemma(seeds):
    both = pd.concat(replicate(beside_gemma, seeds))
    gaps, ratios = (both["effect"] - both["beta"]).abs(), np.log(both["p_value"]) / np.log(both["p_wald"])
    heading("eQTLs", "Median effect", "Median gap in effect", "Largest", "log p over GEMMA's: median", "Range")
    sizes = (f"{figure:.3f}" for figure in (both["beta"].abs().median(), gaps.median(), gaps.max(), ratios.median()))
    row(len(both), *sizes, f"{ratios.min():.2f} to {ratios.max():.2f}")


if __name__ == "__main__":
    main(__doc__, {"edges": (families_and_peoples, 10), "gemma": (against_gemma, 2)})
